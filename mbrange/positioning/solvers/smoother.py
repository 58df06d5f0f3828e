"""The most probable path through a log, from all its rows at once: an iterated smoother with EM.

Each step weighs the rows (the E-step), solves for every state by Gauss-Newton, and learns the models' sizes again
(the M-step). The information matrix is block tridiagonal with a border of biases, so its time is linear in the log.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models import line_of_sight, motion
from mbrange.positioning.models.bias import Bias, BiasPrior
from mbrange.positioning.models.correlated import nearby_mean
from mbrange.positioning.models.error_sizes import learned_sizes
from mbrange.positioning.models.errors import CALIBRATION, FIRST_STD_M, ErrorModel, rate_variance, rate_weight
from mbrange.positioning.solvers.path import Learned, Linear, Path, RowErrors
from mbrange.positioning.solvers.tridiagonal import Chain, solve_chain

# Graduated non-convexity: while the path is rough, every row is that much more uncertain. There is a step for each.
ROUGH_M, FINE_M = (1.0, 1.0, 0.5, 0.5, 0.3, 0.2, 0.1, 0.1, 0.05, 0.02), (0.0,) * 12
# The path is rough while that allowance is this many times the noise.
ROUGH_NOISES = 5
# A step may move a state by about this much, in metres or metres a second, where no row holds it.
STRIDE = 30.0


class Steps(NamedTuple):
    """F and Q⁻¹ of the step to each epoch."""

    carry: Array
    precision: Array


class Posterior(NamedTuple):
    """`chain` is that of the states if the biases were known. `follow` is how far they give way to each bias."""

    state: Array
    chain: Chain
    follow: Array
    bias: Bias


def smooth(path: Path, allowances_m: tuple[float, ...]) -> Path:
    coarse = np.median(np.nan_to_num(path.epochs.rows.std_m, nan=np.inf)) > FIRST_STD_M
    for number, allowance_m in enumerate(allowances_m):
        weight, scale_m = _weighed(path, allowance_m)
        linear, steps = path.linear(scale_m), _steps(path)
        found = _solved(path, linear, steps, weight, allowance_m)
        path = _relearned(
            path, linear, steps, weight, found, rough=allowance_m > ROUGH_NOISES * path.learned.sizes.noise_m
        )
        # Rows with small error bars of their own need no more noise until the path has settled.
        if number % 2 == (allowance_m == 0) and (allowance_m == 0 or coarse):
            sizes = learned_sizes(path.learned.sizes, path.epochs.rows, *path.held_out)
            path = replace(
                path, learned=path.learned._replace(sizes=sizes, bias_prior=BiasPrior.of(path.epochs.rows, sizes))
            )
    return path


def _weighed(path: Path, allowance_m: float) -> tuple[Array, Array]:
    """Each row's weight, and the scale of each end's correlated error."""
    epochs, rows = path.epochs, path.epochs.rows
    # All anchors' rows are laid end to end along the way, far enough apart to tell nothing of each other.
    way_m = np.cumsum(path.moved_m + 100 * epochs.begins)[epochs.of_row]
    along_m = (way_m[:, None] + rows.anchor * (way_m[-1] + 100)).ravel()
    order = np.argsort(along_m, kind="stable")
    along_m, back = along_m[order], np.argsort(order)

    weighed = ErrorModel.of(rows.loosened(allowance_m), path.learned.sizes).weigh(*path.held_out)
    if line_of_sight.is_shown_by(rows):
        evidence = line_of_sight.evidence_of(weighed.nlos_ratio)
        weighed = weighed.with_nlos_odds(line_of_sight.smoothed_odds(along_m, evidence[order])[back])
    weight = weighed.weight
    if path.weight is not None:
        weight = np.sqrt(weight * path.weight)  # damped, since neighbours judge each other
    mean_weight = nearby_mean(along_m, rows.per_end(weight).repeat(rows.ends)[order])[back]
    return weight, path.learned.correlated.scale_m(mean_weight.reshape(rows.anchor.shape))


def _kept(path: Path) -> Array:
    """(epochs, slots): ρ of the step to each epoch."""
    return path.learned.correlated.kept(path.moved_m)[:, None] * ~path.epochs.slots[1]


def _steps(path: Path) -> Steps:
    """Nothing is known beforehand of a clock offset, or of where a track begins."""
    epochs, size = path.epochs, path.state.shape[1]
    carry, precision = np.zeros((2, len(path.state), size, size))
    carry[:, path.moving, path.moving], noise = motion.transition(epochs.step_s, path.noise.density, epochs.rows.axes)
    precision[:, path.moving, path.moving] = np.linalg.inv(noise) * ~epochs.begins[:, None, None]
    errors, kept = np.arange(size)[path.errors], _kept(path)
    carry[:, errors, errors], precision[:, errors, errors] = kept, 1 / (1 - kept**2)
    return Steps(carry, precision)


def _solved(path: Path, linear: Linear, steps: Steps, weight: Array, allowance_m: float) -> Posterior:
    """The normal equations of a change of x, and of b itself. The biases come from their Schur complement."""
    epochs, state, (carry, precision) = path.epochs, path.state[..., None], steps
    force = precision @ (state - carry @ np.roll(state, 1, 0))
    onward = np.roll(-carry.mT @ precision, -1, 0)
    own = precision - onward @ np.roll(carry, -1, 0) + np.eye(state.shape[1]) / STRIDE**2

    correlated_m = np.vecdot(linear.by_state[:, path.errors], path.state[epochs.of_row, path.errors])
    row_sides = np.column_stack([linear.error_m - correlated_m, linear.by_bias])
    weighted = epochs.stacked(weight[:, None] * linear.by_state).mT
    own, sides = own + weighted @ epochs.stacked(linear.by_state), weighted @ epochs.stacked(row_sides)
    sides[..., :1] += np.roll(carry.mT @ force, -1, 0) - force
    _add_rates(path, linear, allowance_m, own, sides)
    chain = solve_chain(own, onward, sides)

    schur = (linear.by_bias.T * weight) @ row_sides - np.tensordot(sides[..., 1:], chain.mean, ([0, 1], [0, 1]))
    bias = Bias.learned(schur[:, 1:], schur[:, 0], path.learned.bias_prior)
    follow = chain.mean[..., 1:]
    return Posterior(path.state + chain.mean[..., 0] - follow @ bias.mean_m, chain, follow, bias)


def _add_rates(path: Path, linear: Linear, allowance_m: float, own: Array, sides: Array) -> None:
    """The rows' range rates, added to the normal equations in place."""
    rows, speeds = path.epochs.rows, slice(path.epochs.rows.axes, path.moving.stop)
    if len(rated := np.flatnonzero(np.isfinite(rows.rate_m_s[:, 0]))):
        at, direction = path.epochs.of_row[rated], linear.by_state[rated, : rows.axes]
        residual_m_s = rows.rate_m_s[rated, 0] - np.vecdot(direction, path.velocity_m_s[at])
        weighted = rate_weight(residual_m_s, rate_variance(rows)[rated] + allowance_m**2)[:, None] * direction
        np.add.at(own[:, speeds, speeds], at, weighted[:, :, None] * direction[:, None])
        np.add.at(sides[:, speeds, 0], at, weighted * residual_m_s[:, None])


