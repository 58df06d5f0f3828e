"""One node's state from the past alone: an extended Kalman filter on the smoother's models, run as an IMM.

The state is x = (position, velocity, clock offset, each slot's correlated error u). The anchors' biases are those that
the smoother has learned, and the filter only considers them (Schmidt), since one that estimates them drifts.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models import line_of_sight, motion
from mbrange.positioning.models.bias import bias_jacobian
from mbrange.positioning.models.correlated import REACH_M, Slots, moved_m
from mbrange.positioning.models.errors import CALIBRATION, ErrorModel, rate_variance, rate_weight
from mbrange.positioning.models.measurements import Measurements
from mbrange.positioning.solvers.imm import DENSITIES, Imm
from mbrange.positioning.solvers.path import Learned, RowErrors

# The rows of one round are weighed this many times, since they judge each other.
PASSES = 3
# The smoother learns L from a short past, which hides the slow part of an error. The filter takes this many times it.
LENGTH_FACTOR = 3.0


@lru_cache(maxsize=1024)
def _transition(step_s: float, axes: int, size: int) -> tuple[Array, Array, Array]:
    """F and each model's Q for the motion alone, and the identity for the other states."""
    carry, noise, others = np.zeros((size, size)), np.zeros((len(DENSITIES), size, size)), np.eye(size)
    moving = slice(2 * axes)
    carry[moving, moving], noise[:, moving, moving] = motion.transition(np.array(step_s), DENSITIES, axes)
    others[moving] = 0
    return carry, noise, others


class Linear(NamedTuple):
    """A round's errors and their Jacobian, both without the correlated part; and the state that they are taken at."""

    error_m: Array
    jacobian: Array
    mean: Array
    covariance: Array

    def held_out(self, jacobian: Array, weight: Array) -> RowErrors:
        """From a trial update with all rows, whose `jacobian` has the correlated part."""
        by_errors, cross = jacobian - self.jacobian, self.covariance @ jacobian.T
        gain = cross @ np.linalg.inv(jacobian @ cross + np.diag(1 / weight))
        change = gain @ (innovation_m := self.error_m - by_errors @ self.mean)
        after = jacobian @ (self.covariance - gain @ cross.T)
        variances = np.vecdot(after, jacobian), np.vecdot(after, by_errors)
        return RowErrors.of(innovation_m - jacobian @ change, by_errors @ (self.mean + change), weight, *variances)


