"""The likelihood of models/dense_multipath.py, in a form that is fast.

The covariance of the dense multipath (DMC) is diagonalised once per band plan, and each first cluster is a low-rank
update of that. Moving τ only turns the data's phase, so a likelihood costs two matrix products.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from mbrange.estimation.kernels.factorised import (
    DmcCovariance,
    FirstClusters,
    Roots,
    cluster_roots,
    clusters_in,
    factorised,
)
from mbrange.estimation.models.dense_multipath import DMCS, Dmc, Groups, log_prior
from mbrange.estimation.models.priors import (
    COARSE_LEVELS,
    DECAYS_S,
    FLOOR_PER_S,
    LEVELS,
    NOISES,
    NONE,
    USUAL_DECAY,
    FirstCluster,
    first_clusters_for,
)
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power
from mbrange.model.working.remembering import remembered
from mbrange.model.working.together import CACHED_VALUES


def dmc_index(decay: Array | int, noise: Array) -> Array:
    """The place in DMCS."""
    return decay * len(NOISES) + noise


# Per DMC: its own index, and then its neighbours'.
NEIGHBOURS = dmc_index(
    *(np.array(DMCS) + np.array([(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1)])[:, None])
    .clip(0, DMCS[-1])
    .T
)


class DmcModel:
    """Log-likelihoods on one set of tones, up to a constant.

    `reach_s` is how far the DMC extends before the window ends. `groups` numbers each band's group, and
    `floor` is the variance per dimension that the model cannot describe, in a snapshot of unit energy.
    """

    def __init__(
        self, tones: Tones, reach_s: float, groups: Groups, floor: float, clusters: list[FirstCluster]
    ) -> None:
        self.tones, self.reach_s, self.floor = tones, reach_s, float(floor)
        self.groups, self.clusters = groups, clusters
        dispersed = np.repeat([each.spread != NONE for each in clusters], len(LEVELS))
        self._sums = np.array([np.ones_like(dispersed), dispersed], np.float32)
        # A cosine is a sine a quarter turn on, so one product and one sine give both parts of each turn.
        self._angles = np.array([2 * np.pi * tones.offset_hz.repeat(2), [np.pi / 2, 0] * len(tones)], np.float32)
        self._covariances: dict[int, DmcCovariance] = {}

    def turns(self, delay_s: Array) -> Array:
        """What takes each delay out of the data: (…, tones)."""
        terms = np.ones((delay_s.size, 2), np.float32)
        terms[:, 0] = delay_s.ravel()
        angle = terms @ self._angles
        return np.sin(angle, out=angle).view(np.complex64).reshape(*delay_s.shape, len(self.tones))

    def shifted(self, snapshot: Snapshot, delay_s: Array) -> Array:
        return self.turns(delay_s) * snapshot.data.astype(np.complex64)

    def shifted_each(self, data: Array, delay_s: Array, tried: Array) -> Array:
        """From (snapshots, tones) and (snapshots, delays), a row for each delay that is `tried`."""
        shifted = self.turns(delay_s[tried])
        shifted *= data.repeat(tried.sum(1), 0)
        return shifted

    def coarse_fits(self, shifted: Array) -> Array:
        """From (links, starts, snapshots, tones) to (links, starts, decays, noises, coarse levels).

        Snapshots are summed. A link tries decays outwards from the usual one while they gain; the rest stay at −∞.
        """
        table = np.full((*shifted.shape[:2], len(DECAYS_S), len(NOISES), len(COARSE_LEVELS)), -np.inf, np.float32)
        best, snapshots = np.full(len(shifted), -np.inf), shifted.shape[2]
        for decays in (range(USUAL_DECAY, -1, -1), range(USUAL_DECAY + 1, len(DECAYS_S))):
            gaining = np.arange(len(shifted))
            for decay in (each for each in decays if len(gaining)):
                own = self.coarse_search(shifted[gaining].reshape(-1, len(self.tones)), decay)
                own = own.reshape(-1, snapshots).dot(np.ones(snapshots, np.float32)) if snapshots > 1 else own
                own = own.reshape(len(NOISES), len(COARSE_LEVELS), len(gaining), -1)
                table[gaining, :, decay] = own = own.transpose(2, 3, 0, 1).copy()
                top = own.reshape(len(own), -1).max(1)
                gaining, top = gaining[gains := top >= best[gaining]], top[gains]
                best[gaining] = top
        return table

    def noise_for(self, noise: Array | float, dmc_share: float) -> Array:
        """The index of a snapshot's measured noise, beside DMC that has that share of its energy."""
        return NOISES[:-1].searchsorted((noise + self.floor) / (dmc_share * (NOISES[1] / NOISES[0]) ** 0.5))

    def dmc_for(self, snapshot: Snapshot, decay: int, dmc_share: float) -> Dmc:
        return Dmc(decay, int(self.noise_for(snapshot.noise, dmc_share)))

    def coarse_search(self, shifted: Array, decay: int, noises: slice = slice(None), out: Array | None = None) -> Array:
        """These noises at once, with a bare first arrival for a first cluster: (noises, coarse levels, rows)."""
        covariance, terms = self.covariance(decay), np.empty((len(NOISES[noises]), 2, len(shifted)), np.float32)
        for first in range(0, len(shifted), size := CACHED_VALUES // len(self.tones)):
            into, rows = terms[..., first : first + size], np.ascontiguousarray(shifted[first : first + size])
            rotated, whole, exposed = covariance.misfits(rows, noises)
            into[:, 0] = whole + self.floor * exposed
            into[:, 1] = power(rotated @ covariance.matched[:, noises]).T
        return scale_free(np.matmul(covariance.bare[noises], terms, out=out), len(self.tones))

    def best_fits(self, shifted: Array, rows: Array, dmcs: Array, peers: int) -> Array:
        """For each of these `rows` in its own DMC: the likelihood with the best first cluster and level, prior
        included.
        """
        least = np.empty(len(rows))
        for places, table in self._tables(shifted, rows, dmcs, peers):
            least[places] = table.min(0)
        return scale_free(least, len(self.tones))

    def fits(self, shifted: Array, rows: Array, dmcs: Array, peers: int) -> Array:
        """(3, rows): the best fits; their sums over first clusters and levels; and the share of those that is
        dispersed.
        """
        found, size = np.empty((3, len(rows))), len(self.tones)
        for places, table in self._tables(shifted, rows, dmcs, peers):
            table *= 1 / (least := np.maximum(table.min(0), 1e-30))
            np.log(table.clip(1, math.exp(60 / size), out=table), out=table)  # underflow is slow
            table *= -size
            found[0, places], found[1:, places] = least, self._sums @ np.exp(table, out=table)
        top = scale_free(found[0], size)
        return np.array([top, top + np.log(found[1]), found[2] / found[1]])

    def _tables(self, shifted: Array, rows: Array, dmcs: Array, peers: int) -> Iterator[tuple[Array, Array]]:
        """Block by block: some places in `rows`, and their weighed misfits as (clusters × levels, places)."""
        order, height = np.argsort(dmcs, kind="stable"), self._sums.shape[1]
        for block in _runs(dmcs[order] // len(NOISES), CACHED_VALUES // max(len(self.tones), height)):
            alike = _runs(own_dmcs := dmcs[places := order[block]], len(places))
            kinds, table = [DMCS[own_dmcs[same.start]] for same in alike], np.empty((height, len(places)), np.float32)
            noises = np.array([dmc.noise for dmc in kinds])
            rotated, wholes, exposures = self.covariance(kinds[0].decay).misfits(shifted.take(rows[places], 0), noises)
            for same, dmc, whole, exposed in zip(alike, kinds, wholes, self.floor * exposures, strict=True):
                terms = _clusters(self, dmc).terms(rotated[same], whole[same], exposed[same])
                np.matmul(_weighed(self, dmc, peers), terms, out=table[:, same])
            yield places, table

    def products(self, vectors: Array, dmc: Dmc, peers: int) -> tuple[Array, Array]:
        """Each row's product with itself and with the first, under the first cluster and level that suit the second."""
        covariance, clusters, vectors = self.covariance(dmc.decay), _clusters(self, dmc), vectors.astype(np.complex64)
        rotated, whole, exposed = covariance.misfits(vectors, np.array([dmc.noise]))
        terms = clusters.terms(rotated[1:2], whole[0, 1], self.floor * exposed[0, 1])
        mixing = clusters.mixing[(_weighed(self, dmc, peers) @ terms).argmin()]
        used = np.flatnonzero(mixing[:-2])
        rotated = rotated.astype(complex)
        filtered = rotated @ (clusters.span @ clusters.filters[:, used]).astype(complex)
        weights = (
            covariance.inverse[:, dmc.noise],
            mixing[used],
            mixing[-1] * self.floor * covariance.exposure[:, dmc.noise],
        )
        parts = list(zip((rotated, filtered, vectors), weights, strict=True))
        own = np.sum([np.square(rows.view(rows.real.dtype)) @ weight.repeat(2) for rows, weight in parts], 0)
        return own, np.sum([rows @ (rows[0].conj() * weight) for rows, weight in parts], 0).conj()

    def whitener(self, dmc: Dmc, level: float) -> Array:
        """W, for which |data·W|² is the misfit to DMC with a bare first arrival."""
        return _whitener(self, dmc, level)

    def covariance(self, decay: int) -> DmcCovariance:
        if decay not in self._covariances:
            self._covariances[decay] = factorised(self.tones, self.reach_s, self.groups, decay)
        return self._covariances[decay]

    @cached_property
    def roots(self) -> Roots:
        return cluster_roots(self.tones, self.groups, self.clusters)


def _runs(values: Array, most: int) -> list[slice]:
    """The stretches of equal values, none longer than `most`."""
    edges = pairwise([0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)])
    return [slice(at, min(at + most, last)) for first, last in edges for at in range(first, last, most)]


@remembered
def model_of(channel: Channel) -> DmcModel:
    return _model(channel.tones, channel.reach_s, channel.grid, channel.passes, channel.floor)


@lru_cache(maxsize=12)
def _model(tones: Tones, reach_s: float, grid: Grid, passes: int, share: float) -> DmcModel:
    floor = FLOOR_PER_S * passes / grid.bandwidth_hz  # a product has the faults of both sides
    floor += share / len(grid)
    return DmcModel(tones, reach_s, tuple(grid.groups.tolist()), floor, first_clusters_for(grid, passes))


def scale_free(misfit: Array, dimensions: int) -> Array:
    """The Gaussian log-likelihood's data term, with the scale integrated out under a 1/scale prior; in place."""
    np.log(np.maximum(misfit, 1e-30, out=misfit), out=misfit)
    misfit *= -dimensions
    return misfit


@lru_cache(maxsize=512)
def _weighed(model: DmcModel, dmc: Dmc, peers: int) -> Array:
    return _clusters(model, dmc).weighed(log_prior(model.clusters, peers))


@lru_cache(maxsize=512)
def _clusters(model: DmcModel, dmc: Dmc) -> FirstClusters:
    return clusters_in(model.covariance(dmc.decay), dmc.noise, _cluster_span(model, dmc.decay), model.roots)


@lru_cache(maxsize=64)
def _cluster_span(model: DmcModel, decay: int) -> Array:
    return (model.covariance(decay).vectors.T @ model.roots.span).astype(np.complex64).astype(complex)


@lru_cache(maxsize=96)
def _whitener(model: DmcModel, dmc: Dmc, level: float) -> Array:
    return model.covariance(dmc.decay).whitener(dmc.noise, level, model.floor / model.tones.usual_power)
