"""The likelihood of a first path at τ in a room whose other paths are too many to resolve.

One snapshot is complex Gaussian. Its power-delay profile, counted from τ, is

    level · (direct path + near echoes) ∗ smear  +  exp(−t/decay)/decay  +  noise,

times an unknown scale, which integrates out. A `Room` is a choice of decay and noise; the covariance
of its tail is diagonalised once per band plan. Each front (near echoes, smear) is a low-rank update of
that. Moving τ only turns the data's phase, so a likelihood costs a few matrix products.

Every grid below is log-spaced over what indoor radio allows. docs/method.md explains the model.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, product
from math import lgamma
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.model.tones import Tones, power

# Reverberation times, from a horn's beam to a hall with metal walls.
DECAYS_S = np.array([5, 12, 28, 64, 150]) * 1e-9
# Noise per dimension, and the direct path's energy, both relative to the tail's energy.
NOISES = 10 ** np.arange(-7.5, 1.1, 0.5)
LEVELS = 10 ** np.arange(-1.5, 3.6, 0.5)


class Cluster(NamedTuple):
    """Paths whose power falls off exponentially. `power` is relative to the direct path."""

    power: float
    decay_s: float
    length_s: float


NONE = Cluster(0.0, 1e-9, 1e-9)
# Echoes close behind the direct path: antenna ringing or the floor; a near wall; a group of walls.
RINGING, NEAR_WALL, WALLS = Cluster(0.3, 1e-9, 6e-9), Cluster(1.0, 4e-9, 24e-9), Cluster(6.0, 20e-9, 35e-9)
# Ripple in antennas and radios smears each path both ways in delay.
SLIGHT, HEAVY = Cluster(0.01, 1e-9, 8e-9), Cluster(0.1, 3e-9, 24e-9)
FRONTS = (*product((NONE, RINGING, NEAR_WALL), (NONE, SLIGHT, HEAVY)), (WALLS, NONE))
# Gain and phase errors that differ from band to band, as a share of the tail's power.
BAND_ERROR = 0.02
# Real radios nearly always have them, so a room without must gain this much log-evidence.
FLAWLESS_PENALTY = 12.0
# Nothing weaker than this share of the link's energy per second of delay (−60 dB per ns) is trusted:
# that is where leakage, drift and calibration residue live. It is added to the data as expected noise.
DISTRUST_PER_S = 1e3
# Components of a front weaker than this share of its strongest are dropped.
FRONT_PRECISION = 1e-6
# Prior odds of each smear against none: most of the evidence for one has to come from the data.
SMEAR_ODDS = 1 / 7
# Likewise for a group of walls. It is there for channels that no decaying profile fits.
WALLS_ODDS = 1 / 20

# For each front and level: whether it is smeared at all, and whether heavily.
SMEARED = np.repeat([[smear != NONE, smear == HEAVY] for _, smear in FRONTS], len(LEVELS), axis=0).astype(float)
SURVEY_LEVELS = LEVELS[::2]


class Room(NamedTuple):
    """Indices into DECAYS_S and NOISES, and whether the bands have errors of their own."""

    decay: int
    noise: int
    band_error: bool = True

    def neighbours(self) -> list["Room"]:
        steps = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1))
        near = [Room(self.decay + down, self.noise + across, self.band_error) for down, across in steps]
        near.append(Room(self.decay, self.noise, not self.band_error))
        return [room for room in near if 0 <= room.decay < len(DECAYS_S) and 0 <= room.noise < len(NOISES)]


@dataclass(frozen=True, eq=False)
class Look:
    """One snapshot of unit energy, with two variances per dimension: what is not trusted, and the noise.

    `peers` is how many looks the link has.
    """

    data: Array
    distrust: float
    noise: float
    peers: int = 1


class RoomModel:
    """Log-likelihoods on one set of tones. `reach_s` is how far the tail extends before the window ends."""

    def __init__(self, tones: Tones, reach_s: float) -> None:
        self.tones = tones
        self.direct = tones.weight / np.sqrt(tones.energy)
        self._lag = 2j * np.pi * (tones.frequency_hz[:, None] - tones.frequency_hz)
        self._outer = np.outer(self.direct, self.direct)
        self._reach_s = reach_s
        self._tails: dict[tuple[int, bool], _Tail] = {}

    def tail(self, decay: int, band_error: bool = True) -> "_Tail":
        if (decay, band_error) not in self._tails:
            error = 1 + band_error * BAND_ERROR * (self.tones.band[:, None] == self.tones.band)
            covariance = self._exponential(DECAYS_S[decay], self._reach_s) * error * self._outer
            self._tails[decay, band_error] = _Tail(covariance, self.direct)
        return self._tails[decay, band_error]

    def shifted(self, look: Look, delay_s: Array) -> Array:
        """The look with each delay taken out: (delays, tones)."""
        angle = np.outer(2 * np.pi * delay_s, self.tones.frequency_hz).astype(np.float32)
        return (np.cos(angle) + 1j * np.sin(angle)) * look.data.astype(np.complex64)

    def survey(self, look: Look, shifted: Array, decays: Iterable[int] = range(len(DECAYS_S))) -> Array:
        """Every room at once, with a bare direct path for a front: (delays, decays, noises, levels)."""
        return np.stack([self.tail(decay).likelihood(look, shifted) for decay in decays], axis=1)

    def likelihood(self, look: Look, shifted: Array, room: Room) -> Array:
        """One room with every front, prior included: (delays, fronts × levels)."""
        filters, gain, trace, log_det = _prepared(self, room)
        tail = self.tail(room.decay, room.band_error)
        rotated = shifted @ tail.vectors
        plain = power(rotated) @ tail.inverse[:, room.noise]
        misfit = plain[:, None] - power(rotated @ filters) @ gain + look.distrust * trace
        return scale_free(misfit, len(self.tones)) + (_log_prior(look.peers) - log_det)

    def precision(self, room: Room, level: float) -> Array:
        """The inverse covariance of a room with a bare direct path at delay 0."""
        tail = self.tail(room.decay, room.band_error)
        inverse = (tail.vectors.conj() * tail.inverse[:, room.noise]) @ tail.vectors.T
        matched = inverse @ self.direct
        return inverse - np.outer(matched, matched.conj()) * level / (1 + level * (self.direct @ matched).real)

    @cached_property
    def fronts(self) -> list[Array]:
        """Square roots of the fronts' covariances, each (tones, rank)."""
        shapes = {cluster: cluster.power * self._exponential(*cluster[1:]) for cluster in set(chain(*FRONTS))}
        return [_square_root((1 + shapes[echoes]) * (1 + shapes[smear].real) * self._outer) for echoes, smear in FRONTS]

    def _exponential(self, decay_s: float, length_s: float) -> Array:
        """The covariance between tones of paths whose power decays from delay 0 until `length_s`."""
        turn = np.exp(-2j * np.pi * length_s * self.tones.frequency_hz)
        return (1 - np.exp(-length_s / decay_s) * np.outer(turn, turn.conj())) / (1 + self._lag * decay_s)


