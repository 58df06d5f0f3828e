"""The node's height in 2-D: the one that is assumed, and the one that its ranges show."""

import warnings
from dataclasses import replace

import numpy as np

from mbrange.model.errors import InputError
from mbrange.model.link import Array
from mbrange.model.survey import Places, Ranges
from mbrange.positioning.locate import lay_out

# This many points are looked at, at the assumed height and these others, in metres from it.
POINTS = 40
OFFSETS_M = np.arange(-6, 3.1, 0.5)
# Another height is shown if it leaves this share of the misfit, and gains this much log-likelihood.
LEFT, GAIN = 0.7, 8.0

# Points with equally many ranges: their anchors, the drops to those, their ranges and their positions.
Points = tuple[Array, Array, Array, Array]


def shown_height_m(ranges: Ranges, anchors: Places, assumed_m: float) -> float | None:
    """The height that suits the ranges far better. Of two mirror images, the lower."""
    try:
        with warnings.catch_warnings(action="ignore"):  # whoever solves the points says what is wrong with them
            layout = lay_out(ranges, anchors, 2, assumed_m)
    except InputError:
        return None
    rows = {stop: own for stop, own in layout.rows.items() if len(own) > 3}
    if len(rows) < 4:
        return None
    layout = replace(layout, rows=rows).thinned(POINTS)
    points = [
        (layout.anchors_m[index], layout.drop_m[index], ranges.range_m[index], found.position_m)
        for _, index, found in layout.solved(ranges)
    ]
    freedom = sum(range_m.size - position_m.size for _, _, range_m, position_m in points) - 1
    if _misfit_m(points, 0.0, False) < 0.003:
        return None
    fits = [_best_offset(points, biased) for biased in (False, True)]
    # A node below its anchors looks much like an antenna bias. It counts if it explains the ranges as well as one.
    for biased, (offset_m, misfit_m) in enumerate(fits):
        left = misfit_m / _misfit_m(points, 0.0, bool(biased))
        if left < LEFT and -freedom * np.log(left) > GAIN and misfit_m < 1.15 * fits[1][1] + 0.002:
            return assumed_m + offset_m
    return None


def _best_offset(points: list[Points], biased: bool) -> tuple[float, float]:
    """The height above the assumed one that leaves least, and what it leaves."""
    tried_m, best_m = OFFSETS_M, 0.0
    for step_m in (0.12, 0.03, 0.0):
        misfit_m = np.array([_misfit_m(points, each, biased) for each in tried_m])
        best = int(np.argmax(misfit_m <= 1.02 * misfit_m.min()))
        best_m = float(tried_m[best])
        tried_m = best_m + step_m * np.arange(-2, 3)
    return best_m, float(misfit_m[best])


def _misfit_m(points: list[Points], offset_m: float, biased: bool) -> float:
    """The mean size of the smaller three quarters of the errors, once positions and any common bias are fitted."""
    bias_m, positions_m = 0.0, [position_m for *_, position_m in points]
    for _ in range(6):
        errors_m, ones, steps = [], [], []
        for (anchors_m, drop_m, range_m, _), position_m in zip(points, positions_m, strict=True):
            arm_m = position_m[:, None] - anchors_m
            distance_m = np.sqrt(np.vecdot(arm_m, arm_m) + (drop_m - offset_m) ** 2 + 1e-12)
            direction = arm_m / distance_m[..., None]
            both = np.stack([(range_m - bias_m - distance_m).clip(-3, 3), np.ones_like(range_m)], -1)
            steps.append(np.linalg.solve(direction.mT @ direction + 1e-3 * np.eye(2), direction.mT @ both))
            error_m, one = (both - direction @ steps[-1]).reshape(-1, 2).T
            errors_m.append(error_m)
            ones.append(one)
        error_m, one = np.concatenate(errors_m), np.concatenate(ones)
        change_m = float(one @ error_m / (one @ one + 1e-6)) * biased
        bias_m += change_m
        positions_m = [each + step @ [1, -change_m] for each, step in zip(positions_m, steps, strict=True)]
    left_m = np.sort(np.abs(error_m - change_m * one))
    return float(left_m[: -len(left_m) // 4].mean()) + 1e-3
