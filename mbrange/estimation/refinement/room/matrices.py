"""The room model's covariances, factorised once for all links that share their tones."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.refinement.room.priors import BAND_ERROR, DECAYS_S, LEVELS, NOISES, SURVEY_LEVELS, Cluster
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power

# Components of a front weaker than this share of it are dropped.
FRONT_PRECISION = 1e-6
# In single precision, a front cannot be known to explain this last share of a misfit.
ROUNDING = 4e-6

Groups = tuple[int, ...]


class Tail:
    """A tail's covariance in its eigenbasis, where any noise level is a diagonal. `inverse` is (tones, noises)."""

    def __init__(self, covariance: Array, tones: Tones) -> None:
        values, vectors = np.linalg.eigh(covariance)
        self.vectors = vectors.conj().astype(np.complex64)
        self.direct = tones.direct @ vectors.conj()
        self.exact_inverse = inverse = 1 / (values.clip(0)[:, None] + NOISES)
        self.inverse, self.log_det = (inverse * (1 + ROUNDING)).astype(np.float32), -np.log(inverse).sum(0)
        self.matched = (self.direct.conj()[:, None] * inverse).astype(np.complex64)
        # What a unit of distrust adds to the misfit, per unit of power in each tone.
        self.exposure = (power(vectors) @ inverse / tones.usual_power[:, None]).astype(np.float32)
        self._twice = self.inverse.repeat(2, 0), self.exposure.repeat(2, 0)  # for real and imaginary parts
        # With a bare first arrival, the misfit is these (noises, survey levels, 2) times the tail's own misfit and the
        # matched filter's power. They carry the determinant too.
        growth = 1 + (power(self.direct) @ inverse)[:, None] * SURVEY_LEVELS
        scale = np.exp((self.log_det[:, None] + np.log(growth)) / len(tones))
        self.bare = np.stack([scale, -scale * SURVEY_LEVELS / growth], -1).astype(np.float32)

    def misfits(self, shifted: Array, noises: Array | slice) -> tuple[Array, Array, Array]:
        """The rows in the eigenbasis; and as (noises, rows), their misfits and what a unit of distrust adds."""
        rotated, (inverse, exposure) = shifted @ self.vectors, self._twice
        whole = np.square(rotated.view(np.float32)) @ inverse[:, noises]
        return rotated, whole.T, (np.square(shifted.view(np.float32)) @ exposure[:, noises]).T

    def whitener(self, noise: int, level: float, distrust: Array) -> Array:
        """W, for which |data·W|² is the misfit with a bare first arrival. `distrust` is a share of a tone's power."""
        weighed = self.vectors * (inverse := self.exact_inverse[:, noise])
        matched, size = weighed @ self.direct.conj(), float(power(self.direct) @ inverse)
        precision = weighed @ self.vectors.conj().T - np.outer(matched / (1 / level + size), matched.conj())
        precision.flat[:: len(precision) + 1] *= 1 + distrust
        return np.linalg.cholesky(precision).astype(np.complex64)


@lru_cache(maxsize=20)
def tail_of(tones: Tones, reach_s: float, groups: Groups, decay: int) -> Tail:
    error = 1 + BAND_ERROR * (tones.band[:, None] == tones.band)
    return Tail(_exponential(tones, DECAYS_S[decay], reach_s) * error * _path(tones, groups, 0.0), tones)


class Roots(NamedTuple):
    """The few dimensions that hold all fronts, as (tones, span); and in them, each front's square root.

    `roots` is (fronts, span, rank). Those of lower rank start with columns of zeros, which are not `real`.
    """

    span: Array
    roots: Array
    real: Array


def front_roots(tones: Tones, groups: Groups, fronts: list[tuple[Cluster, Cluster, float]]) -> Roots:
    """Each front has its near echoes, its smear, and its coherence between groups of bands."""
    clusters = {cluster for near, smear, _ in fronts for cluster in (near, smear)}
    shapes = {each: each.power * _exponential(tones, each.decay_s, each.length_s) for each in clusters}
    roots = [
        _square_root((1 + shapes[near]) * (1 + shapes[smear].real) * _path(tones, groups, coherence))
        for near, smear, coherence in fronts
    ]
    span = np.linalg.qr(_square_root(np.hstack(roots) @ np.hstack(roots).conj().T, FRONT_PRECISION / 100))[0]
    ranks = np.array([[root.shape[1]] for root in roots])
    real = np.arange(ranks.max(), 0, -1) <= ranks
    rows = np.zeros((*real.shape, span.shape[1]), complex)
    rows[real] = np.hstack(roots).T @ span.conj()
    return Roots(span, rows.mT, real)


