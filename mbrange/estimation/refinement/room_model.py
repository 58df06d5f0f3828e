"""The likelihood of a room that starts at τ, and whose paths are too many to resolve.

One snapshot is complex Gaussian. Its power-delay profile, counted from τ, is

    level · (first arrival + near echoes) ∗ smear  +  exp(−t/decay)/decay  +  noise,

times an unknown scale, which integrates out. A `Room` is a choice of decay and noise; the covariance
of its tail is diagonalised once per band plan. Each front (near echoes, smear) is a low-rank update of
that. Moving τ only turns the data's phase, so a likelihood costs two matrix products.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, pairwise, product
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.refinement.room_priors import (
    BAND_ERROR,
    DECAYS_S,
    DISTRUST_PER_S,
    FRONTS,
    GROUP_COHERENCE,
    LEVELS,
    NOISES,
    NONE,
    SURVEY_LEVELS,
    USUAL_DECAY,
    Fronts,
    fronts_for,
)
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import Tones, phasor, power

# Components of a front weaker than this share of it are dropped.
FRONT_PRECISION = 1e-6
# In single precision, a front cannot be known to explain this last share of a misfit.
ROUNDING = 4e-6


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

    def __init__(
        self, tones: Tones, reach_s: float, groups: tuple[int, ...], distrust: float, fronts: Fronts = FRONTS
    ) -> None:
        self.tones, self.reach_s, self.distrust = tones, reach_s, float(distrust)
        self._kinds = list(product(fronts, GROUP_COHERENCE.items() if any(groups) else [(1.0, 1.0)]))
        self.smeared = np.repeat([smear != NONE for (_, smear), _ in self._kinds], len(LEVELS)).astype(np.float32)
        self._odds = tuple(near.odds * smear.odds * odds for (near, smear), (_, odds) in self._kinds)
        self.direct = tones.weight / np.sqrt(tones.energy)
        self.usual_power = self.direct**2 / tones.trust  # of a path in each tone, had the tone not been doubted
        self._group = np.array(groups)[tones.band]
        self._angular = 2 * np.pi * tones.frequency_hz
        self._tails: dict[int, _Tail] = {}

    def turns(self, delay_s: Array) -> Array:
        """What takes each delay out of the data: (…, tones)."""
        return phasor(delay_s[..., None].astype(np.float32) * self._angular.astype(np.float32))

    def shifted(self, look: Look, delay_s: Array) -> Array:
        return self.turns(delay_s) * look.data.astype(np.complex64)

    def shifted_each(self, data: Array, delay_s: Array, tried: Array) -> Array:
        """From (looks, tones) and (looks, delays), a row for each delay that is `tried`."""
        return self.turns(delay_s[tried]) * data.repeat(tried.sum(1), 0)

    def surveys(self, shifted: Array) -> Array:
        """From (links, starts, looks, tones) to (links, starts, decays, noises, survey levels), summed over looks.

        Each link tries decays outwards from the usual one for as long as they gain. The rest stay at −∞.
        """
        table = np.full((*shifted.shape[:2], len(DECAYS_S), len(NOISES), len(SURVEY_LEVELS)), -np.inf)
        best = np.full(len(shifted), -np.inf)
        for decays in (range(USUAL_DECAY, -1, -1), range(USUAL_DECAY + 1, len(DECAYS_S))):
            gaining = np.arange(len(shifted))
            for decay in decays:
                own = self.survey(shifted[gaining].reshape(-1, len(self.tones)), decay)
                table[gaining, :, decay] = own = own.reshape(-1, *shifted.shape[1:3], *own.shape[1:]).sum(2)
                gaining = gaining[gains := (top := own.max((1, 2, 3))) >= best[gaining]]
                best[gaining] = top[gains]
                if not len(gaining):
                    break
        return table

    def noise_for(self, noise: Array | float, tail_share: float) -> Array:
        """The index of a look's measured noise, in a room whose tail has that share of its energy."""
        return np.searchsorted(np.sqrt(NOISES[1:] * NOISES[:-1]), (noise + self.distrust) / tail_share)

    def room_for(self, look: Look, decay: int, tail_share: float) -> Room:
        return Room(decay, int(self.noise_for(look.noise, tail_share)))

    def survey(self, shifted: Array, decay: int) -> Array:
        """Every noise at once, with a bare first arrival for a front: (delays, noises, survey levels)."""
        tail = self.tail(decay)
        rotated = shifted @ tail.vectors
        whole = (
            power(rotated) @ tail.inverse * np.float32(1 + ROUNDING) + self.distrust * power(shifted) @ tail.exposure
        )
        misfit = (
            whole.repeat(len(SURVEY_LEVELS), 1)
            - power(rotated @ tail.matched).repeat(len(SURVEY_LEVELS), 1) * tail.gain
        )
        return (scale_free(misfit, len(self.tones)) - tail.survey_log_det).reshape(len(shifted), len(NOISES), -1)

    def likelihood(self, shifted: Array, rows: Array, rooms: Array, peers: int) -> Array:
        """Each of these `rows` in its own room, with every front, prior included: (rows, fronts × levels)."""
        table, prior = np.empty((len(rows), len(self.smeared)), np.float32), _log_prior(self._odds, peers)
        decays = rooms // len(NOISES)
        for decay in set(decays.tolist()):
            tail, pairs = self.tail(decay), np.flatnonzero(decays == decay)
            pairs = pairs[np.argsort(rooms[pairs], kind="stable")]
            used, place = np.unique(rows[pairs], return_inverse=True)
            rotated, noises = (own := shifted[used]) @ tail.vectors, rooms[pairs] % len(NOISES)
            whole = (power(rotated) @ tail.inverse)[place, noises, None] * np.float32(1 + ROUNDING)
            exposed = (power(own) @ tail.exposure)[place, noises, None] * np.float32(self.distrust)
            for first, last in pairwise([0, *(np.flatnonzero(np.diff(noises)) + 1).tolist(), len(pairs)]):
                fronts = _prepared(self, ROOMS[rooms[pairs[first]]])
                seen = fronts.parts @ (rotated[place[first:last]] @ fronts.span).view(np.float32).T
                real, imaginary = np.square(seen, out=seen).reshape(2, -1, last - first)
                misfit = np.add(real, imaginary, out=real).T @ fronts.gain
                misfit = whole[first:last] - misfit + exposed[first:last] * fronts.exposed
                table[pairs[first:last]] = scale_free(misfit, len(self.tones)) + (prior - fronts.log_det)
        return table

    def products(self, vectors: Array, room: Room, front: int) -> tuple[Array, Array]:
        """Each row's product with itself and with the first, under one column of `likelihood`."""
        tail, fronts = self.tail(room.decay), _prepared(self, room)
        used = np.flatnonzero(fronts.gain[:, front])
        rotated = (vectors.astype(np.complex64) @ tail.vectors).astype(complex)
        filtered = rotated @ (fronts.span @ fronts.filters[:, used]).astype(complex)
        distrusted = self.distrust * fronts.exposed[front] * tail.exposure[:, room.noise]
        parts = np.hstack([rotated, filtered, vectors])
        weight = np.concatenate([tail.inverse[:, room.noise] * (1 + ROUNDING), -fronts.gain[used, front], distrusted])
        return power(parts) @ weight, parts.conj() @ (parts[0] * weight)

    def whitener(self, room: Room, level: float) -> Array:
        """W, for which |data·W|² is the misfit to a room with a bare first arrival."""
        return _whitener(self, room, level)

    def tail(self, decay: int) -> "_Tail":
        if decay not in self._tails:
            error = 1 + BAND_ERROR * (self.tones.band[:, None] == self.tones.band)
            covariance = self._exponential(DECAYS_S[decay], self.reach_s) * error * self._path(0.0)
            self._tails[decay] = _Tail(covariance, self.direct, self.usual_power)
        return self._tails[decay]

    @cached_property
    def fronts(self) -> tuple[Array, list[Array]]:
        """The few dimensions that hold all fronts, as (tones, span); and in them, each covariance's square root."""
        clusters = set(chain(*(shape for shape, _ in self._kinds)))
        shapes = {each: each.power * self._exponential(each.decay_s, each.length_s) for each in clusters}
        roots = [
            _square_root((1 + shapes[near]) * (1 + shapes[smear].real) * self._path(coherence))
            for (near, smear), (coherence, _) in self._kinds
        ]
        span = np.linalg.qr(_square_root(np.hstack(roots) @ np.hstack(roots).conj().T, FRONT_PRECISION / 100))[0]
        return span, [span.conj().T @ root for root in roots]

    def _path(self, coherence: float) -> Array:
        """The covariance of one path at delay 0."""
        return np.outer(self.direct, self.direct) * np.where(self._group[:, None] == self._group, 1, coherence)

    def _exponential(self, decay_s: float, length_s: float) -> Array:
        """The covariance between tones of paths whose power decays from delay 0 until `length_s`."""
        turn, lag = np.exp(-1j * length_s * self._angular), self._angular[:, None] - self._angular
        return (1 - np.exp(-length_s / decay_s) * np.outer(turn, turn.conj())) / (1 + 1j * decay_s * lag)