def _relearned(path: Path, linear: Linear, steps: Steps, weight: Array, found: Posterior, rough: bool) -> Path:
    epochs, errors, moving, (sizes, correlated, prior, _) = path.epochs, path.errors, path.moving, path.learned
    change = found.state - path.state
    change[:, errors] = found.state[:, errors]
    explained_m = linear.by_state * change[epochs.of_row]
    residual_m = linear.error_m - explained_m.sum(1) - linear.by_bias @ found.bias.mean_m
    correlated_m = explained_m[:, errors].sum(1)
    # Each state's share of the variance of each row's prediction.
    shares = epochs.unstacked(epochs.stacked(linear.by_state) @ found.chain.covariance) * linear.by_state
    held_out = RowErrors.of(residual_m, correlated_m, weight, shares.sum(1), shares[:, errors].sum(1))

    energy, freedom, lagged = _process_noise(found, steps)
    noise = path.noise.learned(energy[:, moving].sum(1), freedom[:, moving].sum(1))
    if rough:  # loosened rows would always favour a stiffer path
        noise = noise.at_least(path.noise)
    elif epochs.rows.axes > 1:
        correlated = correlated.with_share(weight * residual_m @ correlated_m, weight @ shares[:, errors].sum(1))
        correlated = correlated.with_length(_kept(path), energy[:, errors], freedom[:, errors], lagged[:, errors])

    follow, bias = found.follow[:, moving], found.bias
    covariance = CALIBRATION * found.chain.covariance[:, moving, moving] + follow @ bias.covariance @ follow.mT
    return Path(epochs, Learned(sizes, correlated, prior, bias), noise, found.state, held_out, covariance, weight)


def _process_noise(found: Posterior, steps: Steps) -> tuple[Array, Array, Array]:
    """Per step and state, from the posterior of the noise w = x − Fx₋: energy and freedom as in motion.py, and
    E[w·Fx₋]·Q⁻¹.
    """
    (carry, precision), covariance = steps, found.chain.covariance
    predicted = (carry @ np.roll(found.state, 1, 0)[..., None])[..., 0]
    predicted_covariance = carry @ np.roll(covariance, 1, 0) @ carry.mT
    noise, cross = found.state - predicted, carry @ np.roll(found.chain.onward, 1, 0)
    energy, diagonal = noise * (precision @ noise[..., None])[..., 0], precision.diagonal(0, 1, 2)
    freedom = (diagonal > 0) - np.vecdot(precision, covariance + predicted_covariance - cross - cross.mT)
    return energy, freedom, diagonal * (noise * predicted + (cross - predicted_covariance).diagonal(0, 1, 2))
