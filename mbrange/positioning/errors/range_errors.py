"""How a range can be wrong: a mixture whose parts all peak at zero, but reach further on the long side.

A wall or a detour can only lengthen a range. That asymmetry is what lets a point tell its blocked anchors from its
clear ones without a floor map. The four parts are: within the error bar; a poor estimate or a wall in the way; a
detour; and plain wrong. The last has Cauchy's tails, so that no range is too wild to reject.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array

SHARES = np.array([0.55, 0.33, 0.10, 0.02])
# The same for a range that `estimate` has warned about.
WARNED_SHARES = np.array([0.2, 0.3, 0.4, 0.1])
POOR_STDS = 2.5
WRONG_M = 10.0
# A range left with less than this share of the weight that its error bar promised has been rejected.
SOUND_WEIGHT = 0.1
# No range is trusted to better than this, since anchors are not surveyed better.
LEAST_STD_M = 0.003
# Ranges with no error bar start from this one, and learn their own.
FIRST_STD_M = 0.25


class Sizes(NamedTuple):
    """What is learned from a log. The defaults are the prior, and suit a radio that is good to centimetres.

    `noise_m` adds to each range's own error bar. The `_odds` multiply the parts' shares. At `usual_m` times e, the
    odds of a wall or a detour are `odds_growth` times as high, and their sizes `size_growth` times.
    """

    noise_m: float = LEAST_STD_M
    wall_m: float = 0.15
    detour_m: float = 2.0
    wall_odds: float = 1.0
    detour_odds: float = 1.0
    wrong_odds: float = 1.0
    odds_growth: float = 1.0
    size_growth: float = 1.0
    usual_m: float = 10.0


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each field is (parts, points, 1, anchors), to broadcast over a point's candidate positions."""

    share: Array
    short_m: Array
    long_m: Array

    @staticmethod
    def of(std_m: Array, warned: Array, range_m: Array, sizes: Sizes) -> "ErrorModel":
        """All are (points, anchors), and `std_m` is NaN where a range has no error bar."""
        std_m = np.hypot(np.nan_to_num(std_m), sizes.noise_m)[:, None]
        further = np.log(np.abs(range_m / sizes.usual_m).clip(0.1, 5))[:, None]
        poor_m, stretch, oftener = POOR_STDS * std_m, sizes.size_growth**further, sizes.odds_growth**further
        wrong_m = np.hypot(poor_m, WRONG_M)
        short_m = np.array([std_m, poor_m, poor_m, wrong_m])
        long_m = np.array(
            [std_m, np.hypot(poor_m, sizes.wall_m * stretch), np.hypot(poor_m, sizes.detour_m * stretch), wrong_m]
        )
        share = np.where(warned[:, None], WARNED_SHARES[:, None, None, None], SHARES[:, None, None, None])
        share[1] *= sizes.wall_odds * oftener
        share[2] *= sizes.detour_odds * oftener
        share[3] *= sizes.wrong_odds
        return ErrorModel(share / share.sum(0), short_m, long_m)

    @staticmethod
    def plain(shape: tuple[int, ...]) -> "ErrorModel":
        """One Gaussian, which is least squares."""
        return ErrorModel(*np.ones((3, 1, shape[0], 1, shape[1])))

    @cached_property
    def _usual_precision(self) -> Array:
        """That of the narrowest part which is not rare."""
        part = np.argmax(np.cumsum(self.share, 0) > 0.15, 0)
        return np.take_along_axis(self.long_m, part[None], 0)[0] ** -2

    @property
    def most_weight(self) -> Array:
        """A bound on what a range tells on average, before its excess is known."""
        return (self.share / (self.short_m * self.long_m)).sum(0)

    def take(self, points: Array) -> "ErrorModel":
        return ErrorModel(*(part.take(points, 1) for part in (self.share, self.short_m, self.long_m)))

    def judge(self, excess_m: Array, variance: Array | None = None) -> tuple[Array, Array, Array]:
        """Per range: its cost, its weight in the next least-squares step, and whether it still counts.

        With a `variance`, the excess is over a prediction that is itself that uncertain.
        """
        longer, square = excess_m > 0, excess_m**2
        precision = np.where(longer, self.long_m**-2, self.short_m**-2)
        if len(precision) == 1:
            return square / 2, precision[0], np.ones_like(longer)
        short_m, long_m = (
            each if variance is None else np.sqrt(each**2 + variance) for each in (self.short_m, self.long_m)
        )
        fall = square * (precision if variance is None else np.where(longer, long_m**-2, short_m**-2))
        density = np.exp(np.maximum(-fall / 2, -600))
        density[-1] = np.sqrt(2 / np.pi) / (1 + fall[-1])
        precision[-1] *= 2 / (1 + fall[-1])
        density *= self.share / (short_m + long_m)
        total = density.sum(0) + 1e-300
        weight = np.einsum("i...,i...->...", density, precision) / total + 1e-30
        return -np.log(total), weight, weight > SOUND_WEIGHT * self._usual_precision
