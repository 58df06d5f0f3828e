"""Do the bands and snapshots share one time and phase reference?

Radios that share no oscillator add a phase and a timing offset to every capture. The DMC model can
often be bent to fit such data, at a delay that means nothing. So three questions are put to it: do the
snapshots agree on the delay; do the bands, each taken alone; and would turning each band's phase
explain the data much better?
"""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.inference.band_fits import BandFits, band_by_band
from mbrange.estimation.inference.early_path import SnapshotFit
from mbrange.estimation.kernels.dmc_model import model_of
from mbrange.estimation.kernels.onset_search import find_onset
from mbrange.estimation.models.dense_multipath import Dmc
from mbrange.estimation.models.posterior import HOPELESS
from mbrange.estimation.models.priors import DECAYS_S, NOISES
from mbrange.estimation.models.snapshots import Snapshot, independent_snapshots
from mbrange.estimation.signal.channel import Channel, prepare
from mbrange.estimation.signal.kernels.jump_places import JUMP_COST
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.estimation.signal.zoom import is_wide, zoomed
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power, steering
from mbrange.model.working.together import side_by_side

# The log-odds that a free delay, or a free phase, must gain for each band that it frees.
DELAY_ODDS = 2.0
PHASE_ODDS = 3.5
# That is for a band of this width. A wider one shows more of what the model lacks, and far more of a real offset.
USUAL_WIDTH_HZ = 20e6
# Bands whose phases at the first path add up this well need no further test.
IN_PHASE = 0.9
# Turns that add up this well (about 0.25 rad RMS) are a radio's imperfection.
SMALL_TURNS = 0.97
# Snapshots whose first paths scatter by more than this (1.5 m), and by more than their error bars, are not one link.
SCATTER_S = 5e-9


class Incoherence(NamedTuple):
    """What is left to say without coherence: the bands' mean onset, and how far it can be off."""

    delay_s: float
    std_s: float


def incoherence(channel: Channel, fits: Sequence[SnapshotFit]) -> Incoherence | None:
    if (bands := len(channel.grid.bands)) == len(fits) == 1:
        return None
    snapshots, onsets = [own.snapshot for own in fits], [own.start for own in fits]
    means_s = np.array([onset.mass @ onset.delay_s for onset in onsets])
    floor_s = channel.grid.resolution_s / 2
    # A two-way product has had its timing offsets cancelled, so there scatter means blocked antennas.
    if channel.passes == 1 and len(onsets) > 1:
        widths_s = [np.sqrt(one.mass @ (one.delay_s - mean) ** 2) for one, mean in zip(onsets, means_s, strict=True)]
        scatter_s = 1.5 * np.median(np.abs(means_s - np.median(means_s)))
        if scatter_s > max(SCATTER_S, 3 * np.median(widths_s)):
            return Incoherence(float(np.median(means_s)), float(max(scatter_s, floor_s)))
    if bands == 1 or all(
        _in_phase(channel, snapshot, mean_s) for snapshot, mean_s in zip(snapshots, means_s, strict=True)
    ):
        return None
    # Most links are cleared by a wide margin under every second decay. Only the others are worth trying under all.
    for decays, margin in ((range(1, len(DECAYS_S), 2), HOPELESS), (range(len(DECAYS_S)), 0)):
        tested = [band_by_band(channel, snapshot, decays) for snapshot in snapshots[:2]]  # more tell little more
        if not _bands_disagree(channel, fits, tested, margin):
            return None
    band_s = np.concatenate([each.own_delay_s for each in tested])
    return Incoherence(float(np.median(band_s)), float(max(band_s.std(), floor_s)))


def _bands_disagree(channel: Channel, fits: Sequence[SnapshotFit], tested: list[BandFits], margin: float) -> bool:
    """Whether a delay for each band explains the first snapshots much better, or else a phase for each."""
    freed, widths = len(channel.grid.bands) - 1, max(channel.grid.widths_hz.max() / USUAL_WIDTH_HZ, 1)
    if sum(each.delay_gain for each in tested) + margin >= DELAY_ODDS * freed * np.sqrt(len(tested) * widths):
        return True
    gains = side_by_side(lambda at: _phase_gain(channel, fits[at], tested[at]), range(len(tested)))
    return sum(gains) >= PHASE_ODDS * freed * len(tested)


