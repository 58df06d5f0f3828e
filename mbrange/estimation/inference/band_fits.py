"""The DMC model fitted to each band alone, which needs no common phase or time."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel, model_of
from mbrange.estimation.models.dense_multipath import Dmc
from mbrange.estimation.models.posterior import HOPELESS
from mbrange.estimation.models.priors import COARSE_LEVELS, NOISES, FirstCluster
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.model.link import Array
from mbrange.model.tones import Tones, distinct

# The prior spread of a band's own timing offset.
OFFSET_SPREAD_S = 150e-9


class BandFits(NamedTuple):
    """One snapshot's bands, each fitted alone: their own delays, and the evidence that they gain by having those.

    The rest is the delay, the DMC and the first arrival's level that suit all bands best.
    """

    own_delay_s: Array
    delay_gain: float
    common_s: float
    dmc: Dmc
    level: float


def band_by_band(channel: Channel, snapshot: Snapshot, decays: Sequence[int]) -> BandFits:
    """Under the best of these `decays`, which are indices into DECAYS_S."""
    step_s = max(channel.grid.resolution_s / 4, channel.window.length_s / 200)
    count = math.ceil((channel.peak_s + 2 * channel.grid.resolution_s + 40e-9 - channel.earliest_s) / step_s)
    delay_s, prior = channel.earliest_s + step_s * np.arange(count), np.log(step_s / OFFSET_SPREAD_S)
    whole, data = model_of(channel), snapshot.data.astype(np.complex64)
    # A band's DMC has less than the snapshot's energy, so its noise is no lower than this.
    noises = slice(int(whole.noise_for(snapshot.noise * channel.noise_known, 1)), None)
    kinds = _band_models(whole).items()
    table = np.hstack([_table(model, delay_s, decays, noises, data[tones]) for model, tones in kinds])
    common = table.sum(1)
    likely = table.max(2).sum(1) > common.max() - 2 * HOPELESS
    apart = _log_sum((_log_sum(table[likely], 2) + prior).sum(1), None)
    gain = float(apart - _log_sum(common[likely], None) - prior)
    shape = len(decays), len(NOISES[noises]), len(COARSE_LEVELS), count
    decay, noise, level, at = map(int, np.unravel_index(common.argmax(), shape))
    dmc = Dmc(decays[decay], noises.start + noise)
    return BandFits(delay_s[table.max(0).argmax(1)], gain, float(delay_s[at]), dmc, float(COARSE_LEVELS[level]))


def _table(model: DmcModel, delay_s: Array, decays: Sequence[int], noises: slice, data: Array) -> Array:
    """From (bands, tones) to (DMCs × levels, bands, delays)."""
    rows = (model.turns(delay_s) * data[:, None]).reshape(-1, data.shape[1])
    table = np.empty((len(decays), len(NOISES[noises]), len(COARSE_LEVELS), len(rows)), np.float32)
    for decay, into in zip(decays, table, strict=True):
        model.coarse_search(rows, decay, noises, into)
    return table.reshape(-1, len(data), len(delay_s))


@lru_cache(maxsize=8)
def _band_models(whole: DmcModel) -> dict[DmcModel, Array]:
    """Each kind of band, with the (bands, tones) places of those of that kind. A band's gain does not matter here."""
    kinds: dict[DmcModel, list[Array]] = {}
    for band in distinct(whole.tones.band):
        rows = np.flatnonzero(whole.tones.band == band)
        frequency_hz, weight = whole.tones.offset_hz[rows], whole.tones.weight[rows]
        shape = np.array([(frequency_hz - frequency_hz.mean()).round(), (weight / weight.max()).round(6)]) + 0.0
        kinds.setdefault(_band_model(shape.tobytes(), whole.reach_s, whole.floor), []).append(rows)
    return {model: np.array(rows) for model, rows in kinds.items()}


@lru_cache(maxsize=64)
def _band_model(shape: bytes, reach_s: float, floor: float) -> DmcModel:
    frequency_hz, weight = np.frombuffer(shape).reshape(2, -1)
    return DmcModel(Tones(frequency_hz, weight, np.zeros(len(weight), int)), reach_s, (0,), floor, [FirstCluster()])


def _log_sum(values: Array, axis: int | None) -> Array:
    top = values.max(axis, keepdims=True)
    return np.log(np.exp(np.maximum(values - top, -60)).sum(axis)) + top.squeeze(axis)
