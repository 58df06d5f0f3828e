"""Multilateration of many points at once. Each is solved on its own; the batch is only for speed."""

from dataclasses import dataclass, fields, replace
from itertools import combinations, islice

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.errors.range_errors import ErrorModel, Sizes

MAX_SUBSETS = 120
CANDIDATES = 8
SAMPLES = 96
# A descent ends after so many steps, or at a step this short: roughly for all candidates, then finely for the best.
ROUGH = (7, 1e-3)
FINE = (20, 1e-6)
# Without error bars, each point tries these and keeps the one that explains its ranges best.
TRIED_STDS_M = (0.01, 0.05, 0.25)
# A second solution counts if it is this far off, in metres and in error bars, and within these log-odds.
RIVAL_M = 0.3
RIVAL_STDS = 4.0
RIVAL_ODDS = 2.0


@dataclass(frozen=True, eq=False)
class Geometry:
    """Per point and anchor. `drop_m` is the height between anchor and node that a 2-D solution leaves out."""

    anchors_m: Array
    drop_m: Array
    range_m: Array

    def take(self, points: Array) -> "Geometry":
        return Geometry(self.anchors_m[points], self.drop_m[points], self.range_m[points])

    def excess(self, position_m: Array) -> tuple[Array, Array]:
        """Measured less predicted range, and its gradient, for (points, candidates, dimensions) positions."""
        arm_m = position_m[:, :, None] - self.anchors_m[:, None]
        distance_m = np.sqrt(np.vecdot(arm_m, arm_m) + self.drop_m[:, None] ** 2 + 1e-18)
        return self.range_m[:, None] - distance_m, arm_m / distance_m[..., None]


@dataclass(frozen=True, eq=False)
class Solution:
    """Per point. `sound` marks the ranges that were not rejected; `cost` is −log evidence."""

    position_m: Array
    covariance: Array
    excess_m: Array
    direction: Array
    weight: Array
    sound: Array
    cost: Array
    rival: Array

    def sensitivity(self, shared: float) -> Array:
        """The covariance that an error of 1 m on each range would add, with `shared` times that on all alike."""
        gain = np.linalg.solve(*_normal(self.weight, self.direction))
        shift = shared * gain.sum(-1, keepdims=True)
        return gain @ gain.mT + shift @ shift.mT

    def held_out(self) -> tuple[Array, Array]:
        """Each range's excess over what the point's other ranges predict, and the variance of that prediction."""
        solved = np.linalg.solve(_normal(self.weight, self.direction)[0], self.direction.mT)
        variance = np.vecdot(self.direction, solved.mT)
        kept = (1 - self.weight * variance).clip(1e-3)
        return self.excess_m / kept, variance / kept


def solve(geometry: Geometry, std_m: Array, warned: Array, sizes: Sizes | None = None, plain: bool = False) -> Solution:
    """`std_m` is NaN where a range has no error bar. `sizes` are the log's, if it was long enough to show them."""
    if plain:
        return _solve(geometry, ErrorModel.plain(std_m.shape), True)
    unknown = np.isnan(std_m)
    if sizes or not unknown.any():
        model = ErrorModel.of(std_m, warned, geometry.range_m, sizes or Sizes())
        found = _solve(geometry, model, False)
        return replace(found, covariance=_spread(geometry, model, found)) if sizes else found
    tried = [solve(geometry, np.where(unknown, each, std_m), warned) for each in TRIED_STDS_M]
    best = np.argmin([each.cost for each in tried], axis=0), np.arange(len(std_m))
    return Solution(*(np.array([getattr(each, field.name) for each in tried])[best] for field in fields(Solution)))


def _solve(geometry: Geometry, model: ErrorModel, plain: bool) -> Solution:
    points = np.arange(len(geometry.range_m))[:, None]
    starts_m = _intersections(geometry)
    starts_m = starts_m[points, np.argsort(model.judge(geometry.excess(starts_m)[0])[0].sum(-1))[:, :CANDIDATES]]
    found_m = _descend(geometry, model, starts_m, *ROUGH)
    cost = _evaluate(geometry, model, found_m, plain)[0]
    best_m = found_m[points, cost.argmin(1)[:, None]]
    last_m = _descend(geometry, model, np.hstack([best_m, _mirrored(geometry, model, best_m)]), *FINE)
    found_m = np.hstack([last_m, found_m])

    cost, information = _evaluate(geometry, model, found_m, plain)
    cost[:, 2:] += 0.5  # an early stop must clearly beat a converged one
    best = points, cost.argmin(1)[:, None]
    excess_m, direction = geometry.excess(found_m[best])
    _, weight, sound = model.judge(excess_m)
    spare = max(excess_m.shape[-1] - found_m.shape[-1], 1)
    misfit = (weight * excess_m**2).sum(-1) / spare
    # Least squares learns the scale from its residual; error bars are only ever widened by it.
    scale = np.maximum(misfit, 1e-12 if plain else 1.0)
    information = information[best] / scale[..., None, None]

    apart_m = found_m - found_m[best]
    far = (np.vecdot(apart_m, apart_m) > RIVAL_M**2) & (
        np.vecdot(apart_m, (information @ apart_m[..., None])[..., 0]) > RIVAL_STDS**2
    )
    odds = (cost - cost[best]) / (np.maximum(scale, TRIED_STDS_M[0] ** 2) if plain else 1)
    parts = (found_m[best], np.linalg.inv(information), excess_m, direction, weight, sound, cost[best])
    return Solution(*(part[:, 0] for part in parts), rival=(far & (odds < RIVAL_ODDS)).any(1))  # type: ignore[misc]


