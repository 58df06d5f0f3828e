"""What the smoother knows of a log, and the rows made linear round that.

Each epoch's state is x = (position, velocity, each slot's correlated error u, any clock offset). The anchors' biases b
are common to all epochs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models import motion
from mbrange.positioning.models.bias import Bias, BiasPrior, bias_jacobian
from mbrange.positioning.models.correlated import Correlated, moved_m
from mbrange.positioning.models.errors import ErrorModel, Sizes
from mbrange.positioning.models.measurements import Measurements
from mbrange.positioning.solvers.epochs import Epochs


class Learned(NamedTuple):
    """The sizes of the three kinds of error: new in each row, correlated, and constant."""

    sizes: Sizes
    correlated: Correlated
    bias_prior: BiasPrior
    bias: Bias

    @staticmethod
    def first(rows: Measurements, sizes: Sizes | None = None) -> "Learned":
        prior = BiasPrior.of(rows, sizes := sizes or Sizes.first(rows))
        return Learned(sizes, Correlated.first(rows.axes), prior, Bias.unknown(rows.anchors, prior))


class RowErrors(NamedTuple):
    """Per row: its error, but for the bias; and the variance of the distance that it is counted from.

    That distance is held out: it is what all other rows predict, so that a wrong row cannot vouch for itself.
    """

    error_m: Array
    variance: Array

    @staticmethod
    def of(residual_m: Array, correlated_m: Array, weight: Array, variance: Array, by_errors: Array) -> "RowErrors":
        """From a fit with the row in it. Its prediction has this `variance`, of which the states u make `by_errors`."""
        held_out = (variance - by_errors).clip(0) / (1 - weight * variance).clip(1e-3)
        return RowErrors(residual_m * (1 + weight * held_out) + correlated_m, held_out)


class Linear(NamedTuple):
    """Per row: its value less what the position and any clock predict, and its Jacobians by x and by b."""

    error_m: Array
    by_state: Array
    by_bias: Array


@dataclass(frozen=True, eq=False)
class Path:
    """`state` and `covariance` are per epoch. `weight` is per row, and is None before the first step."""

    epochs: Epochs
    learned: Learned
    noise: motion.ProcessNoise
    state: Array
    held_out: RowErrors
    covariance: Array
    weight: Array | None = None

    @staticmethod
    def first(epochs: Epochs, start_m: Array, learned: Learned | None = None) -> "Path":
        rows = epochs.rows
        learned = learned or Learned.first(rows)
        state = np.pad(start_m, ((0, 0), (0, rows.axes + epochs.slots[1].shape[1] + rows.clocked)))
        error_m = rows.residuals(start_m[epochs.of_row])[0]
        if rows.clocked:
            late_m = np.ma.array(epochs.stacked(error_m), mask=epochs.stacked(~rows.paired) == 0)
            state[:, -1] = np.ma.median(late_m, 1).filled(0)
            error_m = error_m - state[epochs.of_row, -1] * ~rows.paired
        noise = motion.ProcessNoise.first(epochs.track)
        return Path(epochs, learned, noise, state, RowErrors(error_m, 0 * error_m), np.zeros(0))

    @property
    def moving(self) -> slice:
        """The states of position and velocity."""
        return slice(0, 2 * self.epochs.rows.axes)

    @property
    def errors(self) -> slice:
        """The states u."""
        return slice(self.moving.stop, self.moving.stop + self.epochs.slots[1].shape[1])

    @property
    def velocity_m_s(self) -> Array:
        return self.state[:, self.epochs.rows.axes : self.moving.stop]

    @property
    def moved_m(self) -> Array:
        """Over the step to each epoch."""
        return moved_m(self.velocity_m_s, self.epochs.step_s)

    def linear(self, scale_m: Array | float = 0.0) -> Linear:
        """`scale_m` is that of the correlated error of each row's ends."""
        epochs, rows, (slot, renewed) = self.epochs, self.epochs.rows, self.epochs.slots
        state, late_s = self.state[epochs.of_row], (epochs.row_s - epochs.time_s[epochs.of_row])[:, None]
        position_m = state[:, : rows.axes] + late_s * self.velocity_m_s[epochs.of_row]
        error_m, jacobian = rows.residuals(np.hstack([position_m, state[:, self.errors.stop :]]))
        direction, by_clock = np.hsplit(jacobian, [rows.axes])
        by_state = np.hstack([direction, late_s * direction, rows.by_anchor(slot, renewed.shape[1], scale_m), by_clock])
        return Linear(error_m, by_state, bias_jacobian(rows))

    def at_rounds(self) -> tuple[Array, Array]:
        """Position and velocity at each round's time, and their covariance."""
        at = self.epochs.of_round
        carry = motion.transition(self.epochs.round_s - self.epochs.time_s[at], np.zeros(1), self.epochs.rows.axes)[0]
        return (carry @ self.state[at, self.moving, None])[..., 0], carry @ self.covariance[at] @ carry.mT

    def cost(self) -> float:
        """Minus the log-likelihood of the rows, each as all others predict it."""
        return float(ErrorModel.of(self.epochs.rows, self.learned.sizes).weigh(*self.held_out).cost.sum())

    def inliers(self) -> Array:
        """The rows that a clear view explains, given how well the path is known along each."""
        axes = self.epochs.rows.axes
        direction, covariance = self.linear().by_state[:, :axes], self.covariance[self.epochs.of_row, :axes, :axes]
        variance = self.held_out.variance + np.einsum("ri,rij,rj->r", direction, covariance, direction)
        return ErrorModel.of(self.epochs.rows, self.learned.sizes).inliers(self.held_out.error_m, variance)
