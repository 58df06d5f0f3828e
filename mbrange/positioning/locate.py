"""From a table of ranges to a position per point, with a word for whatever stands in the way."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter

import numpy as np

from mbrange.model.batches import batches
from mbrange.model.errors import InputError, listed, warn
from mbrange.model.link import Array
from mbrange.model.moments import Moment
from mbrange.model.survey import DOUBTFUL_UNIT, WRONG_UNIT, Fix, Places, Ranges
from mbrange.positioning.range_errors import LEAST_STD_M
from mbrange.positioning.solver import Geometry, Solution, solve

# Anchors within this distance of one line (in 3-D, one plane) cannot tell its two sides apart.
FLAT_M = 0.01
BATCH = 256
WARNINGS = ("blocked", "ambiguous", "negative", "aliased", "unresolved")

# A point's name, with the moment of the visit if it was visited more than once.
Stop = tuple[str, Moment]


@dataclass(frozen=True, eq=False)
class Layout:
    """Each range's anchor, and which rows of the ranges belong to each point that can be solved."""

    anchors_m: Array
    drop_m: Array
    rows: dict[Stop, list[int]]
    problems: dict[Stop, str]

    def solved(self, ranges: Ranges, plain: bool = False) -> Iterator[tuple[list[Stop], Array, Solution]]:
        """Batches of points with equally many ranges: their names, their rows, and their solution."""
        warned = np.isin(ranges.status, WARNINGS)
        by_count: dict[int, list[Stop]] = {}
        for point, rows in self.rows.items():
            by_count.setdefault(len(rows), []).append(point)
        for points in (batch for same in by_count.values() for batch in batches(same, BATCH)):
            index = np.array([self.rows[point] for point in points])
            geometry = Geometry(self.anchors_m[index], self.drop_m[index], ranges.range_m[index])
            yield (points, index, solve(geometry, np.hypot(ranges.std_m[index], LEAST_STD_M), warned[index], plain))


def stops_of(ranges: Ranges) -> list[Stop]:
    """Each row's stop. A point that meets no anchor twice is one stop, though its links be measured in turn."""
    again = {point for (point, _), count in Counter(ranges.links).items() if count > 1}
    rows = zip(ranges.point, ranges.moments, strict=True)
    return [(point, moment if point in again else Moment()) for point, moment in rows]


def anchor_places(ranges: Ranges, anchors: Places, dimensions: int, height_m: float | None) -> tuple[Array, Array]:
    """Each range's anchor, NaN if it is unknown, and the height between anchor and node that 2-D leaves out."""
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
        warn(f"the anchors file lacks {listed(unknown)}, whose ranges are left out; add them to it")
    return place_m[:, :dimensions], drop_m


def lay_out(ranges: Ranges, anchors: Places, dimensions: int, height_m: float | None) -> Layout:
    place_m, drop_m = anchor_places(ranges, anchors, dimensions, height_m)
    known, stops = np.isfinite(place_m[:, 0]), stops_of(ranges)
    rows: dict[Stop, list[int]] = {stop: [] for stop in stops}
    for row in np.flatnonzero(known & ranges.usable).tolist():
        rows[stops[row]].append(row)
    require_triangles(anchors.at(ranges.anchor), ranges.range_m, list(rows.values()))
    problems = {stops[row]: "unknown-anchor" for row in np.flatnonzero(~known)}
    flat: dict[tuple[str, ...], bool] = {}
    for point, own in list(rows.items()):
        names = tuple(ranges.anchor[row] for row in own)
        if len(own) > dimensions and names not in flat:
            flat[names] = is_flat(place_m[own])
        if len(own) <= dimensions or flat[names]:
            problems[point] = "few-ranges" if len(own) <= dimensions else "collinear" if dimensions == 2 else "coplanar"
            del rows[point]
    return Layout(place_m, drop_m, rows, problems)


def require_triangles(anchors_m: Array, range_m: Array, points: list[list[int]]) -> None:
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


def is_flat(anchors_m: Array) -> bool:
    spread_m = anchors_m - anchors_m.mean(0)
    return bool(np.abs(spread_m @ np.linalg.svd(spread_m, full_matrices=False)[2][-1]).max() < FLAT_M)


def locate(
    ranges: Ranges, anchors: Places, dimensions: int = 2, height_m: float | None = None, plain: bool = False
) -> list[Fix]:
    """A fix for every point, in input order. In 2-D the node is at `height_m`, or the anchors' mean height."""
    layout = lay_out(ranges, anchors, dimensions, height_m)
    fixes = {point: Fix(point[0], problem) for point, problem in layout.problems.items()}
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
                point[0], status, found.position_m[at], found.covariance[at], residual_m[at], used, rejected
            )
    moments: dict[Stop, list[Moment]] = {}
    for stop, moment in zip(stops_of(ranges), ranges.moments, strict=True):
        moments.setdefault(stop, []).append(moment)
    if any(problem == "few-ranges" and stop[1].time_s is not None for stop, problem in layout.problems.items()):
        warn("at some times there are too few ranges for a position; --track uses those before and after too")
    return [replace(fixes[stop], moment=_middle(own)) for stop, own in moments.items()]


def _middle(moments: list[Moment]) -> Moment:
    timed = sorted((moment for moment in moments if moment.time_s is not None), key=itemgetter(1)) or moments
    return timed[(len(timed) - 1) // 2]