def likelier(link: Weighted, turned: Weighted | None = None) -> Weighted:
    """A notch turns the phase beside it as a jump does. Only the whole band shows whether the phase comes back."""
    if turned is None:
        return link
    channel = None if is_wide(link.grid.frequency_hz) else prepare(link)

    def evidence(own: Weighted) -> float:
        cfr = own.cfr * link.weights if channel and channel.weighted else own.cfr
        held = channel.holding(cfr / np.abs(link.filled).max()) if channel else zoomed(own)
        return float(np.mean(side_by_side(lambda snapshot: _evidence(held, snapshot), independent_snapshots(held)[:2])))

    with_turn, without = side_by_side(evidence, (turned, link))
    return turned if with_turn > without + JUMP_COST else link


def lead_over_turned(channel: Channel) -> float:
    """The log-evidence of the bands as they are, less that of the best of three ways to turn them by right angles.

    The four form a group. So where each band's phase is random, each of them is as likely to lead.
    """
    snapshot, band = independent_snapshots(channel)[0], channel.tones.band
    turn = 1j ** (band * (band + 1) // 2)  # a chirp, which no change of delay imitates
    versions = [replace(snapshot, data=snapshot.data * turn**times) for times in range(4)]
    measured, *turned = side_by_side(lambda each: _evidence(channel, each), versions)
    return measured - max(turned)


def _evidence(channel: Channel, snapshot: Snapshot) -> float:
    return find_onset(channel, snapshot).posterior.evidence


def _in_phase(channel: Channel, snapshot: Snapshot, delay_s: float) -> bool:
    terms = model_of(channel).shifted(snapshot, np.array([delay_s]))[0] * channel.tones.weight
    parts, sizes = (np.add.reduceat(each, channel.tones.band_starts) for each in (terms, channel.tones.weight**2))
    # The path's power over all bands, against a quarter of the snapshot's and against what the bands show one by one.
    return bool(abs(parts.sum()) ** 2 / sizes.sum() > max(0.25, IN_PHASE**2 * (power(parts) / sizes).sum()))


def _phase_gain(channel: Channel, fit: SnapshotFit, bands: BandFits) -> float:
    """The evidence gained by turning each band to suit the DMC that the bands agree on."""
    model, band, snapshot = model_of(channel), channel.tones.band, fit.snapshot
    count = band[-1] + 1
    # All bands together have `count` times the energy of one, over the same noise.
    dmc = Dmc(bands.dmc.decay, int(np.abs(np.log(NOISES * count / NOISES[bands.dmc.noise])).argmin()))
    parts = model.shifted(snapshot, np.array([bands.common_s])).T * (band[:, None] == np.arange(count))
    white = parts.T @ model.whitener(dmc, bands.level)
    coupling = white.conj() @ white.T
    np.fill_diagonal(coupling, 0)
    turn = np.exp(1j * np.angle(np.linalg.eigh(coupling)[1][:, 0]))
    for index in [*range(count)] * 5:
        turn[index] = cmath.rect(1, cmath.phase(-(coupling[index] @ turn)))
    # A ramp across the bands is only a delay, and small errors are what the DMC model allows for.
    ramps = _ramps(channel.tones, channel.grid.resolution_s / 4)
    if count > 2 and np.abs(turn @ ramps).max() > SMALL_TURNS * count:
        return 0.0
    turned = replace(snapshot, data=snapshot.data * turn[band])
    return _evidence(channel, turned) - fit.start.evidence


@lru_cache(maxsize=8)
def _ramps(tones: Tones, longest_s: float) -> Array:
    """What short delays turn the bands' centres by, as (bands, delays)."""
    centres_hz = np.bincount(tones.band, tones.offset_hz) / np.bincount(tones.band)
    return steering(centres_hz, np.linspace(-longest_s, longest_s, 401))
