"""Snapshots as independent looks at a room, and their posteriors pooled into one delay."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.onset import Onset
from mbrange.estimation.refinement.room_model import DISTRUST_PER_S, Look
from mbrange.model.link import Array
from mbrange.model.tones import power

# Snapshots that share this much of their signal are repeats: averaging removes noise, but not the room.
REPEAT_COHERENCE = 0.9
# Looks beyond this many add time and little else, since their errors are partly common.
MAX_LOOKS = 12
# Antennas of one array differ by a few centimetres in range; this is 4.5 cm.
ANTENNA_SPREAD_S = 0.15e-9
# The posterior falls off slowly on its early side, since an onset that is too early costs little. Its plain
# median is therefore early; that of this power of it lies between the median and the mode.
SHARPNESS = 2
# The error bar is half the radius that holds a share of the posterior, so that "2 std" keeps its meaning
# under heavy tails. Where noise dominates, the posterior is about right. At high SNR it still allows for
# echoes right behind the direct path, which most links do not have, so a smaller share covers as many errors.
COVERAGE_SNR_DB = (10.0, 30.0)
COVERAGE = (0.93, 0.85)
# Antennas that smear a path also move it, in a way that no one link can show: by about 1.5 cm.
SMEAR_SHIFT_S = 0.05e-9


@dataclass(frozen=True)
class Pooled:
    """`elsewhere` is the posterior mass in lobes other than the estimate's."""

    delay_s: float
    std_s: float
    elsewhere: float


def distrust_of(channel: Channel) -> float:
    """Per dimension, as a share of a snapshot's energy."""
    return float(DISTRUST_PER_S / channel.grid.widths_hz.sum())


def independent_looks(channel: Channel) -> list[Look]:
    """Each group of repeats becomes its principal component. Snapshots of noise alone are dropped."""
    data, size = channel.data, len(channel.data)
    energy = power(data).sum(0)
    noise = channel.noise * size if channel.noise_known else 0.0
    signal = np.maximum(energy - noise, 0.1 * energy)
    pending = np.argsort(energy)[::-1]
    groups: list[Array] = []
    while len(pending) and len(groups) < MAX_LOOKS:
        seed = pending[0]
        shared = power(data[:, seed].conj() @ data[:, pending]) / (signal[seed] * signal[pending])
        doubt = 4 * np.sqrt(channel.noise / signal[pending]) if noise else 0.0
        repeats = (shared >= REPEAT_COHERENCE - doubt) | (pending == seed)
        members = data[:, pending[repeats]]
        if members.shape[1] > 1:
            vectors, values, _ = np.linalg.svd(members, full_matrices=False)
            members = vectors[:, :1] * values[0]
        groups.append(members[:, 0])
        pending = pending[~repeats]
    norms = [float(np.linalg.norm(group)) for group in groups]
    return [
        Look(group / norm, distrust_of(channel), channel.noise / norm**2, len(groups))
        for group, norm in zip(groups, norms, strict=True)
    ]


def pool(channel: Channel, onsets: list[Onset], passes: int) -> Pooled:
    """`passes` is 2 where the signal went there and back, which doubles every delay."""
    delay_s, mass = (onsets[0].delay_s, onsets[0].mass) if len(onsets) == 1 else _product(onsets, passes)
    lobe_s, coverage = 1 / channel.tones.aperture_hz, np.interp(channel.snr_db, COVERAGE_SNR_DB, COVERAGE)
    cumulative = np.cumsum(mass) - mass / 2
    width_s = np.gradient(delay_s)
    density = mass / width_s
    sharp = (density / density.max()) ** SHARPNESS * width_s
    estimate_s = float(np.interp(0.5 * sharp.sum(), np.cumsum(sharp) - sharp / 2, delay_s))
    near = np.abs(delay_s - estimate_s) < lobe_s / 2
    if density[near].max(initial=0) < 0.1 * density.max():  # the median fell between two lobes
        estimate_s = float(delay_s[density.argmax()])

    radii_s = np.sort(np.abs(delay_s - estimate_s))
    inside = np.interp(estimate_s + radii_s, delay_s, cumulative) - np.interp(estimate_s - radii_s, delay_s, cumulative)
    std_s = float(np.interp(coverage, np.append(0, inside), np.append(0, radii_s))) / 2
    # Looks from one array see much the same echoes, so their errors shrink more slowly than the product's.
    std_s *= len(onsets) ** 0.25
    std_s = float(np.hypot(std_s, SMEAR_SHIFT_S * passes * np.mean([onset.smeared for onset in onsets])))
    return Pooled(estimate_s, std_s, float(mass[np.abs(delay_s - estimate_s) > lobe_s].sum()))


def _product(onsets: list[Onset], passes: int) -> tuple[Array, Array]:
    """Each look's delay scatters around the link's with Student's t (3 degrees), so one stray look is outvoted."""
    spread_s = ANTENNA_SPREAD_S * passes
    first_s, last_s = min(onset.delay_s[0] for onset in onsets), max(onset.delay_s[-1] for onset in onsets)
    delay_s = np.linspace(first_s, last_s, int(np.clip(6 * (last_s - first_s) / spread_s, 64, 8192)))
    likelihood = np.zeros(len(delay_s))
    for onset in onsets:
        held = onset.mass > 1e-7
        base = 1 + ((onset.delay_s[held] - delay_s[:, None]) / spread_s) ** 2 / 3
        likelihood += np.log((1 / (base * base)) @ onset.mass[held])
    mass = np.exp(likelihood - likelihood.max())
    return delay_s, mass / mass.sum()
