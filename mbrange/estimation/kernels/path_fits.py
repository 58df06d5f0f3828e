"""The nearest best delays of specular paths, by Levenberg-Marquardt. Links with fewer paths get some of no power."""

from collections.abc import Sequence

import numpy as np

from mbrange.estimation.models.specular_paths import (
    PATH_PENALTY,
    Fit,
    PathPrior,
    SparseFit,
    amplitudes,
    normal_equations,
)
from mbrange.estimation.result import Paths
from mbrange.estimation.signal.channel import Channel
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power
from mbrange.model.working.together import batched

# The fit has converged when a step promises less than this much log-likelihood.
TOLERANCE = 0.03
# The longest step, in lobes. Beyond it the linearisation is a guess, and a weak path may hop to the next lobe.
LONGEST_STEP = 0.12
NO_POWER = 1e-60


def plain_cost(tones: Tones, data: Array, delay_s: Array, prior: PathPrior | None = None) -> float:
    """The least squares that paths at these delays leave; or with a prior, their negative log-likelihood."""
    steering = tones.steering(delay_s)
    if prior is None:
        return float(np.linalg.lstsq(steering, data)[1].sum())
    covariance = (steering * prior.power) @ steering.conj().T + prior.noise * np.eye(len(tones))
    misfit = np.vdot(data, np.linalg.solve(covariance, data)).real
    return float(misfit + prior.snapshots * np.linalg.slogdet(covariance)[1])


def plain_delays(tones: Tones, data: Array, start_s: Array, prior: PathPrior | None = None) -> Array:
    """What `fitted_delays` finds; or with a prior, what `settle` does."""
    from scipy.optimize import minimize

    return 1e-9 * minimize(lambda ns: plain_cost(tones, data, 1e-9 * ns, prior), 1e9 * start_s, method="Nelder-Mead").x


def fitted_delays(tones: Tones, data: Array, start_s: Array, iterations: int) -> Array:
    """Least squares on (tones, columns)."""
    return _fitted(tones, iterations, (data, start_s))


def settle(channel: Channel, paths: Paths, iterations: int = 10, rounds: int = 2) -> SparseFit:
    """Climb to the nearest maximum in delays, powers and noise."""
    least_noise = channel.noise if channel.noise_known else channel.noise_floor
    item = channel.columns, paths.delay_s, paths.power, channel.noise, least_noise
    return _settled(channel.tones, channel.snapshots, iterations, rounds, item)


@batched(late=2)
def _fitted(tones: Tones, iterations: int, items: list[tuple[Array, Array]]) -> list[Array]:
    data, start_s = zip(*items, strict=True)
    free = PathPrior(_padded([np.full(len(each), np.inf) for each in start_s], NO_POWER), np.ones(len(items)), 0)
    delay_s = _descended(tones, _padded(data, 0), _padded(start_s, 0), iterations, free).delay_s
    return [own[: len(start)] for own, start in zip(delay_s, start_s, strict=True)]


@batched(late=2)
def _settled(
    tones: Tones, snapshots: int, iterations: int, rounds: int, items: list[tuple[Array, Array, Array, float, float]]
) -> list[SparseFit]:
    """Arrays are (links, paths)."""
    columns, starts_s, powers, noises, least_noise = zip(*items, strict=True)
    data, delay_s, count = np.array(columns), _padded(starts_s, 0), np.array([len(each) for each in starts_s])
    real, noise = np.arange(count.max()) < count[:, None], np.array(noises)
    strength = np.maximum(_padded(powers, 0), 1e-3 * noise[:, None] / tones.energy)
    for _ in range(rounds):
        fit = _descended(
            tones, data, delay_s, iterations, PathPrior(np.where(real, strength, NO_POWER), noise, snapshots)
        )
        strength = power(fit.amplitude).sum(2) / snapshots + noise[:, None] * fit.inverse_gram.diagonal(0, 1, 2).real
        left = np.vecdot(fit.residual, fit.residual).real.sum(1) / (snapshots * np.maximum(len(tones) - count, 1))
        delay_s, noise = fit.delay_s, np.maximum(left, least_noise)
    fit = amplitudes(tones, data, delay_s, PathPrior(np.where(real, strength, NO_POWER), noise, snapshots))
    evidence = -fit.cost / noise - snapshots * len(tones) * np.log(noise) - PATH_PENALTY * count
    return [
        SparseFit(fit.of(link, paths), strength[link, :paths], float(noise[link]), float(evidence[link]))
        for link, paths in enumerate(count.tolist())
    ]


def _descended(tones: Tones, data: Array, start_s: Array, iterations: int, prior: PathPrior) -> Fit:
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


def _padded(rows: Sequence[Array], value: float) -> Array:
    """Arrays whose last axes differ in length, as one."""
    whole = np.full((len(rows), *rows[0].shape[:-1], max(row.shape[-1] for row in rows)), value, rows[0].dtype)
    for into, row in zip(whole, rows, strict=True):
        into[..., : row.shape[-1]] = row
    return whole
