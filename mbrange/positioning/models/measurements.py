"""What a row measures, and its Jacobian.

    h(p, c) = Σₑ sₑ·(‖p − aₑ‖ + c)

The node is at p. A range has one end e, the anchor aₑ, with the sign sₑ = 1. A difference has a second end, its
reference anchor, with sₑ = −1. The clock offset c is an unknown of each round if the rows are `clocked`, and else zero.
A range rate measures ∂h/∂p · v, for the velocity v.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mbrange.model.link import Array


def distance(arm_m: Array, drop_m: Array | float) -> tuple[Array, Array]:
    """The range equation and its gradient. `arm_m` is p − a, and `drop_m` the height between them that 2-D leaves out.

    Along a single axis the unknown is the range itself, which may be negative.
    """
    if arm_m.shape[-1] == 1:
        return arm_m[..., 0], np.ones_like(arm_m)
    distance_m = np.sqrt(np.vecdot(arm_m, arm_m) + drop_m**2 + 1e-18)
    return distance_m, arm_m / distance_m[..., None]


@dataclass(frozen=True, eq=False)
class Measurements:
    """Rows in an array of any shape. A number that the log does not give is NaN.

    `anchor`, `sign` and `drop_m` have a further axis for the ends, and `place_m` has one more for x, y and z.
    `warned` is as `errors.warned_of` gives it. `rate_m_s` has one for the range rate and its error bar. Rows are
    `calibrated` if a bias has been taken out, and `calibration_m` is its usual uncertainty. The site has this many
    `anchors`.
    """

    value_m: Array
    std_m: Array
    warned: Array
    rate_m_s: Array
    anchor: Array
    sign: Array
    place_m: Array
    drop_m: Array
    anchors: int = 1
    clocked: bool = False
    calibrated: bool = False
    calibration_m: float = 0.0

    @staticmethod
    def of_ranges(
        range_m: Array, std_m: Array, warned: Array, anchor: Array, place_m: Array, drop_m: Array
    ) -> "Measurements":
        ends = anchor[:, None], np.ones((len(anchor), 1)), place_m[:, None], drop_m[:, None]
        return Measurements(range_m, std_m, warned, np.full((len(anchor), 2), np.nan), *ends)

    @property
    def axes(self) -> int:
        return self.place_m.shape[-1]

    @property
    def ends(self) -> int:
        return self.sign.shape[-1]

    @property
    def are_ranges(self) -> bool:
        return self.ends == 1 and not self.clocked

    @property
    def unrated(self) -> bool:
        """Whether most rows have no error bar, as in a radio's own log."""
        return bool(np.isnan(self.std_m).mean() > 0.5)

    @cached_property
    def paired(self) -> Array:
        """Which rows are differences."""
        return self.sign[..., -1] < 0

    def __getitem__(self, rows: Any) -> "Measurements":
        values = self.value_m[rows], self.std_m[rows], self.warned[rows], self.rate_m_s[rows]
        ends = self.anchor[rows], self.sign[rows], self.place_m[rows], self.drop_m[rows]
        return Measurements(*values, *ends, self.anchors, self.clocked, self.calibrated, self.calibration_m)

    def unmixed(self) -> "Measurements":
        """Rows that are all differences have no clock offset, and those that are all ranges have one end."""
        if self.paired.any():
            return replace(self, clocked=self.clocked and not self.paired.all())
        ends = {"anchor": self.anchor[..., :1], "sign": self.sign[..., :1], "drop_m": self.drop_m[..., :1]}
        return replace(self, place_m=self.place_m[..., :1, :], **ends)  # type: ignore[arg-type]

    def loosened(self, by_m: Array | float) -> "Measurements":
        return replace(self, std_m=np.hypot(np.fmax(self.std_m, 0), by_m))

    def residuals(self, state: Array) -> tuple[Array, Array]:
        """Each value less h, and the Jacobian of h. The last axis of `state` is p, and then c if there is one."""
        distance_m, direction = distance(state[..., None, : self.axes] - self.place_m, self.drop_m)
        if self.ends == 1:
            predicted_m, jacobian = distance_m[..., 0], direction[..., 0, :]
        else:
            predicted_m = np.vecdot(self.sign, distance_m)
            jacobian = direction[..., 0, :] + self.sign[..., 1:] * direction[..., 1, :]
        if state.shape[-1] > self.axes:
            by_clock = np.broadcast_to(~self.paired, predicted_m.shape)
            predicted_m = predicted_m + by_clock * state[..., -1]
            jacobian = np.concatenate([jacobian, by_clock[..., None]], -1)
        return self.value_m - predicted_m, jacobian

    def per_end(self, weight: Array) -> Array:
        """Each end of a difference has twice its weight."""
        return weight * (1 + self.paired) if self.ends > 1 else weight

    def by_anchor(self, column: Array, count: int, slope: Array | float = 1.0) -> Array:
        """The Jacobian of `count` terms, of which one adds to the distance of each end. `column` says which."""
        terms = (column[..., None] == np.arange(count)) * (self.sign * slope)[..., None]
        return terms[..., 0, :] if self.ends == 1 else terms.sum(-2)