def model_of(channel: Channel) -> RoomModel:
    return _model(channel.tones, channel.reach_s, channel.grid, channel.passes)


@lru_cache(maxsize=12)
def _model(tones: Tones, reach_s: float, grid: Grid, passes: int) -> RoomModel:
    distrust = DISTRUST_PER_S * passes / grid.bandwidth_hz  # a product has the faults of both sides
    return RoomModel(tones, reach_s, tuple(grid.groups.tolist()), distrust, fronts_for(grid, passes))


async def surveyed(model: RoomModel, shifted: Array) -> Array:
    """One link's `RoomModel.surveys`."""
    return await _surveys(model, shifted.shape, shifted)


@batched
def _surveys(model: RoomModel, _: tuple[int, ...], shifted: list[Array]) -> list[Array]:
    return list(model.surveys(np.array(shifted)))


def scale_free(misfit: Array, dimensions: int) -> Array:
    """The Gaussian log-likelihood's data term, with the scale integrated out under a 1/scale prior."""
    return -dimensions * np.log(np.maximum(misfit, 1e-30))


@lru_cache
def _log_prior(odds: tuple[float, ...], peers: int) -> Array:
    """A first arrival weaker than its tail is the less likely, the weaker it is.

    That is one belief about the link, so its looks share it; each applying it whole would bias the link late.
    """
    prior = np.outer(odds, np.minimum(LEVELS, 1) ** (1 / peers)).ravel()
    return np.log(prior / prior.sum()).astype(np.float32)


