"""The places of all nodes that suit a network best, under the error model of models/errors.py.

    range = √(distance on the floor² + drop² + lift) + bias

`lift` is the square of a height between the walk and the anchors that nobody stated. Each step eliminates the stops,
which are tied only to anchors, so its time is linear in the length of the walk.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array, issparse

from mbrange.model.link import Array
from mbrange.model.working.batches import batches
from mbrange.positioning.models.errors import ErrorModel, Sizes
from mbrange.positioning.models.measurements import Measurements, distance
from mbrange.positioning.solvers.point import solve
from mbrange.positioning.survey.network import Network

# How well the distance between two known anchors is taken to be known.
TAPE_M = 0.005
# The lenient cost of a range that is too long, against one that is as much too short.
LONG_SIDE = 0.3
# What the ranges do not fix gets an error bar of about this.
FREE_M = 1000.0
# A descent ends when a step gains less log-likelihood than this.
SETTLED = 0.01
# Up to this size, products of dense matrices are several times quicker than those of sparse ones.
DENSE_VALUES = 300_000


@dataclass(frozen=True, eq=False)
class Fit:
    """`place_m` is (nodes, axes). `shared` holds the bias and the lift, and `shared_std` their prior sizes.
    `noise_m` adds to each range's own error bar.

    While the places are rough, the error model would lock on to whichever ranges happen to agree. With an
    `allowance_m`, a range instead costs the size of its residual, rounded off within that much, and less if it is long.
    """

    network: Network
    place_m: Array
    shared: Array
    shared_std: Array
    noise_m: float
    allowance_m: float = 0.0

    @property
    def anchors_m(self) -> Array:
        return self.place_m[: self.network.anchors]

    @cached_property
    def rows(self) -> Measurements:
        """Each link as a range from its far end, less the bias."""
        links = self.network
        range_m, drop_m = (
            links.range_m - self.shared[0] * ~links.taped,
            np.sqrt(links.drop_m**2 + self.shared[1] * links.walked + 1e-8),
        )
        return Measurements.of_ranges(range_m, links.std_m, links.warned, links.far, self.place_m[links.far], drop_m)

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """Each link's length and direction."""
        return distance(self.place_m[self.network.near] - self.rows.place_m[:, 0], self.rows.drop_m[:, 0])

    @cached_property
    def residual_m(self) -> Array:
        return self.rows.value_m - self.spans[0]

    @cached_property
    def model(self) -> ErrorModel:
        return ErrorModel.of(self.rows, Sizes(self.noise_m))

    @cached_property
    def weighed(self) -> tuple[Array, Array]:
        """Each link's cost and weight."""
        if self.allowance_m:
            side, size = np.where(self.residual_m > 0, LONG_SIDE, 1), np.hypot(self.residual_m / self.allowance_m, 1)
            cost, weight = side * (size - 1), side / (size * self.allowance_m**2)
        else:
            cost, weight = (weighed := self.model.weigh(self.residual_m)).cost, weighed.weight
        tape, taped = 1 / (TAPE_M**2 + self.allowance_m**2), self.network.taped
        return np.where(taped, tape * self.residual_m**2 / 2, cost), np.where(taped, tape, weight)

    @cached_property
    def inlier(self) -> Array:
        return self.model.inliers(self.residual_m) | self.network.taped

    @property
    def cost(self) -> float:
        return float(self.weighed[0].sum() + np.square(self.shared / self.shared_std).sum() / 2)

    @cached_property
    def surprise(self) -> float:
        """The negative log evidence, by Laplace's method. Unlike the cost, it can compare fits of different noise."""
        equations, frame = Equations(self, self.weighed[1]), 3 * (self.network.axes - 1)  # its shifts and turns
        shape = np.log(np.linalg.eigvalsh(equations.information)[frame:].clip(FREE_M**-2)).sum()
        return float(self.cost + (shape - np.linalg.slogdet(equations.within_stops.data)[1].sum()) / 2)