@lru_cache(maxsize=8)
def room_model(tones: Tones, reach_s: float) -> RoomModel:
    return RoomModel(tones, reach_s)


@lru_cache
def _log_prior(peers: int) -> Array:
    """A direct path weaker than its tail is the less likely, the weaker it is.

    That is one belief about the link, so its looks share it; each applying it whole would bias the link late.
    """
    odds = [WALLS_ODDS if echoes == WALLS else 1 if smear == NONE else SMEAR_ODDS for echoes, smear in FRONTS]
    prior = np.outer(odds, np.minimum(LEVELS, 1) ** (1 / peers)).ravel()
    return np.log(prior / prior.sum())


class _Tail:
    """A tail's covariance in its eigenbasis, where any noise level is a diagonal."""

    def __init__(self, covariance: Array, direct: Array) -> None:
        values, vectors = np.linalg.eigh(covariance)
        self.vectors = vectors.conj().astype(np.complex64)
        self.inverse = 1 / (values.clip(0)[:, None] + NOISES)
        self.log_det = -np.log(self.inverse).sum(0)
        direct = direct @ vectors.conj()
        self._matched = direct.conj()[:, None] * self.inverse
        growth = 1 + (power(direct) @ self.inverse)[:, None] * SURVEY_LEVELS
        self._gain = SURVEY_LEVELS / growth
        self._trace = self.inverse.sum(0)[:, None] - power(self._matched).sum(0)[:, None] * self._gain
        self._log_det = self.log_det[:, None] + np.log(growth)

    def likelihood(self, look: Look, shifted: Array) -> Array:
        rotated = (shifted @ self.vectors).astype(complex)
        misfit = (power(rotated) @ self.inverse)[..., None] - power(rotated @ self._matched)[..., None] * self._gain
        return scale_free(misfit + look.distrust * self._trace, len(self.vectors)) - self._log_det


@lru_cache(maxsize=96)
def _prepared(model: RoomModel, room: Room) -> tuple[Array, Array, Array, Array]:
    """Woodbury's identity for each front, diagonalised so that every level shares one set of filters."""
    tail = model.tail(room.decay, room.band_error)
    inverse = tail.inverse[:, room.noise]
    fronts = _rotated_fronts(model, tail)
    filters, log_det = [], []
    gain = np.zeros((sum(front.shape[1] for front in fronts), len(fronts), len(LEVELS)))
    row = 0
    for index, front in enumerate(fronts):
        whitened = inverse[:, None] * front
        values, vectors = np.linalg.eigh(front.conj().T @ whitened)
        growth = 1 + values.clip(0)[:, None] * LEVELS
        gain[row : row + len(values), index] = LEVELS / growth
        row += len(values)
        filters.append((whitened @ vectors).conj())
        log_det.append(tail.log_det[room.noise] + np.log(growth).sum(0))
    stacked, gain = np.hstack(filters), gain.reshape(len(gain), -1)
    trace = inverse.sum() - power(stacked).sum(0) @ gain
    return (
        stacked.astype(np.complex64),
        gain.astype(np.float32),
        trace,
        np.concatenate(log_det) + FLAWLESS_PENALTY * (not room.band_error),
    )


@lru_cache(maxsize=16)
def _rotated_fronts(model: RoomModel, tail: _Tail) -> list[Array]:
    rotation = tail.vectors.T.astype(complex)
    return [rotation @ front for front in model.fronts]


def _square_root(covariance: Array) -> Array:
    """Pivoted Cholesky, stopped early: far cheaper than an eigendecomposition when the rank is low."""
    rest = covariance.diagonal().real.copy()
    root = np.zeros((len(rest), 0), complex)
    enough = FRONT_PRECISION * rest.sum()
    while rest.sum() > enough and root.shape[1] < len(rest):
        pivot = rest.argmax()
        column = (covariance[:, pivot] - root @ root[pivot].conj()) / np.sqrt(rest[pivot])
        root = np.column_stack([root, column])
        rest -= power(column)
    return root


def scale_free(misfit: Array, dimensions: int) -> Array:
    """The Gaussian log-likelihood's data term, with the scale integrated out under a 1/scale prior."""
    return lgamma(dimensions) - dimensions * np.log(np.maximum(misfit, 1e-30))
