"""The error that is new in each row: noise, a non-line-of-sight (NLOS) excess, or an outlier.

    p(r) = Σₖ wₖ · splitₖ(r)

A split density peaks at zero, and has one width for short residuals r and another for long ones. An obstacle can only
lengthen a range, and that asymmetry lets a point tell its blocked anchors from its clear ones without a floor map.
The parts k are noise, a small NLOS excess (through a wall) and a large one (round it), all Gaussian; and outliers,
with Cauchy's tails, so that no row is too wild to reject. A difference errs with either sign.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.model.calibration import number_of
from mbrange.model.link import Array
from mbrange.model.survey import Reading
from mbrange.positioning.models.measurements import Measurements

# The prior weights of the parts: for a row with no warning, and for one with any of these from `estimate`.
WARNINGS = ("blocked", "ambiguous", "negative", "aliased", "unresolved", "clipped")
WEIGHTS = np.array([[0.55, 0.33, 0.10, 0.02], [0.2, 0.3, 0.4, 0.1]])
_LOG_ODDS_STEP = float(np.diff(np.log(1 / WEIGHTS[:, 0] - 1))[0])
# The short side of the NLOS parts is this many times the noise, since a blocked link is a noisier one too.
NLOS_STDS = 2.5
OUTLIER_M = 10.0
# A row left with less than this share of the weight that its error bar promised has been rejected.
INLIER_WEIGHT = 0.1
# No range is trusted to better than this, since anchors are not surveyed better.
LEAST_STD_M = 0.003
# Ranges with no error bar start from this one, and learn their own.
FIRST_STD_M = 0.25
# A range rate with no error bar has this one. Its errors are Student's, with this many degrees of freedom.
RATE_STD_M_S, RATE_DEGREES = 0.3, 3
# The error model is learned from the rows that it then weighs, so a posterior is too narrow (optimism of the fit).
# This one factor on a covariance makes the ellipses hold on measured logs.
CALIBRATION = 2.0
# The standard deviation of Gaussian errors, over their median size.
MAD_TO_STD = 1.4826


class Sizes(NamedTuple):
    """What is learned of these errors. The defaults are the prior, and suit a radio that is good to centimetres.

    `noise_m` adds to each row's own error bar. The `_odds` multiply the parts' weights. At `usual_m` times e, the
    odds of an NLOS excess are `odds_growth` times as high, and its size is `size_growth` times as large.
    """

    noise_m: float = LEAST_STD_M
    small_nlos_m: float = 0.15
    large_nlos_m: float = 2.0
    small_odds: float = 1.0
    large_odds: float = 1.0
    outlier_odds: float = 1.0
    odds_growth: float = 1.0
    size_growth: float = 1.0
    usual_m: float = 10.0

    @staticmethod
    def first(rows: Measurements) -> "Sizes":
        return Sizes(FIRST_STD_M if rows.unrated else LEAST_STD_M)


def warned_of(reading: Reading) -> float:
    """0 for a row of which nothing is known, and 1 for one with a warning. A row's own `nlos_chance` moves it along
    that scale, either way, until its odds of NLOS have changed by the odds of that chance.
    """
    chance = number_of(reading.cells["nlos_chance"]) if "nlos_chance" in reading.cells else math.nan
    own = math.log(max(chance, 1e-3) / max(1 - chance, 1e-3)) / _LOG_ODDS_STEP if 0 <= chance <= 1 else 0.0
    return 1.0 if reading.status in WARNINGS else min(max(own, -1.0), 1.0)


def noise_std_m(rows: Measurements, sizes: Sizes) -> Array:
    return np.hypot(np.fmax(rows.std_m, 0), sizes.noise_m * (np.sqrt(1.0 + rows.paired) if rows.ends > 1 else 1))


@lru_cache(maxsize=1)
def _parts(sizes: Sizes) -> Array:
    """A column for each part: noise, the small and the large NLOS excess, and outliers."""
    is_nlos = np.array([0, 1, 1, 0])
    stds = 1, NLOS_STDS, NLOS_STDS, NLOS_STDS
    excess_m = 0, sizes.small_nlos_m, sizes.large_nlos_m, OUTLIER_M
    share = WEIGHTS[0] * (1, sizes.small_odds, sizes.large_odds, sizes.outlier_odds)
    sizing, growth = is_nlos * math.log(sizes.size_growth), is_nlos * math.log(sizes.odds_growth)
    return np.array([stds, excess_m, sizing, share, growth, np.log(WEIGHTS[1] / WEIGHTS[0])])


class ErrorModel(NamedTuple):
    """Each field has an axis for the parts, and then the shape of the rows."""

    share: Array
    short_m: Array
    long_m: Array

    @staticmethod
    def of(rows: Measurements, sizes: Sizes) -> "ErrorModel":
        stds, excess_m, sizing, share, growth, warning = _parts(sizes).reshape(6, -1, *[1] * rows.value_m.ndim)
        further = np.log(np.minimum(np.maximum(np.abs(rows.value_m) / sizes.usual_m, 0.1), 5)) if rows.are_ranges else 0
        short_m = stds * noise_std_m(rows, sizes)
        long_m = np.sqrt(short_m**2 + (excess_m * np.exp(sizing * further)) ** 2)
        short_m[-1] = long_m[-1]
        share = share * np.exp(growth * further + warning * rows.warned)
        return ErrorModel(
            share / share.sum(0), np.where(rows.paired, long_m, short_m) if rows.ends > 1 else short_m, long_m
        )

    @staticmethod
    def least_squares(rows: Measurements) -> "ErrorModel":
        return ErrorModel(*np.ones((3, 1, *rows.value_m.shape)))

    @property
    def information(self) -> Array:
        """A bound on what a row tells on average, before its residual is known."""
        return (self.share / (self.short_m * self.long_m)).sum(0)

    def take(self, rows: Array) -> "ErrorModel":
        return ErrorModel(*(part.take(rows, 1) for part in self))

    def weigh(self, residual_m: Array, variance: Array | None = None) -> "Weighed":
        """The E-step. With a `variance`, the residual is from a prediction that is itself that uncertain."""
        own = np.where(residual_m > 0, self.long_m, self.short_m) ** 2
        if variance is None:
            score, width_m = residual_m**2 / own, self.short_m + self.long_m
        else:
            score = residual_m**2 / (own + variance)
            width_m = np.sqrt(self.short_m**2 + variance) + np.sqrt(self.long_m**2 + variance)
        if len(own) == 1:
            return Weighed(self, np.ones_like(score), own, score[0] / 2)
        density = np.exp(np.maximum(score * -0.5, -600))
        density[-1] = math.sqrt(2 / math.pi) / (1 + score[-1])
        own[-1] *= (1 + score[-1]) / 2
        density *= self.share / width_m
        return Weighed(self, density, own)

    def inliers(self, residual_m: Array, variance: Array | None = None) -> Array:
        """The rows that a blocked link's noise alone would explain, or whose weight comes near that of the narrowest
        part which is not rare.
        """
        if (near := np.abs(residual_m) < 3 * self.short_m[:2].max(0)).all():
            return near
        usual_m = np.where(np.cumsum(self.share, 0) > 0.15, self.long_m, np.inf).min(0)
        return near | (self.weigh(residual_m, variance).weight * usual_m**2 > INLIER_WEIGHT)


class Weighed(NamedTuple):
    """Per part and row: its share of p(r), and its variance on the residual's side. The outliers' is that of the
    E-step for Student's errors. Least squares has `squares` for its cost.
    """

    model: ErrorModel
    density: Array
    variance: Array
    squares: Array | None = None

    @property
    def cost(self) -> Array:
        """−log p(r)."""
        return -np.log(self.density.sum(0) + 1e-300) if self.squares is None else self.squares

    @property
    def weight(self) -> Array:
        """For the next least-squares step: the parts' mean precision, each counted by its posterior probability."""
        return (self.density / self.variance).sum(0) / (self.density.sum(0) + 1e-300) + 1e-30

    def gain_weight(self, predicted: Array) -> Array:
        """The weight that gives a Kalman update the parts' mean gain, where the prediction has this variance."""
        gain = self.density / (self.variance + predicted)
        return gain.sum(0) / ((gain * self.variance).sum(0) + 1e-300) + 1e-30

    @property
    def nlos_ratio(self) -> Array:
        """The likelihood ratio of NLOS against a clear view. Either has outliers."""
        (noise, small, large, outlier), share = self.density, self.model.share
        return (small + large + outlier) / (1 - share[0]) * (share[0] + share[3]) / (noise + outlier + 1e-300)

    def with_nlos_odds(self, odds: Array) -> "Weighed":
        density = self.density.copy()
        density[1:3] *= odds
        return Weighed(self.model, density, self.variance)


def rate_variance(rows: Measurements) -> Array:
    return np.nan_to_num(rows.rate_m_s[..., 1], nan=RATE_STD_M_S) ** 2 + LEAST_STD_M**2


def rate_weight(residual_m_s: Array, variance: Array) -> Array:
    """The E-step for Student's errors."""
    return (RATE_DEGREES + 1) / (RATE_DEGREES * variance + residual_m_s**2)
