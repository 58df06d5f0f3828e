"""A filter under the motion of motion.py and the errors of errors/.

The agility is not known and changes, so one Kalman filter runs for each of a few, and they are mixed at every step by
how well each has predicted. A range enters by the exact mean and variance that its error model leaves.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from mbrange.model.link import Array

# In m²/s³: at rest, on a steady course, walking, and turning sharply.
AGILITIES = np.array([0.001, 0.03, 0.5, 8.0])
# How long an agility lasts.
LASTING_S = 8.0
# The speed of a node of which nothing is known yet.
FIRST_SPEED_M_S = 1.5
# A range may at most double the variance along itself, where it leaves open whether it was blocked.
MOST_WIDENING = 2.0
# The density of a range that is wild beyond every part of the model.
WILD = 1e-7
# For each half of the model's parts: its side, and whether it stands for a wall or a detour.
_SIDES, _BLOCKED = np.repeat([-1.0, 1.0], 4), np.array([0, 0, 0, 0, 0, 1, 1, 1.0])
# A range counts as used if it is at least this likely to be neither a detour nor wrong.
SOUND = 0.3


class Judged(NamedTuple):
    """A range's excess over its prediction, that prediction's variance, and the chance of each part of the model."""

    excess_m: float
    variance: float
    parts: Array

    @property
    def sound(self) -> bool:
        return bool(self.parts[0] + self.parts[1] > SOUND)


class Kalman:
    """A state is a position and then a velocity. `mean` is (agilities, state), and `share` is each one's chance."""

    def __init__(self, position_m: Array, covariance: Array) -> None:
        self.axes = axes = len(position_m)
        first = np.eye(2 * axes) * FIRST_SPEED_M_S**2
        first[:axes, :axes] = covariance
        self.mean = np.tile(np.append(position_m, np.zeros(axes)), (len(AGILITIES), 1))
        self.covariance = np.tile(first, (len(AGILITIES), 1, 1))
        self.share = np.full(len(AGILITIES), 1 / len(AGILITIES))
        self._identity, self._onward = np.eye(2 * axes), np.eye(2 * axes, k=axes)
        places, speeds = self._onward @ self._onward.T, self._onward.T @ self._onward
        self._strays = np.stack([places / 3, (self._onward + self._onward.T) / 2, speeds], -1)

    def merged(self) -> tuple[Array, Array]:
        """One mean and covariance for all agilities."""
        apart = self.mean - (mean := self.share @ self.mean)
        return mean, np.einsum("k,kij->ij", self.share, self.covariance + apart[:, :, None] * apart[:, None])

    def position(self) -> tuple[Array, Array]:
        mean, covariance = self.merged()
        return mean[: self.axes], covariance[: self.axes, : self.axes]

    def advance(self, step_s: float) -> None:
        changing = -math.expm1(-step_s / LASTING_S)
        staying = self.share * (1 - changing)
        self.share, (mean, covariance) = staying + changing / len(AGILITIES), self.merged()
        kept, apart = (staying / self.share)[:, None], self.mean - mean
        spread = (kept * (1 - kept) * apart)[:, :, None] * apart[:, None]
        mixed = covariance + kept[..., None] * (self.covariance - covariance) + spread
        carry = self._identity + step_s * self._onward
        self.mean = (mean + kept * apart) @ carry.T
        self.covariance = carry @ mixed @ carry.T + AGILITIES[:, None, None] * (
            self._strays @ [step_s**3, step_s**2, step_s]
        )

    def take_range(self, direction: Array, excess_m: Array, halves: Array, bounding: float = 0.0) -> Judged:
        """`excess_m` is over each agility's prediction, and `halves` are those of `Learner`.

        A wall lasts, and would push anew with every range. So by the share `bounding`, a blocked range is only a bound.
        """
        pull = self.covariance[:, :, : self.axes] @ direction
        variance = pull[:, : self.axes] @ direction
        chance, moved_m, left = _by_halves(excess_m[:, None], variance[:, None], *halves)
        moved_m -= bounding * _BLOCKED * (excess_m * variance)[:, None] / (variance[:, None] + halves[1])
        evidence = chance.sum(1) + WILD
        shift_m = np.vecdot(chance, moved_m) / evidence
        left = (np.vecdot(chance, left + moved_m**2) + WILD * variance) / evidence - shift_m**2
        left = np.minimum(np.maximum(left, 1e-9 * variance), MOST_WIDENING * variance)

        mean_m, parts = self.share @ excess_m, (self.share @ chance).reshape(2, -1).sum(0)
        parts[-1] += WILD
        judged = Judged(float(mean_m), float(self.share @ (variance + (excess_m - mean_m) ** 2)), parts / parts.sum())
        self._update(pull, shift_m / variance, (variance - left) / variance**2, evidence)
        return judged

    def take_speed(self, direction: Array, speed_m_s: float, variance: float) -> None:
        """The velocity along a range, with Student's errors of 3 degrees."""
        pull = self.covariance[:, :, self.axes :] @ direction
        unsure, missed = pull[:, self.axes :] @ direction, speed_m_s - self.mean[:, self.axes :] @ direction
        misfit = missed**2 / (unsure + variance)
        total = unsure + variance * (3 + misfit) / 4
        self._update(pull, missed / total, 1 / total, (unsure + variance) ** -0.5 * (3 + misfit) ** -2)

    def _update(self, pull: Array, slope: Array, curvature: Array, evidence: Array) -> None:
        self.mean = self.mean + pull * slope[:, None]
        self.covariance = self.covariance - (pull * curvature[:, None])[:, :, None] * pull[:, None]
        self.share = self.share * evidence + 1e-300
        self.share /= self.share.sum()


def _by_halves(excess_m: Array, unsure: Array, height: Array, own: Array) -> tuple[Array, Array, Array]:
    """If the range's error came from each half: how likely the excess is, and the prediction's change and variance.

    With the prediction's own error, a half leaves a Gaussian for the range's error, cut off at zero.
    """
    total = own + unsure
    middle_m, width_m = excess_m * own / total, np.sqrt(own * unsure / total)
    edge = _SIDES * middle_m / width_m
    scaled_tail = erfcx(np.abs(edge) * math.sqrt(0.5))
    tail = scaled_tail * np.exp(-(edge**2) / 2) / 2
    inside = np.where(edge > 0, 1 - tail, tail)
    hazard = math.sqrt(2 / math.pi) / scaled_tail * np.where(edge > 0, tail / (1 - tail), 1)
    chance = height * np.sqrt(own / total) * np.exp(-(excess_m**2) / (2 * total)) * inside
    return chance, excess_m - middle_m - _SIDES * width_m * hazard, width_m**2 * (1 - hazard * (hazard + edge))