class Equations:
    """The fit made linear. The unknowns are each anchor's place, and then the bias and the lift."""

    def __init__(self, fit: Fit, weight: Array, damping: float = 0.0) -> None:
        links, axes, (distance_m, direction) = fit.network, fit.network.axes, fit.spans
        walked, count, stops = links.walked, len(direction), links.nodes - links.anchors
        shared = np.column_stack([~links.taped, walked / (2 * distance_m)])
        parts = [(axes * links.far, -direction), (axes * links.near * ~walked, direction * ~walked[:, None])]
        self.by_anchors = _gradient([*parts, (np.full(count, axes * links.anchors), shared)], axes * links.anchors + 2)
        self.by_stops = _gradient(
            [(axes * (links.near - links.anchors) * walked, direction * walked[:, None])], axes * max(stops, 1)
        )

        hold = damping * links.per_node(weight) + FREE_M**-2
        blocks = np.zeros((max(stops, 1), axes, axes)) + np.eye(axes) * (
            hold[links.anchors :, None, None] if stops else 1
        )
        products = weight[:, None, None] * direction[:, :, None] * direction[:, None]
        np.add.at(blocks, links.near[walked] - links.anchors, products[walked])
        self.within_stops = bsr_array((np.linalg.inv(blocks), np.arange(len(blocks)), np.arange(len(blocks) + 1)))

        small = math.prod(self.by_anchors.shape) <= DENSE_VALUES
        weighted = self.by_anchors.toarray() * weight[:, None] if small else (self.by_anchors * weight[:, None]).tocsr()
        cross = self.by_stops.T @ weighted
        self.follow = self.within_stops @ cross  # how far the stops give way when an unknown moves
        prior = np.append(hold[: links.anchors].repeat(axes), fit.shared_std**-2)
        self.information = _dense(self.by_anchors.T @ weighted - cross.T @ self.follow) + np.diag(prior)

    def pull(self, force: Array | csr_array) -> Array:
        """What a force on each link does to the unknowns, once the stops have given way."""
        return _dense(self.by_anchors.T @ force - self.follow.T @ (self.by_stops.T @ force))

    def variance(self, links: Array) -> Array:
        """Of the ranges that the fit predicts for these links."""
        by_stops = self.by_stops[links]
        left = _dense(self.by_anchors[links] - by_stops @ self.follow)
        own = (by_stops @ self.within_stops).multiply(by_stops).sum(1)
        return (own + np.vecdot(left, np.linalg.solve(self.information, left.T).T)).clip(0)


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if issparse(matrix) else matrix)


def _gradient(parts: list[tuple[Array, Array]], unknowns: int) -> csr_array:
    """A row for each link. Each part gives every link some slopes, and the column at which they begin."""
    columns = np.hstack([first[:, None] + np.arange(slope.shape[1]) for first, slope in parts])
    slopes = np.hstack([slope for _, slope in parts])
    starts = np.arange(0, slopes.size + 1, slopes.shape[1])
    return csr_array((slopes.ravel(), columns.ravel(), starts), (len(slopes), unknowns))


def descended(fit: Fit, steps: int) -> Fit:
    """Reweighted least squares, damped in the manner of Levenberg and Marquardt."""
    damping = 1e-4
    for _ in range(steps):
        weight = fit.weighed[1]
        equations, force = Equations(fit, weight, damping), weight * fit.residual_m
        pull = equations.pull(force)
        pull[-2:] -= fit.shared / fit.shared_std**2
        step = np.linalg.solve(equations.information, pull)
        stops = equations.within_stops @ (equations.by_stops.T @ force) - equations.follow @ step
        moves_m = np.append(step[:-2], stops).reshape(-1, fit.network.axes)[: len(fit.place_m)]
        trial = replace(fit, place_m=fit.place_m + moves_m, shared=(fit.shared + step[-2:]).clip([-np.inf, 0]))
        if (gain := fit.cost - trial.cost) >= 0:
            fit, damping = trial, max(damping / 5, 1e-8)
        else:
            damping *= 10
        if abs(gain) < SETTLED:
            break
    return fit


def seated(fit: Fit, network: Network) -> Fit:
    """The same anchors in a network whose stops are each located afresh."""
    fit = replace(fit, network=network, place_m=np.pad(fit.anchors_m, ((0, network.nodes - network.anchors), (0, 0))))
    walked, place_m = np.flatnonzero(network.walked), fit.place_m.copy()
    order = walked[np.argsort(network.near[walked], kind="stable")]
    _, first, count = np.unique(network.near[order], return_index=True, return_counts=True)
    sizes = Sizes(np.hypot(fit.noise_m, fit.allowance_m))
    for size in np.unique(count).tolist():
        for some in batches(first[count == size], max(2000 // size, 1)):
            links = order[np.array(some)[:, None] + np.arange(size)]
            place_m[network.near[links[:, 0]]] = solve(fit.rows[links], sizes).state
    return replace(fit, place_m=place_m)