def _spread(geometry: Geometry, model: ErrorModel, found: Solution) -> Array:
    """The second moment of each point's probability round its peak, by importance sampling.

    A fit puts itself where some ranges happen to agree, so the curvature there promises too much.
    """
    average = np.linalg.inv(_normal(np.minimum(found.weight, model.most_weight[:, 0]), found.direction)[0])
    draws = np.random.default_rng(0).normal(size=(SAMPLES // 2, average.shape[-1]))
    draws = np.vstack([draws, -draws])
    offset_m = 2 * draws @ np.linalg.cholesky(average).mT
    cost = model.judge(geometry.excess(found.position_m[:, None] + offset_m)[0])[0].sum(-1)
    odds = np.vecdot(draws, draws) / 2 - cost
    share = np.exp(odds - odds.max(1, keepdims=True))
    moment = (offset_m * share[..., None]).mT @ offset_m / share.sum(1)[:, None, None]
    return moment + found.covariance / 4  # which keeps it from collapsing where one sample has all the weight


def _normal(weight: Array, direction: Array) -> tuple[Array, Array]:
    weighted = (direction * weight[..., None]).mT
    information = weighted @ direction
    return information + 1e-9 * weight.max(-1)[..., None, None] * np.eye(direction.shape[-1]), weighted


def _evaluate(geometry: Geometry, model: ErrorModel, position_m: Array, plain: bool) -> tuple[Array, Array]:
    """The cost counts a solution's width too: a sharp one holds less probability than its height suggests."""
    excess_m, direction = geometry.excess(position_m)
    cost, weight, _ = model.judge(excess_m)
    information = _normal(weight, direction)[0]
    if plain:
        return cost.sum(-1), information
    return cost.sum(-1) + 0.5 * np.linalg.slogdet(information + np.eye(position_m.shape[-1]))[1], information


def _descend(geometry: Geometry, model: ErrorModel, start_m: Array, steps: int, settled_m: float) -> Array:
    """Reweighted Gauss-Newton. A candidate whose step made things worse goes back and tries a shorter one."""
    _, candidates, dimensions = start_m.shape
    kept_m = start_m.reshape(-1, 1, dimensions).copy()
    kept_cost, next_m = np.full(len(kept_m), np.inf), np.zeros_like(kept_m)
    moving = np.arange(len(kept_m))
    for _ in range(steps):
        position_m = kept_m[moving] + next_m[moving]
        excess_m, direction = geometry.take(moving // candidates).excess(position_m)
        costs, weight, _ = model.take(moving // candidates).judge(excess_m)
        information, weighted = _normal(weight, direction)
        step_m = np.linalg.solve(information, weighted @ excess_m[..., None])[..., 0]
        step_m /= np.maximum(np.linalg.norm(step_m, axis=-1, keepdims=True) / 2, 1)
        cost = costs.sum((1, 2))
        better = cost <= kept_cost[moving]
        next_m[moving] /= 3
        moved = moving[better]
        kept_cost[moved], kept_m[moved], next_m[moved] = cost[better], position_m[better], step_m[better]
        moving = moving[np.abs(next_m[moving]).max((1, 2)) > settled_m]
        if not len(moving):
            break
    return kept_m.reshape(start_m.shape)


def _intersections(geometry: Geometry) -> Array:
    """Both points where the circles of two anchors, or the spheres of three, meet or come closest."""
    _, count, dimensions = geometry.anchors_m.shape
    subsets = np.array(list(islice(combinations(range(count), dimensions), 50_000)))
    if len(subsets) > MAX_SUBSETS:
        subsets = np.random.default_rng(0).permutation(subsets)[:MAX_SUBSETS]
    centres_m = geometry.anchors_m[:, subsets]
    squares = (geometry.range_m**2 - geometry.drop_m**2).clip(0)[:, subsets]
    edges_m = centres_m[:, :, 1:] - centres_m[:, :, :1]
    along = (squares[..., :1] - squares[..., 1:] + np.vecdot(edges_m, edges_m)) / 2
    gram = edges_m @ edges_m.mT + 1e-6 * np.eye(dimensions - 1)
    foot_m = (edges_m.mT @ np.linalg.solve(gram, along[..., None]))[..., 0]
    normal = edges_m[..., 0, ::-1] * [1, -1] if dimensions == 2 else np.cross(edges_m[..., 0, :], edges_m[..., 1, :])
    normal = normal / np.linalg.norm(normal, axis=-1, keepdims=True).clip(1e-12)
    rise_m = normal * np.sqrt((squares[..., 0] - np.vecdot(foot_m, foot_m)).clip(1e-4))[..., None]
    return np.hstack([centres_m[:, :, 0] + foot_m + rise_m, centres_m[:, :, 0] + foot_m - rise_m])


def _mirrored(geometry: Geometry, model: ErrorModel, position_m: Array) -> Array:
    """The position reflected in the line, or plane, that the anchors it trusts lie closest to."""
    sound = model.judge(geometry.excess(position_m)[0])[2].mT + 1e-9
    middle_m = (sound * geometry.anchors_m).sum(1, keepdims=True) / sound.sum(1, keepdims=True)
    spread_m = geometry.anchors_m - middle_m
    normal = np.linalg.eigh((sound * spread_m).mT @ spread_m)[1][:, None, :, 0]
    return position_m - 2 * np.vecdot(position_m - middle_m, normal)[..., None] * normal
