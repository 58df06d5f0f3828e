"""From a table of ranges to a position per point, with a word for whatever stands in the way."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mbrange.model.batches import batches
from mbrange.model.errors import InputError, listed, warn
from mbrange.model.link import Array
from mbrange.model.survey import DOUBTFUL_UNIT, WRONG_UNIT, Fix, Places, Ranges
from mbrange.positioning.solver import Geometry, Solution, solve

# Anchors within this distance of one line (in 3-D, one plane) cannot tell its two sides apart.
FLAT_M = 0.01
# No range is trusted to better than this, since anchors are not surveyed better.
LEAST_STD_M = 0.003
BATCH = 256
WARNINGS = ("blocked", "ambiguous", "negative", "aliased", "unresolved")


@dataclass(frozen=True, eq=False)
class Layout:
    """Each range's anchor, and which rows of the ranges belong to each point that can be solved."""

    anchors_m: Array
    drop_m: Array
    rows: dict[str, list[int]]
    problems: dict[str, str]

    def solved(self, ranges: Ranges, plain: bool = False) -> Iterator[tuple[list[str], Array, Solution]]:
        """Batches of points with equally many ranges: their names, their rows, and their solution."""
        warned = np.isin(ranges.status, WARNINGS)
        by_count: dict[int, list[str]] = {}
        for point, rows in self.rows.items():
            by_count.setdefault(len(rows), []).append(point)
        for points in (batch for same in by_count.values() for batch in batches(same, BATCH)):
            index = np.array([self.rows[point] for point in points])
            geometry = Geometry(self.anchors_m[index], self.drop_m[index], ranges.range_m[index])
            yield (points, index, solve(geometry, np.hypot(ranges.std_m[index], LEAST_STD_M), warned[index], plain))


def lay_out(ranges: Ranges, anchors: Places, dimensions: int, height_m: float | None) -> Layout:
    place_m = anchors.at(ranges.anchor)
    has_height = place_m.shape[1] == 3
    if not has_height and (dimensions == 3 or height_m is not None):
        raise InputError("the anchors have no z_m column, which --height and --3d need")
    drop_m = np.zeros(len(place_m))
    if has_height and dimensions == 2:
        drop_m = place_m[:, 2] - (anchors.position_m[:, 2].mean() if height_m is None else height_m)
    known = np.isfinite(place_m[:, 0])
    if unknown := sorted({ranges.anchor[row] for row in np.flatnonzero(~known)}):
        if not known.any():
            raise InputError(f"the anchors file has none of the ranges' anchors ({listed(unknown)})")
        warn(f"the anchors file lacks {listed(unknown)}, whose ranges are left out")

    rows: dict[str, list[int]] = {point: [] for point in ranges.point}
    for row in np.flatnonzero(known & ranges.usable).tolist():
        rows[ranges.point[row]].append(row)
    _require_one_unit(place_m, ranges.range_m, list(rows.values()))
    problems = {ranges.point[row]: "unknown-anchor" for row in np.flatnonzero(~known)}
    flat: dict[tuple[str, ...], bool] = {}
    for point, own in list(rows.items()):
        names = tuple(ranges.anchor[row] for row in own)
        if len(own) > dimensions and names not in flat:
            flat[names] = _is_flat(place_m[own, :dimensions])
        if len(own) <= dimensions or flat[names]:
            problems[point] = "few-ranges" if len(own) <= dimensions else "collinear" if dimensions == 2 else "coplanar"
            del rows[point]
    return Layout(place_m[:, :dimensions], drop_m, rows, problems)


def _require_one_unit(anchors_m: Array, range_m: Array, points: list[list[int]]) -> None:
    """Two ranges and the distance between their anchors must make a triangle."""
    pairs = np.array([pair for rows in points[:1000] for pair in pairwise(rows)], int).reshape(-1, 2).T
    if not pairs.size:
        return
    apart_m, (first_m, second_m) = np.linalg.norm(anchors_m[pairs[0]] - anchors_m[pairs[1]], axis=1), range_m[pairs]
    remedy = "so they are not both in metres; name units in the headers, as in x_mm, and write no thousands separators"
    if np.median(apart_m / (np.abs(first_m) + np.abs(second_m) + 1)) > DOUBTFUL_UNIT:
        raise InputError(f"the anchors are much further apart than the ranges reach, {remedy}")
    if np.median(np.abs(first_m - second_m) / (apart_m + 0.05)) > WRONG_UNIT:
        raise InputError(f"the ranges differ by much more than the anchors are apart, {remedy}")


def _is_flat(anchors_m: Array) -> bool:
    spread_m = anchors_m - anchors_m.mean(0)
    return bool(np.abs(spread_m @ np.linalg.svd(spread_m)[2][-1]).max() < FLAT_M)


def locate(
    ranges: Ranges, anchors: Places, dimensions: int = 2, height_m: float | None = None, plain: bool = False
) -> list[Fix]:
    """A fix for every point, in input order. In 2-D the node is at `height_m`, or the anchors' mean height."""
    layout = lay_out(ranges, anchors, dimensions, height_m)
    fixes = {point: Fix(point, problem) for point, problem in layout.problems.items()}
    for points, index, found in layout.solved(ranges, plain):
        sound = found.sound
        residual_m = np.sqrt((sound * found.excess_m**2).sum(1) / sound.sum(1).clip(1))
        for at, point in enumerate(points):
            names = [
                (ranges.anchor[row], good) for row, good in zip(index[at].tolist(), sound[at].tolist(), strict=True)
            ]
            used, rejected = (tuple(name for name, good in names if good == wanted) for wanted in (True, False))
            status = (
                "inconsistent"
                if len(used) <= dimensions
                else "mirror"
                if found.rival[at]
                else layout.problems.get(point, "ok")
            )
            fixes[point] = Fix(
                point, status, found.position_m[at], found.covariance[at], residual_m[at], used, rejected
            )
    return [fixes[point] for point in dict.fromkeys(ranges.point)]
