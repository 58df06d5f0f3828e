"""Levenberg-Marquardt over delays, with the amplitudes projected out.

Every array may have leading axes, of links or of trials. Links with fewer paths are padded with paths of no power.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.model.tones import Tones
from mbrange.model.working.together import batched

# Keeps the normal equations solvable when two delays meet, relative to a path's energy.
RIDGE = 1e-14
# The fit has converged when a step promises less than this much log-likelihood.
TOLERANCE = 0.03
# The longest step, in lobes. Beyond it the linearisation is a guess, and a weak path may hop to the next lobe.
LONGEST_STEP = 0.12
NO_POWER = 1e-60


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


def padded(rows: Sequence[Array], value: float) -> Array:
    """Arrays whose last axes differ in length, as one."""
    whole = np.full((len(rows), *rows[0].shape[:-1], max(row.shape[-1] for row in rows)), value, rows[0].dtype)
    for into, row in zip(whole, rows, strict=True):
        into[..., : row.shape[-1]] = row
    return whole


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


def descended(tones: Tones, data: Array, start_s: Array, iterations: int, prior: PathPrior) -> Fit:
    """Minimise the cost of `amplitudes` over the delays, for each of the links on the first axis."""
    final = fit = amplitudes(tones, data, start_s.copy(), prior)
    links, damping, steps = np.arange(len(data)), np.full(len(data), 1e-3), np.zeros(len(data), int)
    longest_s = LONGEST_STEP / tones.aperture_hz
    while True:
        step_s, promise = _step(tones, fit, prior, damping)
        # Least squares is given no noise. Its cost shows it, spread over no more columns than there are tones.
        enough = TOLERANCE * (prior.noise if prior.snapshots else fit.cost / len(tones) ** 2)
        if not (going := (promise > enough) & (damping <= 1e2) & (steps < iterations)).all():
            for whole, part in zip(final, fit, strict=True):
                whole[links] = part
            if not going.any():
                return final
            fit, prior = Fit(*(part[going] for part in fit)), prior.take(going)
            data, links, damping, steps, step_s = (part[going] for part in (data, links, damping, steps, step_s))
        trial = amplitudes(tones, data, fit.delay_s + np.clip(step_s, -longest_s, longest_s), prior)
        better = trial.cost <= fit.cost
        for new, old in zip(trial, fit, strict=True) if not better.all() else ():
            new[~better] = old[~better]
        fit, steps, damping = trial, steps + better, np.where(better, damping / 30, np.maximum(10 * damping, 1e-2))


def _step(tones: Tones, fit: Fit, prior: PathPrior, damping: Array) -> tuple[Array, Array]:
    """Each link's damped step, and the fall in cost that it promises."""
    curvature, descent = normal_equations(tones, fit, prior)
    diagonal = np.abs(curvature.diagonal(0, 1, 2))
    damped = damping[:, None] * (diagonal + (1e-9 * diagonal.max(1, keepdims=True) + 1e-200))
    step_s = np.linalg.solve(curvature + damped[:, None] * np.eye(damped.shape[1]), descent[..., None])[..., 0]
    return step_s, np.vecdot(step_s, descent)


def fitted_delays(tones: Tones, data: Array, start_s: Array, iterations: int) -> Array:
    """Least squares on (tones, columns)."""
    return _fitted(tones, iterations, (data, start_s))


@batched(late=2)
def _fitted(tones: Tones, iterations: int, items: list[tuple[Array, Array]]) -> list[Array]:
    data, start_s = zip(*items, strict=True)
    free = PathPrior(padded([np.full(len(each), np.inf) for each in start_s], NO_POWER), np.ones(len(items)), 0)
    delay_s = descended(tones, padded(data, 0), padded(start_s, 0), iterations, free).delay_s
    return [own[: len(start)] for own, start in zip(delay_s, start_s, strict=True)]