class _Tail:
    """A tail's covariance in its eigenbasis, where any noise level is a diagonal."""

    def __init__(self, covariance: Array, direct: Array, usual_power: Array) -> None:
        values, vectors = np.linalg.eigh(covariance)
        self.vectors = vectors.conj().astype(np.complex64)
        self.direct = direct @ vectors.conj()
        self.exact_inverse = inverse = 1 / (values.clip(0)[:, None] + NOISES)
        self.inverse, self.log_det = inverse.astype(np.float32), -np.log(inverse).sum(0)
        self.matched = (self.direct.conj()[:, None] * inverse).astype(np.complex64)
        growth = 1 + (power(self.direct) @ inverse)[:, None] * SURVEY_LEVELS
        self.gain = (SURVEY_LEVELS / growth).astype(np.float32).ravel()
        self.survey_log_det = (self.log_det[:, None] + np.log(growth)).astype(np.float32).ravel()
        # What a unit of distrust adds to the misfit, per unit of power in each tone: (tones, noises).
        self.exposure = (power(vectors) @ inverse / usual_power[:, None]).astype(np.float32)


class _Fronts(NamedTuple):
    """Each front and level explains |rotated data · span · filters|² · gain, and leaves `exposed` of the distrust.

    `parts` are the filters as a real matrix, which gives all real parts and then all imaginary ones.
    """

    span: Array
    filters: Array
    parts: Array
    gain: Array
    exposed: Array
    log_det: Array


@lru_cache(maxsize=512)
def _prepared(model: RoomModel, room: Room) -> _Fronts:
    """Woodbury's identity for each front, diagonalised so that every level shares one set of filters."""
    tail, roots = model.tail(room.decay), model.fronts[1]
    inverse, span = tail.exact_inverse[:, room.noise], _front_span(model, tail).conj().astype(complex)
    whitened = inverse[:, None] * span
    gram, filters, log_det, row = span.conj().T @ whitened, [], [], 0
    gain = np.zeros((sum(root.shape[1] for root in roots), len(roots), len(LEVELS)), np.float32)
    for index, root in enumerate(roots):
        values, vectors = np.linalg.eigh(root.conj().T @ gram @ root)
        growth = 1 + np.maximum(values, 0)[:, None] * LEVELS
        gain[row : row + len(values), index] = LEVELS / growth
        row += len(values)
        filters.append(root @ vectors)
        log_det.append(np.log(growth).sum(0))
    stacked, gain = np.hstack(filters), gain.reshape(len(gain), -1)
    exposed = 1 - np.vecdot(stacked.T, (whitened.conj().T @ whitened @ stacked).T).real @ gain / inverse.sum()
    return _Fronts(
        whitened.conj().astype(np.complex64),
        stacked.conj().astype(np.complex64),
        np.vstack([stacked.T, 1j * stacked.T]).astype(np.complex64, order="C").view(np.float32),
        gain,
        exposed.astype(np.float32),
        (tail.log_det[room.noise] + np.concatenate(log_det)).astype(np.float32),
    )


@lru_cache(maxsize=64)
def _front_span(model: RoomModel, tail: _Tail) -> Array:
    """The conjugate of the fronts' span, in the tail's eigenbasis."""
    return (tail.vectors.T.astype(complex) @ model.fronts[0]).conj().astype(np.complex64)


@lru_cache(maxsize=48)
def _whitener(model: RoomModel, room: Room, level: float) -> Array:
    tail = model.tail(room.decay)
    scale = np.sqrt(tail.exact_inverse[:, room.noise])
    plain, direct = tail.vectors * scale, tail.direct * scale
    size = float(power(direct).sum())
    whitener = plain - np.outer(plain @ direct.conj(), direct) * ((1 - (1 + level * size) ** -0.5) / size)
    precision = whitener @ whitener.conj().T
    precision.flat[:: len(precision) + 1] *= 1 + model.distrust / model.usual_power
    return np.linalg.cholesky(precision).astype(np.complex64)


def _square_root(covariance: Array, precision: float = FRONT_PRECISION) -> Array:
    """Pivoted Cholesky, stopped early: far cheaper than an eigendecomposition when the rank is low."""
    rest = covariance.diagonal().real.copy()
    root = np.zeros((len(rest), 0), complex)
    enough = precision * rest.sum()
    while rest.sum() > enough and root.shape[1] < len(rest):
        pivot = rest.argmax()
        column = (covariance[:, pivot] - root @ root[pivot].conj()) / np.sqrt(rest[pivot])
        root = np.column_stack([root, column])
        rest -= power(column)
    return root