class Filter:
    """Per slot, it keeps the `_belief` of line_of_sight.py, and the `_sums` of recent rows' weights and of their count.

    `_follow` is how far each state has moved with each bias.
    """

    def __init__(self, position_m: Array, covariance: Array) -> None:
        self.axes = axes = len(position_m)
        self._speeds, self._clock, self._errors = slice(axes, 2 * axes), 2 * axes, slice(2 * axes + 1, None)
        first = np.eye(2 * axes + 1) * motion.FIRST_SPEED_M_S**2
        first[:axes, :axes] = covariance
        self._imm, self._slots = Imm(np.pad(position_m, (0, axes + 1)), first), Slots()
        self._belief, self._sums, self._follow = np.zeros(0), np.zeros((2, 0)), np.zeros((len(first), 1))

    @property
    def position_m(self) -> Array:
        return self._imm.mean[: self.axes]

    def predict(self, step_s: float, learned: Learned) -> None:
        way_m = moved_m(self._imm.mean[self._speeds], step_s)
        kept = learned.correlated.kept(way_m / LENGTH_FACTOR)
        carry, noise, others = _transition(round(step_s, 6), self.axes, len(self._follow))
        self._imm.predict(step_s, carry := carry + kept * others, noise + (1 - kept**2) * others)
        self._follow = carry.dot(self._follow)
        self._belief *= line_of_sight.memory(way_m)
        self._sums *= np.exp(-way_m / (REACH_M / 2))

    def update(self, rows: Measurements, learned: Learned) -> tuple[Array, Array]:
        """One round. Returns each row's value less the new prediction, and whether it is an inlier."""
        slot, model, by_bias = self._assigned(rows), ErrorModel.of(rows, learned.sizes), bias_jacobian(rows)
        linear = self._linear(rows, model, bias_m := by_bias.dot(learned.bias.mean_m))
        jacobian, weight, held_out = self._weighed(rows, slot, model, linear, learned)
        residual_m = linear.error_m - jacobian[:, self._errors].dot(linear.mean[self._errors])
        gain = self._imm.update(jacobian, residual_m, 1 / weight)
        self._follow += gain.dot(by_bias - jacobian.dot(self._follow))
        inlier = model.inliers(held_out.error_m, held_out.variance * (1 + CALIBRATION))
        self._take_rates(rows, linear.jacobian[:, : self.axes], inlier)
        return linear.error_m + bias_m - linear.jacobian.dot(self._imm.mean - linear.mean), inlier

    def estimate(self, learned: Learned) -> tuple[Array, Array]:
        """Position and velocity, and their covariance."""
        follow = self._follow[moving := slice(self._clock)]
        by_bias = follow.dot(learned.bias.covariance).dot(follow.T)
        return self._imm.mean[moving], CALIBRATION * self._imm.covariance[moving, moving] + by_bias

    def _weighed(
        self, rows: Measurements, slot: Array, model: ErrorModel, linear: Linear, learned: Learned
    ) -> tuple[Array, Array, RowErrors]:
        """The Jacobian with the correlated part, each row's weight, and its held-out error."""
        by_slot, own = rows.by_anchor(slot, len(self._belief)), slot[:, 0]
        belief = self._belief[own] if line_of_sight.is_shown_by(rows) else None
        held_out = RowErrors(linear.error_m, np.vecdot(linear.jacobian.dot(linear.covariance), linear.jacobian))
        jacobian = linear.jacobian.copy()
        for left in reversed(range(PASSES if len(slot) > 1 else 1)):
            weighed = model.weigh(*held_out)
            believed = weighed if belief is None else weighed.with_nlos_odds(line_of_sight.odds_of(belief))
            weight = believed.gain_weight(held_out.variance)
            sums = self._sums + np.array([rows.per_end(weight), [1] * len(weight)]).dot(np.abs(by_slot))
            jacobian[:, self._errors] = by_slot * learned.correlated.scale_m(sums[0] / (sums[1] + 1e-300))
            held_out = linear.held_out(jacobian, weight) if left else held_out
        self._sums = sums
        if belief is not None:
            self._belief[own] = line_of_sight.updated(belief, line_of_sight.evidence_of(weighed.nlos_ratio))
        return jacobian, weight, held_out

    def _assigned(self, rows: Measurements) -> Array:
        """The slot of each row's ends. A slot that passes to a new anchor forgets the old one."""
        if self._follow.shape[1] <= rows.anchors:
            self._follow = np.zeros((len(self._follow), rows.anchors + 1))
        for slot in self._slots.assign(anchors := rows.anchor.ravel().tolist()):
            if slot == len(self._belief):
                self._belief, self._sums = np.append(self._belief, 0), np.pad(self._sums, ((0, 0), (0, 1)))
                self._follow = np.pad(self._follow, ((0, 1), (0, 0)))
            self._belief[slot] = self._sums[:, slot] = self._follow[self._errors.start + slot] = 0
            self._imm.reset(self._errors.start + slot, 0.0, 1.0)
        return np.array([self._slots.of[each] for each in anchors]).reshape(rows.anchor.shape)

    def _linear(self, rows: Measurements, model: ErrorModel, bias_m: Array) -> Linear:
        error_m, direction = rows.residuals(self.position_m)
        error_m, jacobian = error_m - bias_m, np.zeros((len(error_m), len(self._follow)))
        jacobian[:, : self.axes] = direction
        if rows.clocked:  # a new offset, loosely held at the lower median, since an excess is more often long
            late_m, unsure = (
                np.sort(error_m)[(len(error_m) - 1) // 2],
                self._imm.covariance.diagonal()[: self.axes].sum(),
            )
            self._imm.reset(self._clock, late_m, 10 * (unsure + 1 / model.information.mean()))
            error_m, jacobian[:, self._clock], self._follow[self._clock] = error_m - late_m, 1, 0
            self._follow[self._clock, -1] = 1
        return Linear(error_m, jacobian, self._imm.mean, self._imm.covariance)

    def _take_rates(self, rows: Measurements, direction: Array, inlier: Array) -> None:
        if np.count_nonzero(rated := inlier & np.isfinite(rows.rate_m_s[:, 0])):
            mean, covariance, variance = self._imm.mean, self._imm.covariance, rate_variance(rows)[rated]
            jacobian = np.zeros((len(variance), len(mean)))
            jacobian[:, self._speeds] = direction[rated]
            residual_m_s, unsure = rows.rate_m_s[rated, 0] - jacobian @ mean, np.vecdot(jacobian @ covariance, jacobian)
            weight = rate_weight(residual_m_s * np.sqrt(variance / (variance + unsure)), variance)
            self._follow -= self._imm.update(jacobian, residual_m_s, 1 / weight) @ jacobian @ self._follow
