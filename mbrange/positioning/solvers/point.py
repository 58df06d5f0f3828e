"""The most probable position from one round's rows, by iteratively reweighted least squares (IRLS) from many starts.

Rows have the shape (points, rows). Each point is solved on its own, and the batch is only for speed.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models.errors import ErrorModel, Sizes
from mbrange.positioning.models.geometry import plane_of
from mbrange.positioning.models.measurements import Measurements
from mbrange.positioning.solvers.starts import starts

# So many of the starts are followed, and the covariance is taken from so many samples.
CANDIDATES, SAMPLES = 8, 96
# A descent ends after so many steps, or at a step this short: roughly for all candidates, then finely for the best.
ROUGH, FINE = (7, 1e-3), (20, 1e-5)
# Without error bars, each point tries these and keeps the one that explains its rows best.
TRIED_STDS_M = (0.01, 0.05, 0.25)
# A second solution counts if it is this far off, in metres and in error bars, and within these log-odds.
RIVAL_M, RIVAL_STDS, RIVAL_ODDS = 0.3, 4.0, 2.0


@dataclass(frozen=True, eq=False)
class Solution:
    """Per point. `state` is the position, and then any clock offset. `cost` is −log evidence.

    A point has a `rival` if a second solution fits about as well. It is `outside` if its distance is left open.
    """

    state: Array
    covariance: Array
    residual_m: Array
    jacobian: Array
    weight: Array
    inlier: Array
    cost: Array
    rival: Array
    outside: Array

    @property
    def gain(self) -> Array:
        """(points, unknowns, rows): how far the state moves for an error of 1 m in each row."""
        return np.linalg.solve(*_normal(self.weight, self.jacobian))

    def held_out(self) -> tuple[Array, Array]:
        """Each row's residual from what the point's other rows predict, and the variance of that prediction."""
        solved = np.linalg.solve(_normal(self.weight, self.jacobian)[0], self.jacobian.mT)
        variance = np.vecdot(self.jacobian, solved.mT)
        kept = (1 - self.weight * variance).clip(1e-3)
        return self.residual_m / kept, variance / kept

    def eliminated(self, jacobian: Array) -> tuple[Array, Array]:
        """The normal equations of further unknowns that the points share: the Schur complement of their states."""
        left = jacobian - self.jacobian @ (self.gain @ jacobian)
        weighted = left * (self.weight * ~self.rival[:, None])[..., None]
        return (weighted.mT @ left).sum(0), np.einsum("prk,pr->k", weighted, self.residual_m)


def solve(rows: Measurements, sizes: Sizes | None = None, plain: bool = False) -> Solution:
    """`sizes` are the log's, if it was long enough to show them. `plain` is least squares."""
    unrated, each = np.isnan(rows.std_m), rows[:, None]
    if plain:
        return _solve(rows, ErrorModel.least_squares(each), True)
    if sizes or not unrated.any():
        model = ErrorModel.of(each, sizes or Sizes())
        found = _solve(rows, model, False)
        return replace(found, covariance=_sampled_covariance(each, model, found)) if sizes else found
    checked = unrated.shape[1] > rows.axes + rows.clocked
    tried_m = TRIED_STDS_M if checked else TRIED_STDS_M[-1:]
    tried = [solve(replace(rows, std_m=np.where(unrated, std_m, rows.std_m))) for std_m in tried_m]
    best = np.argmin([one.cost for one in tried], axis=0), np.arange(len(unrated))
    return Solution(*(np.array([getattr(one, field.name) for one in tried])[best] for field in fields(Solution)))


def _solve(rows: Measurements, model: ErrorModel, plain: bool) -> Solution:
    """States have the shape (points, candidates, unknowns) here."""
    points, axes, state, rows = np.arange(len(rows.value_m))[:, None], rows.axes, starts(rows), rows[:, None]
    first_cost = model.weigh(rows.residuals(state[:, :, None])[0]).cost.sum(-1)
    state = _descend(rows, model, state[points, np.argsort(first_cost)[:, :CANDIDATES]], *ROUGH)
    likeliest = state[points, _evaluate(rows, model, state, plain)[0].argmin(1)[:, None]]
    both = np.hstack([likeliest, _mirrored(rows, model, likeliest)])
    state = np.hstack([_descend(rows, model, both, *FINE), state])

    cost, information = _evaluate(rows, model, state, plain)
    cost[:, 2:] += 0.5  # an early stop must clearly beat a converged one
    best = points, cost.argmin(1)[:, None]
    residual_m, jacobian = rows.residuals(state[best][:, :, None])
    weight, inlier = model.weigh(residual_m).weight, model.inliers(residual_m)
    spare = residual_m.shape[-1] - state.shape[-1]
    misfit = (weight * residual_m**2).sum(-1) / max(spare, 1)
    # Least squares learns the scale from its residuals, if it has any. Error bars are only ever widened by them.
    scale = np.maximum(misfit, 1.0 if not plain else 1e-12 if spare else TRIED_STDS_M[-1] ** 2)
    covariance = np.linalg.inv(information[best]) * scale[..., None, None]

    apart_m = (state - state[best])[..., :axes]
    score = np.vecdot(apart_m, np.linalg.solve(covariance[..., :axes, :axes], apart_m[..., None])[..., 0])
    far = (np.vecdot(apart_m, apart_m) > RIVAL_M**2) & (score > RIVAL_STDS**2)
    odds = (cost - cost[best]) / (np.maximum(scale, TRIED_STDS_M[0] ** 2) if plain else 1)
    rival = (far & (odds < RIVAL_ODDS)).any(1, keepdims=True)
    plane = plane_of(rows, inlier)
    outside = plane.is_outside(state[best][..., :axes], covariance[..., :axes, :axes]) & (not rows.are_ranges)
    parts = (state[best], covariance, residual_m, jacobian, weight, inlier, cost[best], rival, outside)
    return Solution(*(part[:, 0] for part in parts))


