"""The likelihood of a room that starts at τ, and whose paths are too many to resolve.

One snapshot is complex Gaussian. Its power-delay profile, counted from τ, is

    level · (first arrival + near echoes) ∗ smear  +  exp(−t/decay)/decay  +  noise,

times an unknown scale, which integrates out. A `Room` is a choice of decay and noise; the covariance
of its tail is diagonalised once per band plan. Each front (near echoes, smear) is a low-rank update of
that. Moving τ only turns the data's phase, so a likelihood costs two matrix products.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.refinement.room.matrices import Fronts, Groups, Roots, Tail, front_roots, fronts_in, tail_of
from mbrange.estimation.refinement.room.priors import (
    DECAYS_S,
    DISTRUST_PER_S,
    FRONTS,
    GROUP_COHERENCE,
    LEVELS,
    NOISES,
    NONE,
    SURVEY_LEVELS,
    USUAL_DECAY,
    Shapes,
    fronts_for,
)
from mbrange.model.link import Array
from mbrange.model.remembering import remembered
from mbrange.model.together import CACHED_VALUES, batched
from mbrange.model.tones import Tones, power


class Room(NamedTuple):
    """Indices into DECAYS_S and NOISES."""

    decay: int
    noise: int


def room_index(decay: Array | int, noise: Array) -> Array:
    """The place in ROOMS."""
    return decay * len(NOISES) + noise


ROOMS = [Room(*each) for each in product(range(len(DECAYS_S)), range(len(NOISES)))]
# Per room: its own index, and then its neighbours'.
NEIGHBOURS = room_index(
    *(np.array(ROOMS) + np.array([(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1)])[:, None])
    .clip(0, ROOMS[-1])
    .T
)


@dataclass(frozen=True, eq=False)
class Look:
    """One snapshot of unit energy, with its noise per dimension. `peers` is how many looks the link has."""

    data: Array
    noise: float
    peers: int = 1


class RoomModel:
    """Log-likelihoods on one set of tones, up to a constant.

    `reach_s` is how far the tail extends before the window ends. `groups` numbers each band's group, and
    `distrust` is the variance per dimension that is not trusted, in a look of unit energy.
    """

    def __init__(self, tones: Tones, reach_s: float, groups: Groups, distrust: float, shapes: Shapes = FRONTS) -> None:
        self.tones, self.reach_s, self.distrust, self._groups = tones, reach_s, float(distrust), groups
        kinds = list(product(shapes, GROUP_COHERENCE.items() if any(groups) else [(1.0, 1.0)]))
        self._fronts = [(near, smear, coherence) for (near, smear), (coherence, _) in kinds]
        self.odds = tuple(near.odds * smear.odds * odds for (near, smear), (_, odds) in kinds)
        smeared = np.repeat([smear != NONE for _, smear, _ in self._fronts], len(LEVELS))
        self._sums = np.array([np.ones_like(smeared), smeared], np.float32)
        # A cosine is a sine a quarter turn on, so one product and one sine give both parts of each turn.
        self._angles = np.array([2 * np.pi * tones.frequency_hz.repeat(2), [np.pi / 2, 0] * len(tones)], np.float32)
        self._tails: dict[int, Tail] = {}

    def turns(self, delay_s: Array) -> Array:
        """What takes each delay out of the data: (…, tones)."""
        terms = np.ones((delay_s.size, 2), np.float32)
        terms[:, 0] = delay_s.ravel()
        angle = terms @ self._angles
        return np.sin(angle, out=angle).view(np.complex64).reshape(*delay_s.shape, len(self.tones))

    def shifted(self, look: Look, delay_s: Array) -> Array:
        return self.turns(delay_s) * look.data.astype(np.complex64)

    def shifted_each(self, data: Array, delay_s: Array, tried: Array) -> Array:
        """From (looks, tones) and (looks, delays), a row for each delay that is `tried`."""
        shifted = self.turns(delay_s[tried])
        shifted *= data.repeat(tried.sum(1), 0)
        return shifted

    def surveys(self, shifted: Array) -> Array:
        """From (links, starts, looks, tones) to (links, starts, decays, noises, survey levels), summed over looks.

        Each link tries decays outwards from the usual one for as long as they gain. The rest stay at −∞.
        """
        table = np.full((*shifted.shape[:2], len(DECAYS_S), len(NOISES), len(SURVEY_LEVELS)), -np.inf, np.float32)
        best = np.full(len(shifted), -np.inf)
        for decays in (range(USUAL_DECAY, -1, -1), range(USUAL_DECAY + 1, len(DECAYS_S))):
            gaining = np.arange(len(shifted))
            for decay in decays:
                own = self.survey(shifted[gaining].transpose(2, 1, 0, 3).reshape(-1, len(self.tones)), decay)
                own = own.reshape(*own.shape[:2], shifted.shape[2], -1, len(gaining)).sum(2)
                table[gaining, :, decay] = own.transpose(3, 2, 0, 1)
                gaining = gaining[gains := (top := own.max((0, 1, 2))) >= best[gaining]]
                best[gaining] = top[gains]
                if not len(gaining):
                    break
        return table

    def noise_for(self, noise: Array | float, tail_share: float) -> Array:
        """The index of a look's measured noise, in a room whose tail has that share of its energy."""
        return NOISES[:-1].searchsorted((noise + self.distrust) / (tail_share * (NOISES[1] / NOISES[0]) ** 0.5))

    def room_for(self, look: Look, decay: int, tail_share: float) -> Room:
        return Room(decay, int(self.noise_for(look.noise, tail_share)))

    def survey(self, shifted: Array, decay: int, out: Array | None = None) -> Array:
        """Every noise at once, with a bare first arrival for a front: (noises, survey levels, rows)."""
        tail, terms = self.tail(decay), np.empty((len(NOISES), 2, len(shifted)), np.float32)
        for first in range(0, len(shifted), size := CACHED_VALUES // len(self.tones)):
            into = terms[..., first : first + size]
            rotated, whole, exposed = tail.misfits(np.ascontiguousarray(shifted[first : first + size]), slice(None))
            into[:, 0] = whole + self.distrust * exposed
            into[:, 1] = power(rotated @ tail.matched).T
        return scale_free(np.matmul(tail.bare, terms, out=out), len(self.tones))

    def best_fits(self, shifted: Array, rows: Array, rooms: Array, peers: int) -> Array:
        """For each of these `rows` in its own room: the likelihood with the best front and level, prior included."""
        least = np.empty(len(rows))
        for places, table in self._tables(shifted, rows, rooms, peers):
            least[places] = table.min(0)
        return scale_free(least, len(self.tones))

    def fits(self, shifted: Array, rows: Array, rooms: Array, peers: int) -> Array:
        """(3, rows): the best fits; their sums over fronts and levels; and the share of those that is smeared."""
        found, size = np.empty((3, len(rows))), len(self.tones)
        for places, table in self._tables(shifted, rows, rooms, peers):
            table *= 1 / (least := np.maximum(table.min(0), 1e-30))
            np.log(table.clip(1, math.exp(60 / size), out=table), out=table)  # underflow is slow
            table *= -size
            found[0, places], found[1:, places] = least, self._sums @ np.exp(table, out=table)
        top = scale_free(found[0], size)
        return np.array([top, top + np.log(found[1]), found[2] / found[1]])

    def _tables(self, shifted: Array, rows: Array, rooms: Array, peers: int) -> Iterator[tuple[Array, Array]]:
        """Block by block: some places in `rows`, and their weighed misfits as (fronts × levels, places)."""
        order, height = np.argsort(rooms, kind="stable"), self._sums.shape[1]
        for block in _runs(rooms[order] // len(NOISES), CACHED_VALUES // max(len(self.tones), height)):
            alike = _runs(own_rooms := rooms[places := order[block]], len(places))
            kinds, table = [ROOMS[own_rooms[same.start]] for same in alike], np.empty((height, len(places)), np.float32)
            noises = np.array([room.noise for room in kinds])
            rotated, wholes, exposures = self.tail(kinds[0].decay).misfits(shifted.take(rows[places], 0), noises)
            for same, room, whole, exposed in zip(alike, kinds, wholes, self.distrust * exposures, strict=True):
                terms = _fronts(self, room).terms(rotated[same], whole[same], exposed[same])
                np.matmul(_weighed(self, room, peers), terms, out=table[:, same])
            yield places, table

    def products(self, vectors: Array, room: Room, peers: int) -> tuple[Array, Array]:
        """Each row's product with itself and with the first, under the front and level that suit the second."""
        tail, fronts, vectors = self.tail(room.decay), _fronts(self, room), vectors.astype(np.complex64)
        rotated, whole, exposed = tail.misfits(vectors, np.array([room.noise]))
        terms = fronts.terms(rotated[1:2], whole[0, 1], self.distrust * exposed[0, 1])
        mixing = fronts.mixing[(_weighed(self, room, peers) @ terms).argmin()]
        used = np.flatnonzero(mixing[:-2])
        rotated = rotated.astype(complex)
        filtered = rotated @ (fronts.span @ fronts.filters[:, used]).astype(complex)
        weights = tail.inverse[:, room.noise], mixing[used], mixing[-1] * self.distrust * tail.exposure[:, room.noise]
        parts = list(zip((rotated, filtered, vectors), weights, strict=True))
        own = np.sum([np.square(rows.view(rows.real.dtype)) @ weight.repeat(2) for rows, weight in parts], 0)
        return own, np.sum([rows @ (rows[0].conj() * weight) for rows, weight in parts], 0).conj()

    def whitener(self, room: Room, level: float) -> Array:
        """W, for which |data·W|² is the misfit to a room with a bare first arrival."""
        return _whitener(self, room, level)

    def tail(self, decay: int) -> Tail:
        if decay not in self._tails:
            self._tails[decay] = tail_of(self.tones, self.reach_s, self._groups, decay)
        return self._tails[decay]

    @cached_property
    def roots(self) -> Roots:
        return front_roots(self.tones, self._groups, self._fronts)


def _runs(values: Array, most: int) -> list[slice]:
    """The stretches of equal values, none longer than `most`."""
    edges = pairwise([0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)])
    return [slice(at, min(at + most, last)) for first, last in edges for at in range(first, last, most)]


@remembered
def model_of(channel: Channel) -> RoomModel:
    return _model(channel.tones, channel.reach_s, channel.grid, channel.passes)


@lru_cache(maxsize=12)
def _model(tones: Tones, reach_s: float, grid: Grid, passes: int) -> RoomModel:
    distrust = DISTRUST_PER_S * passes / grid.bandwidth_hz  # a product has the faults of both sides
    return RoomModel(tones, reach_s, tuple(grid.groups.tolist()), distrust, fronts_for(grid, passes))


async def surveyed(model: RoomModel, shifted: Array) -> Array:
    """One link's `RoomModel.surveys`."""
    return await _surveys(model, shifted.shape, shifted)


@batched(late=6)
def _surveys(model: RoomModel, _: tuple[int, ...], shifted: list[Array]) -> list[Array]:
    return list(model.surveys(np.array(shifted)))


def scale_free(misfit: Array, dimensions: int) -> Array:
    """The Gaussian log-likelihood's data term, with the scale integrated out under a 1/scale prior; in place."""
    np.log(np.maximum(misfit, 1e-30, out=misfit), out=misfit)
    misfit *= -dimensions
    return misfit


@lru_cache(maxsize=512)
def _weighed(model: RoomModel, room: Room, peers: int) -> Array:
    """A first arrival weaker than its tail is the less likely, the weaker it is.

    That is one belief about the link, so its looks share it; each applying it whole would bias the link late.
    """
    prior = np.outer(model.odds, np.minimum(LEVELS, 1) ** (1 / peers)).ravel()
    return _fronts(model, room).weighed(np.log(prior / prior.sum()))


@lru_cache(maxsize=512)
def _fronts(model: RoomModel, room: Room) -> Fronts:
    return fronts_in(model.tail(room.decay), room.noise, _front_span(model, room.decay), model.roots)


@lru_cache(maxsize=64)
def _front_span(model: RoomModel, decay: int) -> Array:
    return (model.tail(decay).vectors.T @ model.roots.span).astype(np.complex64).astype(complex)


@lru_cache(maxsize=96)
def _whitener(model: RoomModel, room: Room, level: float) -> Array:
    return model.tail(room.decay).whitener(room.noise, level, model.distrust / model.tones.usual_power)
