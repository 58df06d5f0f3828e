"""The error that never changes: each anchor's antenna delay, and the error of its surveyed place.

    bias of anchor a = bₐ + b₀,   bₐ ~ N(0, σ²)

The width σ is learned, and may be all but zero. The part b₀ that all anchors share is the node's own delay.
"""

from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models.errors import ErrorModel, Sizes
from mbrange.positioning.models.measurements import Measurements

# Radios that give no error bars have delays of their own: up to the first for each, and about the second in common
# unless they are calibrated. In other ranges, an offset beyond the noise is an obstacle and no bias.
OWN_M, SHARED_M = 0.1, 0.2


def bias_jacobian(rows: Measurements) -> Array:
    """Of each row, by b₁ … bₙ and then b₀."""
    jacobian = rows.by_anchor(rows.anchor, rows.anchors + 1)
    jacobian[..., -1] = ~rows.paired if rows.ends > 1 else 1
    return jacobian


class BiasPrior(NamedTuple):
    """The largest σ, and the standard deviation of b₀; the usual error of a row, and how many rows an anchor has."""

    most_m: float
    shared_m: float
    usual_m: float
    rounds: float
    radios: bool
    calibration_m: float

    @staticmethod
    def of(rows: Measurements, sizes: Sizes) -> "BiasPrior":
        """The range to one anchor is what its radio reads, so it has no delays to allow for."""
        radios, usual_m = (
            rows.axes > 1 and rows.unrated,
            float(np.median(ErrorModel.of(rows, sizes).information)) ** -0.5,
        )
        shared_m = SHARED_M if radios and not rows.calibrated else 0.0
        return BiasPrior(
            OWN_M if radios else min(usual_m, OWN_M),
            shared_m,
            usual_m,
            rows.anchor.size / len(np.unique(rows.anchor)),
            radios,
            rows.calibration_m,
        )

    def variances(self, width_m: float, anchors: int) -> Array:
        return np.append(np.full(anchors, width_m), self.shared_m) ** 2 + 1e-12

    def left(self, information: Array, width_m: float) -> Array:
        """The covariance of what a correction leaves.

        A delay changes with direction and with received power, and no fit of constants removes that. So at any one
        place the biases are known no better than one round would tell, and they may be a share of the usual error.
        A calibration's own uncertainty adds to that.
        """
        shares = np.append(np.full(len(information) - 1, 1 if self.radios else 0.5), 2 * (self.shared_m > 0))
        variances = np.maximum(self.variances(width_m, len(information) - 1), (shares * self.usual_m) ** 2)
        left = np.linalg.inv(information / self.rounds + np.diag(1 / variances))
        return left + self.calibration_m**2 * np.eye(len(left))


class Bias(NamedTuple):
    """The posterior mean of b₁ … bₙ and b₀; and the covariance of what it leaves."""

    mean_m: Array
    covariance: Array

    @staticmethod
    def unknown(anchors: int, prior: BiasPrior) -> "Bias":
        return Bias.learned(np.zeros((anchors + 1, anchors + 1)), np.zeros(anchors + 1), prior)

    @staticmethod
    def learned(information: Array, gradient: Array, prior: BiasPrior) -> "Bias":
        """From the biases' normal equations, once all else is eliminated. σ is its posterior's root mean square."""
        follow = information[:-1, -1] / (information[-1, -1] + 1 / prior.variances(0, 0)[0])
        values, vectors = np.linalg.eigh(information[:-1, :-1] - np.outer(follow, information[-1, :-1]))
        shown = (gradient[:-1] - follow * gradient[-1]) @ vectors
        tried = (prior.most_m * np.geomspace(0.01, 1, 15))[:, None] ** 2
        gain = 1 + values.clip(0) * tried
        evidence = (shown**2 * tried / gain - np.log(gain)).sum(1) / 2
        width_m = float(np.average(tried[:, 0], weights=np.exp(evidence - evidence.max()))) ** 0.5
        # An NLOS excess looks like b₀ in every round alike, so no log tells b₀ to better than half the usual error.
        repeats = np.append(np.ones(len(follow)), 1 + information[-1, -1] * (prior.usual_m / 2) ** 2)
        mean_m = np.linalg.solve(information + np.diag(repeats / prior.variances(width_m, len(follow))), gradient)
        return Bias(mean_m, prior.left(information, width_m))
