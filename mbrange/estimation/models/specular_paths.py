"""Specular paths in white noise: Y = A(τ)·X + N, with the amplitudes X projected out.

Where the amplitudes are uncorrelated and Gaussian, a snapshot has the covariance C = A·diag(p)·Aᴴ + σ²I. Every array
may have leading axes, of links or of trials.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.result import Paths
from mbrange.model.link import Array
from mbrange.model.tones import Tones

# Keeps the normal equations solvable when two delays meet, relative to a path's energy.
RIDGE = 1e-14
# A path must raise the log-likelihood by this much: the log of the delays tried, and a margin against chance.
PATH_PENALTY = 10.0


class PathPrior(NamedTuple):
    """Uncorrelated Gaussian amplitudes. With it, least squares becomes stochastic maximum likelihood."""

    power: Array
    noise: Array | float
    snapshots: int

    def take(self, links: Array) -> "PathPrior":
        return PathPrior(self.power[links], np.asarray(self.noise)[links], self.snapshots)


class Fit(NamedTuple):
    """`steering` is (tones, paths), `amplitude` is (paths, columns) and `residual` is (tones, columns)."""

    delay_s: Array
    steering: Array
    inverse_gram: Array
    amplitude: Array
    residual: Array
    cost: Array

    def of(self, link: int, paths: int) -> "Fit":
        """One link's, without its padding."""
        own, whole = (link, slice(paths)), (self.residual[link], self.cost[link])
        inverse = self.inverse_gram[link, :paths, :paths]
        return Fit(self.delay_s[own], self.steering[link, :, :paths], inverse, self.amplitude[own], *whole)


class SparseFit(NamedTuple):
    """Paths with the noise they leave. `evidence` is the log-likelihood less a penalty per path."""

    fit: Fit
    power: Array
    noise: float
    evidence: float

    @property
    def paths(self) -> Paths:
        return Paths.ordered(self.fit.delay_s, self.power)


def amplitudes(tones: Tones, data: Array, delay_s: Array, prior: PathPrior | None = None) -> Fit:
    """Minimise ‖Y − A(τ)X‖² over X. With a prior, the cost is σ² times the negative log-likelihood."""
    steering, flat = tones.steering(delay_s), (*delay_s.shape[:-1], -1)
    adjoint, ridge = steering.conj().mT, np.full(delay_s.shape[-1], RIDGE * tones.energy)
    ridge = ridge + np.asarray(prior.noise)[..., None] / prior.power if prior else ridge
    gram = adjoint @ steering
    gram.reshape(flat)[..., :: delay_s.shape[-1] + 1] += ridge
    inverse = np.linalg.inv(gram)
    amplitude = inverse @ (adjoint @ data)
    residual = data - steering @ amplitude
    cost = np.vecdot(left := residual.reshape(flat), left).real + np.vecdot(ridge, np.vecdot(amplitude, amplitude).real)
    if prior and prior.snapshots:
        cost = cost + prior.snapshots * prior.noise * np.linalg.slogdet(gram / ridge[..., None, :])[1]
    return Fit(delay_s, steering, inverse, amplitude, residual, cost)


def normal_equations(tones: Tones, fit: Fit, prior: PathPrior | None = None) -> tuple[Array, Array]:
    """Re{DᴴP⊥D ⊙ (XXᴴ)ᵀ} and the descent direction, from Kaufman's variable-projection Jacobian."""
    slope = tones.slope * fit.steering
    adjoint = slope.conj().mT
    cross = adjoint @ fit.steering
    solved = cross @ fit.inverse_gram
    curvature = ((adjoint @ slope - solved @ cross.conj().mT) * (fit.amplitude.conj() @ fit.amplitude.mT)).real
    descent = np.vecdot(fit.amplitude, adjoint @ fit.residual).real
    if prior:
        descent -= prior.snapshots * np.asarray(prior.noise)[..., None] * solved.diagonal(0, -2, -1).real
    return curvature, descent
