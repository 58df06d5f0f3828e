"""Antenna bias without truth: solved together with the unknown positions."""

from dataclasses import replace

import numpy as np

from mbrange.model.calibration import Bias, Calibration
from mbrange.model.errors import InputError, listed
from mbrange.model.link import Array
from mbrange.model.survey import Places, Ranges
from mbrange.positioning.calibrating.bias import common_of, plan_of
from mbrange.positioning.errors.range_errors import Sizes
from mbrange.positioning.locate import Layout, lay_out

# While the biases are unknown, every range is that much more uncertain. The allowance shrinks round by round.
ALLOWANCES_M = (1.0, 0.5, 0.3, 0.2, 0.1, 0.1, 0.05, 0.05, 0.02, 0.02, 0.01, 0.01, 0.0, 0.0, 0.0, 0.0)
# If an error common to an anchor's links moves its bias this many times as far, geometry does not pin it.
MAX_DILUTION = 25.0
MAX_STD_M = 0.1
LEAST_SPREAD_M = 0.3
# With fewer points, a wall or a wrong height passes for a bias. More than the second add only time.
LEAST_POINTS, MAX_POINTS = 3, 2000


def self_calibrate(
    ranges: Ranges, anchors: Places, per_anchor: bool, dimensions: int, height_m: float | None
) -> Calibration:
    layout = lay_out(ranges, anchors, dimensions, height_m)
    if not layout.rows:
        raise InputError(
            f"the geometry cannot separate bias from position: {listed(sorted(set(layout.problems.values())))}"
        )
    if len(layout.rows) < LEAST_POINTS:
        raise InputError(
            f"the geometry cannot separate bias from position, or check it, with fewer than {LEAST_POINTS} points; "
            "measure more, or give --truth"
        )
    layout = layout.thinned(MAX_POINTS)
    seen = {ranges.anchor[row] for rows in layout.rows.values() for row in rows}
    names = [name for name in anchors.name if name in seen] if per_anchor else ["the common bias"]
    which = np.array([names.index(name) if per_anchor and name in seen else 0 for name in ranges.anchor])

    bias_m, sizes = np.zeros(len(names)), None
    for allowance_m in ALLOWANCES_M:
        std_m = np.hypot(np.nan_to_num(ranges.std_m), allowance_m) if allowance_m else ranges.std_m
        trial = replace(ranges, range_m=ranges.range_m + ranges.bias_m - bias_m[which], std_m=std_m)
        sizes = sizes or (None if allowance_m else layout.sizes(trial))
        information, descent, alone, links = _eliminate_positions(layout, trial, sizes, which, len(names))
        covariance = np.linalg.inv(information + 1e-9 * alone.max() * np.eye(len(names)))
        bias_m = bias_m + (covariance @ descent).clip(-1, 1)

    places_m = np.vstack([found.position_m for _, _, found in layout.solved(trial)])
    if np.quantile(np.linalg.norm(places_m - np.median(places_m, 0), axis=1), 0.75) < LEAST_SPREAD_M:
        raise InputError(
            "the geometry cannot separate bias from position, since all points lie in one spot; move about"
        )
    std_m = np.sqrt(covariance.diagonal())
    loose = (std_m * np.sqrt(alone) > MAX_DILUTION) | (std_m > MAX_STD_M)
    if loose.any():
        raise InputError(
            f"the geometry cannot separate {listed([names[at] for at in np.flatnonzero(loose)])} from the positions; "
            "measure points spread all round the anchors, or give --truth"
        )
    found = {name: Bias(float(bias_m[at]), float(std_m[at]), int(links[at])) for at, name in enumerate(names)}
    return Calibration(common_of(found), found if per_anchor else {}, plan_of(ranges))


def _eliminate_positions(
    layout: Layout, ranges: Ranges, sizes: Sizes | None, which: Array, count: int
) -> tuple[Array, Array, Array, Array]:
    """The biases' normal equations by Schur complement; the information if positions were known; sound links."""
    information, descent = np.zeros((count, count)), np.zeros(count)
    alone, links = np.zeros(count), np.zeros(count)
    for _, index, found in layout.solved(ranges, sizes):
        weight = found.weight * ~found.rival[:, None] + 1e-9
        design = (which[index][..., None] == np.arange(count)).astype(float)
        weighted = (found.direction * weight[..., None]).mT
        normal = weighted @ found.direction + 1e-12 * np.eye(found.direction.shape[-1])
        free = design - found.direction @ np.linalg.solve(normal, weighted @ design)
        information += ((free * weight[..., None]).mT @ free).sum(0)
        descent += np.einsum("pab,pa->b", free, weight * found.excess_m)
        alone += np.einsum("pab,pa->b", design, weight)
        links += np.einsum("pab,pa->b", design, found.sound)
    return information, descent, alone, links
