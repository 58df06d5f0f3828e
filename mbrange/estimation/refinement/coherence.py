"""Do the bands and snapshots share one time and phase reference?

Radios that share no oscillator add a phase and a timing offset to every capture. The room model can
often be bent to fit such data, at a delay that means nothing. So three questions are put to it: do the
snapshots agree on the delay; do the bands, each taken alone; and would turning each band's phase
explain the data much better?
"""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mbrange.estimation.preparation.channel import Channel, prepare
from mbrange.estimation.preparation.profile import WITNESSES
from mbrange.estimation.preparation.trust import Trusted
from mbrange.estimation.preparation.turns import STEP_COST
from mbrange.estimation.preparation.zoom import is_wide
from mbrange.estimation.refinement.band_fits import BandFits, band_by_band
from mbrange.estimation.refinement.early_path import Reading
from mbrange.estimation.refinement.onset import find_onset
from mbrange.estimation.refinement.posterior import Posterior
from mbrange.estimation.refinement.room.looks import independent_looks
from mbrange.estimation.refinement.room.model import Look, Room, model_of
from mbrange.estimation.refinement.room.priors import NOISES
from mbrange.model.link import Array
from mbrange.model.together import gathered
from mbrange.model.tones import Tones, power, steering

# The log-odds that a free delay, or a free phase, must gain for each band that it frees.
DELAY_ODDS = 2.0
PHASE_ODDS = 3.5
# That is for a band of this width. A wider one shows more of what the model lacks, and far more of a real offset.
USUAL_WIDTH_HZ = 20e6
# Bands whose phases at the first path add up this well need no further test.
IN_PHASE = 0.9
# Turns that add up this well (about 0.25 rad RMS) are a radio's imperfection.
SMALL_TURNS = 0.97
# Looks whose first paths scatter by more than this (1.5 m), and by more than their error bars, are not one link.
SCATTER_S = 5e-9


@dataclass(frozen=True)
class Incoherence:
    """What is left to say without coherence: the bands' mean onset, and how far it can be off."""

    delay_s: float
    std_s: float


async def incoherence(channel: Channel, readings: Sequence[Reading]) -> Incoherence | None:
    if (bands := len(channel.grid.bands)) == len(readings) == 1:
        return None
    looks, onsets = [reading.look for reading in readings], [reading.start for reading in readings]
    means_s = np.array([onset.mass @ onset.delay_s for onset in onsets])
    floor_s = channel.grid.resolution_s / 2
    # A two-way product has had its timing offsets cancelled, so there scatter means blocked antennas.
    if channel.passes == 1 and len(onsets) > 1:
        widths_s = [np.sqrt(one.mass @ (one.delay_s - mean) ** 2) for one, mean in zip(onsets, means_s, strict=True)]
        scatter_s = 1.5 * np.median(np.abs(means_s - np.median(means_s)))
        if scatter_s > max(SCATTER_S, 3 * np.median(widths_s)):
            return Incoherence(float(np.median(means_s)), float(max(scatter_s, floor_s)))
    if bands == 1 or all(_in_phase(channel, look, mean_s) for look, mean_s in zip(looks, means_s, strict=True)):
        return None
    looks = looks[:WITNESSES]
    tested = await gathered(band_by_band(channel, look) for look in looks)
    widths = max(channel.grid.widths_hz.max() / USUAL_WIDTH_HZ, 1)
    freed = (bands - 1) * len(tested)
    delay_gain = sum(each.delay_gain for each in tested)
    phase_gain = sum(await gathered(map(partial(_phase_gain, channel), looks, tested, onsets)))
    if delay_gain < DELAY_ODDS * (bands - 1) * np.sqrt(len(tested) * widths) and phase_gain < PHASE_ODDS * freed:
        return None
    band_s = np.concatenate([each.own_delay_s for each in tested])
    return Incoherence(float(np.median(band_s)), float(max(band_s.std(), floor_s)))


async def likelier(link: Trusted, turned: Trusted | None = None) -> Trusted:
    """A notch turns the phase beside it as a step does. Only the whole band shows whether the phase comes back."""
    if turned is None or is_wide(link.grid.frequency_hz):
        return turned or link
    channel = await prepare(link)

    async def evidence(reading: Trusted) -> float:
        cfr = reading.cfr * link.trust if channel.doubted else reading.cfr
        held = channel.holding(cfr / np.abs(link.filled).max())
        return float(np.mean(await gathered(_evidence(held, look) for look in independent_looks(held)[:WITNESSES])))

    with_turn, without = await gathered(map(evidence, (turned, link)))
    return turned if with_turn > without + STEP_COST else link


async def _evidence(channel: Channel, look: Look) -> float:
    return (await find_onset(channel, look)).posterior.evidence


def _in_phase(channel: Channel, look: Look, delay_s: float) -> bool:
    terms = model_of(channel).shifted(look, np.array([delay_s]))[0] * channel.tones.weight
    starts = np.searchsorted(channel.tones.band, np.arange(len(channel.grid.bands)))
    parts, sizes = (np.add.reduceat(each, starts) for each in (terms, channel.tones.weight**2))
    # The path's power over all bands, against a quarter of the look's and against what the bands show one by one.
    return bool(abs(parts.sum()) ** 2 / sizes.sum() > max(0.25, IN_PHASE**2 * (power(parts) / sizes).sum()))


async def _phase_gain(channel: Channel, look: Look, bands: BandFits, onset: Posterior) -> float:
    """The evidence gained by turning each band to suit the room that the bands agree on."""
    model, band = model_of(channel), channel.tones.band
    count = band[-1] + 1
    # All bands together have `count` times the energy of one, over the same noise.
    room = Room(bands.room.decay, int(np.abs(np.log(NOISES * count / NOISES[bands.room.noise])).argmin()))
    parts = model.shifted(look, np.array([bands.common_s])).T * (band[:, None] == np.arange(count))
    white = parts.T @ model.whitener(room, bands.level)
    coupling = white.conj() @ white.T
    np.fill_diagonal(coupling, 0)
    turn = np.exp(1j * np.angle(np.linalg.eigh(coupling)[1][:, 0]))
    for index in [*range(count)] * 5:
        turn[index] = cmath.rect(1, cmath.phase(-(coupling[index] @ turn)))
    # A ramp across the bands is only a delay, and small errors are what the room model allows for.
    ramps = _ramps(channel.tones, channel.grid.resolution_s / 4)
    if count > 2 and np.abs(turn @ ramps).max() > SMALL_TURNS * count:
        return 0.0
    turned = replace(look, data=look.data * turn[band])
    return await _evidence(channel, turned) - onset.evidence


@lru_cache(maxsize=8)
def _ramps(tones: Tones, longest_s: float) -> Array:
    """What short delays turn the bands' centres by, as (bands, delays)."""
    centres_hz = np.bincount(tones.band, tones.frequency_hz) / np.bincount(tones.band)
    return steering(centres_hz, np.linspace(-longest_s, longest_s, 401))
