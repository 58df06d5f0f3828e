"""The room model fitted to each band alone, which needs no common phase or time."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.posterior import HOPELESS
from mbrange.estimation.refinement.room.model import ROOMS, Look, Room, RoomModel, model_of
from mbrange.estimation.refinement.room.priors import DECAYS_S, SURVEY_LEVELS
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


@batched(late=8, most=1 << 9)
def _bands(whole: RoomModel, first_s: float, step_s: float, count: int, looks: list[Array]) -> list[BandFits]:
    """The table is (rooms and levels, delays, bands, looks). Without its own decay, a room may seem incoherent."""
    data, delay_s, tables = np.array(looks, np.complex64), first_s + step_s * np.arange(count), []
    for model, tones in _band_models(whole).items():
        rows = (model.turns(delay_s)[:, None, None] * data[:, tones].swapaxes(0, 1)).reshape(-1, tones.shape[1])
        fits = np.array([model.survey(rows, decay) for decay in range(len(DECAYS_S))])
        tables.append(fits.reshape(-1, count, len(tones), len(looks)))
    table, prior = tables[0] if len(tables) == 1 else np.concatenate(tables, 2), np.log(step_s / OFFSET_SPREAD_S)
    each_look = np.tile(np.eye(len(looks), dtype=np.float32), (table.shape[2], 1))
    commons = (each_look.T @ table.reshape(-1, len(each_look)).T).reshape(len(looks), -1, count)
    tops, own_s = _most(table).sum(1), delay_s[table.max(0).argmax(0)]

    def judged(look: int, common: Array) -> BandFits:
        likely = np.flatnonzero(tops[:, look] > common.max() - 2 * HOPELESS)
        apart = _log_sum((_log_sum(table[likely, ..., look], 1) + prior).sum(1), None)
        gain = float(apart - _log_sum(common[likely], None) - prior)
        room, level, at = np.unravel_index(common.argmax(), (len(ROOMS), len(SURVEY_LEVELS), count))
        return BandFits(own_s[:, look], gain, float(delay_s[at]), ROOMS[room], float(SURVEY_LEVELS[level]))

    return [judged(*each) for each in enumerate(commons)]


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


def _most(table: Array) -> Array:
    """The maximum over the second axis, by halves. numpy's own is slow where little lies beyond that axis."""
    while (count := table.shape[1]) > 1:
        table = np.maximum(table[:, : (count + 1) // 2], table[:, count // 2 :])
    return table[:, 0]


def _log_sum(values: Array, axis: int | None) -> Array:
    top = values.max(axis, keepdims=True)
    return np.log(np.exp(np.maximum(values - top, -60)).sum(axis)) + top.squeeze(axis)