class Fronts(NamedTuple):
    """What every front and level explains follows from the powers |rotated data · span · filters|².

    `parts` are the filters as a real matrix, which gives all real parts and then all imaginary ones. `mixing` turns
    those powers, the tail's own misfit and the distrust into the misfits, as (fronts × levels, filters + 2).
    """

    span: Array
    filters: Array
    parts: Array
    mixing: Array
    log_det: Array

    def weighed(self, log_prior: Array) -> Array:
        """`mixing` with prior and determinant as a factor on each misfit, so that the least one is the likeliest."""
        return (self.mixing * np.exp((self.log_det - log_prior) / len(self.span))[:, None]).astype(np.float32)

    def terms(self, rotated: Array, whole: Array, distrust: Array) -> Array:
        """What is mixed, from the rows in the tail's eigenbasis and what the tail alone leaves of them."""
        seen = self.parts @ (rotated @ self.span).view(np.float32).T
        real, imaginary = np.square(seen, out=seen).reshape(2, -1, len(rotated))
        real += imaginary
        imaginary[0], imaginary[1] = whole, distrust  # these rows come next after the powers
        return seen[: len(real) + 2]


def fronts_in(tail: Tail, noise: int, span: Array, fronts: Roots) -> Fronts:
    """Woodbury's identity for each front, diagonalised so that every level shares one set of filters.

    `span` is in the tail's eigenbasis.
    """
    inverse = tail.exact_inverse[:, noise]
    whitened = inverse[:, None] * span
    gram = whitened.conj().T @ span
    values, vectors = np.linalg.eigh(fronts.roots.conj().mT @ gram @ fronts.roots)
    stacked = (fronts.roots @ vectors).mT[fronts.real].T
    growth = 1 + np.maximum(values[fronts.real], 0)[:, None] * LEVELS
    member = np.eye(len(values)).repeat(fronts.real.sum(1), 0)  # (filters, fronts)
    gain = (member[:, :, None] * (LEVELS / growth)[:, None]).reshape(len(growth), -1)
    exposed = 1 - np.vecdot(stacked.T, (whitened.conj().T @ whitened @ stacked).T).real @ gain / inverse.sum()
    return Fronts(
        whitened.conj().astype(np.complex64),
        stacked.conj().astype(np.complex64),
        np.vstack([stacked.T, 1j * stacked.T]).astype(np.complex64, order="C").view(np.float32),
        np.vstack([-gain, np.ones_like(exposed), exposed]).T.astype(np.float32),
        tail.log_det[noise] + (member.T @ np.log(growth)).ravel(),
    )


def _path(tones: Tones, groups: Groups, coherence: float) -> Array:
    """The covariance of one path at delay 0."""
    group = np.array(groups)[tones.band]
    return np.outer(tones.direct, tones.direct) * np.where(group[:, None] == group, 1, coherence)


def _exponential(tones: Tones, decay_s: float, length_s: float) -> Array:
    """The covariance between tones of paths whose power decays from delay 0 until `length_s`."""
    angular = 2 * np.pi * tones.frequency_hz
    turn, lag = np.exp(-1j * length_s * angular), angular[:, None] - angular
    return (1 - np.exp(-length_s / decay_s) * np.outer(turn, turn.conj())) / (1 + 1j * decay_s * lag)


def _square_root(covariance: Array, precision: float = FRONT_PRECISION) -> Array:
    """Pivoted Cholesky, stopped early: far cheaper than an eigendecomposition when the rank is low."""
    rest = covariance.diagonal().real.copy()
    rows, rank, enough = np.empty(covariance.shape, complex), 0, precision * rest.sum()
    while rest.sum() > enough and rank < len(rest):
        pivot = rest.argmax()
        rows[rank] = (covariance[:, pivot] - rows[:rank, pivot].conj() @ rows[:rank]) / np.sqrt(rest[pivot])
        rest -= power(rows[rank])
        rank += 1
    return rows[:rank].T.copy()
