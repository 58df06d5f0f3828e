"""How a range can be wrong: a mixture whose parts all peak at zero, but reach further on the long side.

A wall or a detour can only lengthen a range. That asymmetry is what lets a point tell its blocked
anchors from its clear ones without a floor map.
"""

from dataclasses import dataclass

import numpy as np

from mbrange.model.link import Array

# The four parts: within the error bar; a poor estimate or a wall in the way; a detour; plain wrong.
SHARES = np.array([0.55, 0.33, 0.10, 0.02])
# The same for a range that `estimate` has warned about.
WARNED_SHARES = np.array([0.2, 0.3, 0.4, 0.1])
POOR_STDS = 2.5
WALL_M = 0.15
DETOUR_M = 2.0
WRONG_M = 10.0
# A range left with less than this share of the weight that its error bar promised has been rejected.
SOUND_WEIGHT = 0.1
# No range is trusted to better than this, since anchors are not surveyed better.
LEAST_STD_M = 0.003


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each field is (parts, points, 1, anchors), to broadcast over a point's candidate positions."""

    height: Array
    short_precision: Array
    long_precision: Array

    @staticmethod
    def of(std_m: Array, warned: Array, plain: bool = False) -> "ErrorModel":
        """`plain` gives one Gaussian, which is least squares."""
        std_m = std_m[:, None, :]
        if plain:
            return ErrorModel(np.ones_like(std_m)[None], std_m[None] ** -2, std_m[None] ** -2)
        poor_m = POOR_STDS * std_m
        short_m = np.array([std_m, poor_m, poor_m, np.hypot(poor_m, WRONG_M)])
        long_m = np.array([std_m, *(np.hypot(poor_m, reach_m) for reach_m in (WALL_M, DETOUR_M, WRONG_M))])
        shares = np.where(warned[:, None, :], WARNED_SHARES[:, None, None, None], SHARES[:, None, None, None])
        return ErrorModel(shares / (short_m + long_m), short_m**-2, long_m**-2)

    def take(self, points: Array) -> "ErrorModel":
        return ErrorModel(*(part.take(points, 1) for part in (self.height, self.short_precision, self.long_precision)))

    def judge(self, excess_m: Array) -> tuple[Array, Array, Array]:
        """Per range: its cost, its weight in the next least-squares step, and whether it still counts."""
        precision = np.where(excess_m > 0, self.long_precision, self.short_precision)
        density = precision * (0.5 * excess_m**2)
        least = density[-1].copy()  # the last part is the widest
        np.exp(np.maximum(least - density, -50, out=density), out=density)
        density *= self.height
        total = density.sum(0)
        weight = np.einsum("i...,i...->...", density, precision) / total
        return least - np.log(total), weight, weight > SOUND_WEIGHT * precision[0]

    def foresee(self, excess_m: Array, variance: Array) -> tuple[Array, Array]:
        """A range's weight, and whether it counts, by its excess over a prediction of this variance."""
        widths_m = [np.sqrt(1 / precision + variance) for precision in (self.short_precision, self.long_precision)]
        width_m = np.where(excess_m > 0, widths_m[1], widths_m[0])
        share = self.height * (self.short_precision**-0.5 + self.long_precision**-0.5)
        odds = np.log(share / (widths_m[0] + widths_m[1])) - 0.5 * (excess_m / width_m) ** 2
        density = np.exp(odds - odds.max(0))
        precision = np.where(excess_m > 0, self.long_precision, self.short_precision)
        weight = (density * precision).sum(0) / density.sum(0)
        return weight, weight > SOUND_WEIGHT * precision[0]