def _sampled_covariance(rows: Measurements, model: ErrorModel, found: Solution) -> Array:
    """The posterior's second moment round its mode, by importance sampling.

    Under a mixture the mode is a narrow peak on a broad base, so Laplace's approximation would promise too much.
    """
    average = np.linalg.inv(_normal(np.minimum(found.weight, model.information[:, 0]), found.jacobian)[0])
    draws = np.random.default_rng(0).normal(size=(SAMPLES // 2, average.shape[-1]))
    draws = np.vstack([draws, -draws])
    offset_m = 2 * draws @ np.linalg.cholesky(average).mT
    cost = model.weigh(rows.residuals((found.state[:, None] + offset_m)[:, :, None])[0]).cost.sum(-1)
    odds = np.vecdot(draws, draws) / 2 - cost
    share = np.exp(odds - odds.max(1, keepdims=True))
    moment = (offset_m * share[..., None]).mT @ offset_m / share.sum(1)[:, None, None]
    return moment + found.covariance / 4  # which keeps it from collapsing where one sample has all the weight


def _normal(weight: Array, jacobian: Array) -> tuple[Array, Array]:
    """JᵀWJ and JᵀW."""
    weighted = (jacobian * weight[..., None]).mT
    information = weighted @ jacobian
    return information + 1e-9 * weight.max(-1)[..., None, None] * np.eye(jacobian.shape[-1]), weighted


def _evaluate(rows: Measurements, model: ErrorModel, state: Array, plain: bool) -> tuple[Array, Array]:
    """−log evidence by Laplace's method, since a sharp solution holds less probability than its height suggests."""
    residual_m, jacobian = rows.residuals(state[:, :, None])
    weighed = model.weigh(residual_m)
    cost, information = weighed.cost, _normal(weighed.weight, jacobian)[0]
    if plain:
        return cost.sum(-1), information
    return cost.sum(-1) + 0.5 * np.linalg.slogdet(information + np.eye(state.shape[-1]))[1], information


def _descend(rows: Measurements, model: ErrorModel, start: Array, steps: int, settled_m: float) -> Array:
    """Reweighted Gauss-Newton. A candidate whose step made things worse goes back and tries a shorter one."""
    _, candidates, unknowns = start.shape
    kept = start.reshape(-1, 1, unknowns).copy()
    kept_cost, next_m = np.full(len(kept), np.inf), np.zeros_like(kept)
    moving = np.arange(len(kept))
    for _ in range(steps):
        state = kept[moving] + next_m[moving]
        residual_m, jacobian = rows[moving // candidates].residuals(state[:, :, None])
        weighed = model.take(moving // candidates).weigh(residual_m)
        information, weighted = _normal(weighed.weight, jacobian)
        step_m = np.linalg.solve(information, weighted @ residual_m[..., None])[..., 0]
        step_m /= np.maximum(np.linalg.norm(step_m, axis=-1, keepdims=True) / 2, 1)
        cost = weighed.cost.sum((1, 2))
        better = cost <= kept_cost[moving]
        next_m[moving] /= 3
        moved = moving[better]
        kept_cost[moved], kept[moved], next_m[moved] = cost[better], state[better], step_m[better]
        moving = moving[np.abs(next_m[moving]).max((1, 2)) > settled_m]
        if not len(moving):
            break
    return kept.reshape(start.shape)


def _mirrored(rows: Measurements, model: ErrorModel, state: Array) -> Array:
    """The position reflected in the line, or plane, that the anchors it trusts lie closest to."""
    plane = plane_of(rows, model.inliers(rows.residuals(state[:, :, None])[0]))
    return np.concatenate([plane.mirrored(state[..., : rows.axes]), state[..., rows.axes :]], -1)
