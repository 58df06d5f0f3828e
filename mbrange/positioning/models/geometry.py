"""What the anchors' layout can tell. Anchors on one line, or in 3-D in one plane, cannot tell its two sides apart."""

from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models.measurements import Measurements

# Anchors within this distance of one line or plane give no position.
FLAT_M = 0.01
# Antenna delays and a tape leave each distance this unsure, or this share of it where the anchors are close together.
DELAY_M, DELAY_SHARE = 0.1, 0.05
# Far outside the anchors, the error grows with the square of the distance. Beyond this share of it, no ellipse holds.
OPEN_SHARE = 0.1


class Plane(NamedTuple):
    """The line or plane that some anchors lie closest to, with their root mean square distance off it and along it."""

    middle_m: Array
    normal: Array
    off_m: Array
    extent_m: Array

    @staticmethod
    def through(place_m: Array, weight: Array | None = None) -> "Plane":
        """`place_m` is (..., anchors, axes)."""
        share = np.ones(place_m.shape[:-1]) if weight is None else weight + 1e-9
        share = (share / share.sum(-1, keepdims=True))[..., None]
        middle_m = (share * place_m).sum(-2)
        arm_m = place_m - middle_m[..., None, :]
        values, vectors = np.linalg.eigh((share * arm_m).mT @ arm_m)
        return Plane(middle_m, vectors[..., 0], np.sqrt(values[..., 0].clip(0)), np.sqrt(values.sum(-1).clip(0)))

    def aside_m(self, position_m: Array) -> Array:
        return np.vecdot(position_m - self.middle_m, self.normal)

    def mirrored(self, position_m: Array) -> Array:
        return position_m - 2 * self.aside_m(position_m)[..., None] * self.normal

    @property
    def is_thin(self) -> Array:
        """Whether a small bias in each anchor could make a position pass for its mirror image."""
        return self.off_m < np.minimum(np.maximum(DELAY_SHARE * self.extent_m, FLAT_M), DELAY_M)

    def is_outside(self, position_m: Array, covariance: Array) -> Array:
        """Whether a position lies beyond the anchors, and its error bar is a large share of its distance."""
        square = np.vecdot(arm_m := position_m - self.middle_m, arm_m)
        return (square > self.extent_m**2) & (np.trace(covariance, 0, -2, -1) > OPEN_SHARE**2 * square)


def plane_of(rows: Measurements, counted: Array) -> Plane:
    """That of the anchors of the `counted` rows, along the rows' last axis."""
    return Plane.through(rows.place_m.reshape(*counted.shape[:-1], -1, rows.axes), counted.repeat(rows.ends, -1))


def is_flat(place_m: Array) -> bool:
    return bool(np.abs(Plane.through(place_m).aside_m(place_m)).max() < FLAT_M)
