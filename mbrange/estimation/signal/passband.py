"""The part of a wide sweep that the antennas pass, and its slope in decibels; or one stretch of that part."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbrange.estimation.signal.channel import NOISE_SAMPLES
from mbrange.estimation.signal.cleaning import MIN_TONES
from mbrange.model.errors import LinkError
from mbrange.model.grid import Grid
from mbrange.model.link import Array, Link
from mbrange.model.tones import power

# The sweep is judged in this many stretches of equal width, each with enough tones to show its noise.
STRETCHES = 32
# A stretch is stopped if it is this far (−30 dB) below the strong ones,
STOPPED_LEVEL = 1e-3
# or if it is this far (−13 dB) below them and has less than twice the power of its noise.
QUIET_LEVEL = 0.05
STOPPED_SNR = 2.0
# The paper's methods cut wider data to one stretch, which bounds their time and keeps their model valid.
WIDEST_HZ = 1.3e9
# About a tenth of a carrier in the 6 GHz band.
STRETCH_HZ = 640e6
# A stretch this far below the strongest is outside the antennas' band.
STOPBAND_DB = 20.0


@dataclass(frozen=True, eq=False)
class Passband:
    """Per tone: whether it is `passed`, and the `level` (an amplitude) and `noise` (a power) there."""

    passed: Array
    level: Array
    noise: Array


def passband(grid: Grid, cfr: Array) -> Passband:
    edges, place = _stretches(grid)
    sizes = np.diff(edges)
    total = np.add.reduceat(power(cfr).mean(0), edges[:-1]) / sizes
    noise = np.empty(len(sizes))
    for size in set(sizes.tolist()):
        same = sizes == size
        noise[same] = _noise(cfr[:4, edges[:-1][same, None] + np.arange(size)])
    noise = np.clip(noise, 1e-12 * total, total)

    snr = np.exp(np.convolve(np.pad(np.log(total / noise), 2, "edge"), np.full(5, 0.2), "valid"))
    share = total / np.sort(total)[-2:][0]
    passed = (share >= STOPPED_LEVEL) & ((share >= QUIET_LEVEL) | (snr >= STOPPED_SNR))
    passed = passed if sizes[passed].sum() >= NOISE_SAMPLES else sizes > 0
    middles = (np.add.reduceat(place, edges[:-1]) / sizes)[passed]
    middles, place = ((each - middles.mean()) / max(np.ptp(middles), 1e-9) for each in (middles, place))
    # A curve would follow the fading of near echoes and turn them into ghosts. Bends are left to the instrument's fit.
    trend = np.polyfit(middles, np.log(total[passed]) / 2, min(1, len(middles) // 3))
    half = 0.5 / len(middles)  # the trend is not followed beyond the outermost stretches that made it
    level = np.exp(np.polyval(trend, place.clip(middles[0] - half, middles[-1] + half)))
    return Passband(np.repeat(passed, sizes), level, np.repeat(noise, sizes))


def _noise(stretches: Array) -> Array:
    """Most delays hold only noise, whose lower quartile is ln(4/3) of its mean. Takes (snapshots, stretches, tones)."""
    window = np.hanning(stretches.shape[-1] + 2)[1:-1]
    spectra = np.sort(power(np.fft.fft(stretches * window)))
    return spectra[..., len(window) // 4].mean(0) / (np.log(4 / 3) * window @ window)


@lru_cache(maxsize=8)
def _stretches(grid: Grid) -> tuple[Array, Array]:
    """The stretches' edges as tone numbers, and each tone's place from −1 to 1."""
    covered = np.cumsum(grid.steps_hz)
    edges = [0]
    for edge in np.searchsorted(covered, covered[-1] * np.arange(1, STRETCHES) / STRETCHES).tolist():
        if min(edge - edges[-1], len(covered) - edge) >= NOISE_SAMPLES:
            edges.append(edge)
    return np.array([*edges, len(covered)]), grid.offset_hz / grid.offset_hz[-1]


def too_wide(frequency_hz: Array) -> bool:
    """Whether the tones cover more spectrum than the paper's methods use. Gaps between bands do not count."""
    steps = np.diff(frequency_hz)
    wide = frequency_hz[-1] - frequency_hz[0] > WIDEST_HZ
    return bool(wide and np.minimum(steps, 2 * np.median(steps)).sum() > WIDEST_HZ)


def one_stretch(link: Link, always: bool = False) -> Link:
    """The stretch nearest the middle that the antennas pass. It is the same for like links, as calibration needs."""
    if not (always or too_wide(link.frequency_hz)):
        return link
    middle_hz = (link.frequency_hz[0] + link.frequency_hz[-1]) / 2
    slots, slot, counts = np.unique(
        np.floor((link.frequency_hz - middle_hz) / STRETCH_HZ + 0.5), return_inverse=True, return_counts=True
    )
    level_db = np.bincount(slot, 20 * np.log10(np.abs(link.cfr)).mean(0)) / counts
    level_db[counts < max(MIN_TONES, 0.9 * np.median(counts))] = -np.inf
    if not np.isfinite(level_db).any():
        raise LinkError("few-tones", f"the sweep has fewer than {MIN_TONES} tones in {STRETCH_HZ / 1e6:g} MHz")
    passed = np.flatnonzero(level_db >= level_db.max() - STOPBAND_DB)
    return link.take(slot == passed[np.abs(slots[passed]).argmin()])
