"""Levenberg-Marquardt over delays, with the amplitudes projected out."""

from dataclasses import dataclass

import numpy as np

from mbrange.model.link import Array
from mbrange.model.tones import Tones

# Keeps the normal equations solvable when two delays meet, relative to a path's energy.
RIDGE = 1e-14
# The fit has converged when a step promises less than this share of the cost, or this much log-likelihood.
TOLERANCE = 1e-5
LIKELIHOOD_TOLERANCE = 0.03
# The longest step, in lobes. Beyond it the linearisation is a guess, and a weak path may hop to the next lobe.
LONGEST_STEP = 0.12


@dataclass(frozen=True, eq=False)
class Prior:
    """Uncorrelated Gaussian amplitudes. With it, least squares becomes stochastic maximum likelihood."""

    power: Array
    noise: float
    snapshots: int


@dataclass(frozen=True, eq=False)
class Fit:
    """`amplitude` is (paths, columns); `residual` is (tones, columns)."""

    delay_s: Array
    steering: Array
    inverse_gram: Array
    amplitude: Array
    residual: Array
    cost: float


def amplitudes(tones: Tones, data: Array, delay_s: Array, prior: Prior | None = None) -> Fit:
    """Minimise ‖Y − A(τ)X‖² over X. With a prior, the cost is σ² times the negative log-likelihood."""
    steering = tones.steering(delay_s)
    adjoint = steering.conj().T
    ridge = RIDGE * tones.energy + (prior.noise / prior.power if prior else np.zeros(len(delay_s)))
    gram = adjoint @ steering
    gram.flat[:: len(gram) + 1] += ridge
    inverse = np.linalg.inv(gram)
    amplitude = inverse @ (adjoint @ data)
    residual = data - steering @ amplitude
    cost = np.vdot(residual, residual).real + np.vdot(amplitude, ridge[:, None] * amplitude).real
    if prior:
        cost += prior.snapshots * prior.noise * np.linalg.slogdet(gram / ridge)[1]
    return Fit(delay_s, steering, inverse, amplitude, residual, float(cost))


def costs(tones: Tones, data: Array, delays_s: Array, prior: Prior) -> Array:
    """The cost of `amplitudes` for each row of delays, at once."""
    adjoint = tones.steering(delays_s.ravel()).conj().T.reshape(*delays_s.shape, -1)
    ridge = RIDGE * tones.energy + prior.noise / prior.power
    gram = adjoint @ adjoint.conj().mT + np.diag(ridge)
    seen = adjoint @ data
    explained = np.vecdot(seen, np.linalg.solve(gram, seen)).real.sum(1)
    return np.vdot(data, data).real - explained + prior.snapshots * prior.noise * np.linalg.slogdet(gram / ridge)[1]


def normal_equations(tones: Tones, fit: Fit, prior: Prior | None = None) -> tuple[Array, Array]:
    """Re{DᴴP⊥D ⊙ (XXᴴ)ᵀ} and the descent direction, from Kaufman's variable-projection Jacobian."""
    slope = tones.slope * fit.steering
    adjoint = slope.conj().T
    cross = adjoint @ fit.steering
    solved = cross @ fit.inverse_gram
    conjugate = fit.amplitude.conj()
    curvature = ((adjoint @ slope - solved @ cross.conj().T) * (conjugate @ fit.amplitude.T)).real
    descent = ((adjoint @ fit.residual) * conjugate).real.sum(1)
    if prior:
        descent -= prior.snapshots * prior.noise * solved.diagonal().real
    return curvature, descent


def fit_delays(tones: Tones, data: Array, start_s: Array, iterations: int, prior: Prior | None = None) -> Fit:
    """Minimise the cost of `amplitudes` over the delays, from `start_s`."""
    fit, damping = amplitudes(tones, data, start_s, prior), 1e-3
    longest_s = LONGEST_STEP / tones.aperture_hz
    for _ in range(iterations):
        curvature, descent = normal_equations(tones, fit, prior)
        diagonal = np.abs(curvature.diagonal())
        scale = np.diag(diagonal + 1e-9 * diagonal.max() + 1e-200)
        enough = LIKELIHOOD_TOLERANCE * prior.noise if prior else TOLERANCE * fit.cost
        while True:
            step_s = np.linalg.solve(curvature + damping * scale, descent)
            if step_s @ descent <= enough or damping > 1e2:
                return fit
            trial = amplitudes(tones, data, fit.delay_s + step_s.clip(-longest_s, longest_s), prior)
            if trial.cost <= fit.cost:
                break
            damping = max(10 * damping, 1e-2)
        fit, damping = trial, damping / 30
    return fit
