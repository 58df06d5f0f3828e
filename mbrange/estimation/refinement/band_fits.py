"""The room model fitted to each band alone, which needs no common phase or time."""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.posterior import HOPELESS
from mbrange.estimation.refinement.room.model import ROOMS, Look, Room, RoomModel, model_of
from mbrange.estimation.refinement.room.priors import DECAYS_S, NOISES, SURVEY_LEVELS
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import Tones, distinct

# The prior spread of a band's own timing offset.
OFFSET_SPREAD_S = 150e-9


class BandFits(NamedTuple):
    """One look's bands, each fitted alone: their own delays, and the evidence that they gain by having those.

    The rest is the delay, the room and the first arrival's level that suit all bands best.
    """

    own_delay_s: Array
    delay_gain: float
    common_s: float
    room: Room
    level: float


async def band_by_band(channel: Channel, look: Look) -> BandFits:
    step_s = max(channel.grid.resolution_s / 4, channel.window.length_s / 200)
    count = math.ceil((channel.peak_s + 2 * channel.grid.resolution_s + 40e-9 - channel.earliest_s) / step_s)
    return await _bands(model_of(channel), channel.earliest_s, step_s, count, look.data)


@batched(late=8, most=1 << 10)
def _bands(whole: RoomModel, first_s: float, step_s: float, count: int, looks: list[Array]) -> list[BandFits]:
    """Each kind of band has a table of (rooms and levels, looks, bands, delays)."""
    data, delay_s = np.array(looks, np.complex64), first_s + step_s * np.arange(count)
    tables = [_table(model, delay_s, data[:, tones]) for model, tones in _band_models(whole).items()]
    commons = reduce(np.add, (table.sum(2) for table in tables))
    tops = reduce(np.add, (table.max(3).sum(2) for table in tables))
    own_s = delay_s[np.hstack([table.max(0).argmax(2) for table in tables])]
    prior = np.log(step_s / OFFSET_SPREAD_S)

    def judged(look: int, common: Array) -> BandFits:
        likely = np.flatnonzero(tops[:, look] > common.max() - 2 * HOPELESS)
        apart = _log_sum((_log_sum(np.hstack([table[likely, look] for table in tables]), 2) + prior).sum(1), None)
        gain = float(apart - _log_sum(common[likely], None) - prior)
        room, level, at = np.unravel_index(common.argmax(), (len(ROOMS), len(SURVEY_LEVELS), count))
        return BandFits(own_s[look], gain, float(delay_s[at]), ROOMS[room], float(SURVEY_LEVELS[level]))

    return [judged(look, commons[:, look]) for look in range(len(looks))]


def _table(model: RoomModel, delay_s: Array, data: Array) -> Array:
    """From (looks, bands, tones). Every decay is tried, because without its own a room may seem incoherent."""
    rows = (model.turns(delay_s) * data[:, :, None]).reshape(-1, data.shape[2])
    table = np.empty((len(DECAYS_S), len(NOISES), len(SURVEY_LEVELS), len(rows)), np.float32)
    for decay, into in enumerate(table):
        model.survey(rows, decay, into)
    return table.reshape(-1, *data.shape[:2], len(delay_s))


@lru_cache(maxsize=8)
def _band_models(whole: RoomModel) -> dict[RoomModel, Array]:
    """Each kind of band, with the (bands, tones) places of those of that kind. A band's gain does not matter here."""
    kinds: dict[RoomModel, list[Array]] = {}
    for band in distinct(whole.tones.band):
        rows = np.flatnonzero(whole.tones.band == band)
        frequency_hz, weight = whole.tones.frequency_hz[rows], whole.tones.weight[rows]
        shape = np.array([(frequency_hz - frequency_hz.mean()).round(), (weight / weight.max()).round(6)]) + 0.0
        kinds.setdefault(_band_model(shape.tobytes(), whole.reach_s, whole.distrust), []).append(rows)
    return {model: np.array(rows) for model, rows in kinds.items()}


@lru_cache(maxsize=64)
def _band_model(shape: bytes, reach_s: float, distrust: float) -> RoomModel:
    frequency_hz, weight = np.frombuffer(shape).reshape(2, -1)
    return RoomModel(Tones(frequency_hz, weight, np.zeros(len(weight), int)), reach_s, (0,), distrust)


def _log_sum(values: Array, axis: int | None) -> Array:
    top = values.max(axis, keepdims=True)
    return np.log(np.exp(np.maximum(values - top, -60)).sum(axis)) + top.squeeze(axis)
