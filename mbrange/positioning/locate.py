"""From a table of ranges to a position per point, with a word for whatever stands in the way."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from operator import itemgetter

import numpy as np

from mbrange.model.batches import batches
from mbrange.model.errors import InputError, listed, warn
from mbrange.model.link import Array
from mbrange.model.moments import Moment, numbered
from mbrange.model.survey import DOUBTFUL_UNIT, WRONG_UNIT, Fix, Places, Ranges
from mbrange.positioning.errors.lasting import SHARED, anchor_error_m
from mbrange.positioning.errors.learning import learned
from mbrange.positioning.errors.range_errors import FIRST_STD_M, LEAST_STD_M, Sizes
from mbrange.positioning.solver import Geometry, Solution, solve

# Anchors within this distance of one line (in 3-D, one plane) cannot tell its two sides apart.
FLAT_M = 0.01
BATCH = 256
# The sizes of errors are learned from at most this many points, if they have this many ranges to spare.
LEARNED_POINTS, LEARNED_RANGES = 200, 30
# A round of anchors lasts no longer than this many usual steps for each anchor.
ROUND_STEPS = 2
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

    def solved(
        self, ranges: Ranges, sizes: Sizes | None = None, plain: bool = False
    ) -> Iterator[tuple[list[Stop], Array, Solution]]:
        """Batches of points with equally many ranges: their names, their rows, and their solution."""
        warned = np.isin(ranges.status, WARNINGS)
        by_count: dict[int, list[Stop]] = {}
        for point, rows in self.rows.items():
            by_count.setdefault(len(rows), []).append(point)
        for points in (batch for same in by_count.values() for batch in batches(same, BATCH)):
            index = np.array([self.rows[point] for point in points])
            geometry = Geometry(self.anchors_m[index], self.drop_m[index], ranges.range_m[index])
            yield (points, index, solve(geometry, ranges.std_m[index], warned[index], sizes, plain))

    def thinned(self, points: int) -> "Layout":
        return replace(self, rows=dict(list(self.rows.items())[:: max(-(-len(self.rows) // points), 1)]))

    def sizes(self, ranges: Ranges) -> Sizes | None:
        """Those of the log's errors. None if too few of its ranges check each other."""
        few, warned = self.thinned(LEARNED_POINTS), np.isin(ranges.status, WARNINGS)
        if sum(len(rows) - self.anchors_m.shape[1] for rows in few.rows.values()) < LEARNED_RANGES:
            return None
        sizes = Sizes(FIRST_STD_M if np.isnan(ranges.std_m[ranges.usable]).mean() > 0.5 else LEAST_STD_M)
        for _ in range(12):
            parts = [
                (index.ravel(), *(each.ravel() for each in found.held_out()))
                for _, index, found in few.solved(ranges, sizes)
            ]
            rows, excess_m, variance = map(np.concatenate, zip(*parts, strict=True))
            before = sizes
            sizes = learned(sizes, excess_m, variance, ranges.std_m[rows], warned[rows], ranges.range_m[rows])
            if np.allclose(sizes[:-1], before[:-1], rtol=0.35):
                break
        return sizes


def stops_of(ranges: Ranges) -> list[Stop]:
    """Each row's stop. A point that meets no anchor twice is one stop, though its links be measured in turn.

    Where anchors take turns, so that most times have fewer than three ranges, each round of them is a stop.
    """
    again = {point for (point, _), count in Counter(ranges.links).items() if count > 1}
    rows = zip(ranges.point, ranges.moments, strict=True)
    stops = [(point, moment if point in again else Moment()) for point, moment in rows]
    if not again or np.median(list(Counter(stops).values())) >= 3:
        return stops
    node, time_s = (
        numbered((point, m.tag, m.clock) for point, m in stops),
        np.array([m.time_s for _, m in stops], float),
    )
    timed = np.flatnonzero(np.isfinite(time_s))
    order = timed[np.lexsort((time_s[timed], node[timed]))]
    steps_s = np.diff(time_s[order])[np.diff(node[order]) == 0]
    longest_s = (
        ROUND_STEPS * len(set(ranges.anchor)) * np.mean(steps_s[steps_s <= np.quantile(steps_s, 0.95)])
        if len(steps_s)
        else 0
    )
    first = -1
    heard: set[str] = set()
    for row in order.tolist():
        if (
            first < 0
            or node[row] != node[first]
            or ranges.anchor[row] in heard
            or time_s[row] > time_s[first] + longest_s
        ):
            first, heard = row, set()
        heard.add(ranges.anchor[row])
        stops[row] = stops[first]
    return stops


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
    # One wild anchor spoils up to two thirds of the pairs, and a wrong unit all of them.
    if np.quantile(np.abs(first_m - second_m) / (apart_m + 0.05), 0.25) > WRONG_UNIT:
        if apart_m.max() < 0.02 and (np.abs(anchors_m[pairs[0], :2]) <= 180).all():
            raise InputError("the anchors seem to be in degrees of latitude and longitude; give them in metres")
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
    solved = list(layout.solved(ranges, sizes := None if plain else layout.sizes(ranges), plain))
    lasting_m = _anchor_error_m(ranges, solved, sizes.noise_m) if sizes else 0.0
    for points, index, found in solved:
        lasting = lasting_m**2 * found.sensitivity(SHARED * (not ranges.bias_m.any()))
        found = replace(found, covariance=found.covariance + lasting)
        for at, point in enumerate(points):
            names = [ranges.anchor[row] for row in index[at].tolist()]
            fixes[point] = fix_of(point[0], names, found, at, layout.problems.get(point, "ok"))
    moments: dict[Stop, list[Moment]] = {}
    for stop, moment in zip(stops_of(ranges), ranges.moments, strict=True):
        moments.setdefault(stop, []).append(moment)
    if any(problem == "few-ranges" and stop[1].time_s is not None for stop, problem in layout.problems.items()):
        warn("at some times there are too few ranges for a position; --track uses those before and after too")
    name_wild_anchors(list(fixes.values()))
    return [
        replace(fixes[stop], moment=_middle(own), learned_m=sizes[:3] if sizes else ()) for stop, own in moments.items()
    ]


def fix_of(point: str, anchors: list[str], found: Solution, at: int, status: str) -> Fix:
    """One point of a batch. It has `status` unless the solution is in doubt."""
    sound = found.sound[at]
    used, rejected = tuple(compress(anchors, sound)), tuple(compress(anchors, ~sound))
    status = "inconsistent" if len(used) <= found.position_m.shape[1] else "mirror" if found.rival[at] else status
    residual_m = math.hypot(*found.excess_m[at, sound]) / math.sqrt(max(len(used), 1))
    return Fix(point, status, found.position_m[at], found.covariance[at], residual_m, used, rejected)


def name_wild_anchors(fixes: list[Fix]) -> None:
    """Warn of anchors that are rejected far more often than the others, since blocking alone seldom does that."""
    used, rejected = (Counter(name for fix in fixes for name in getattr(fix, kind)) for kind in ("used", "rejected"))
    shares = {name: rejected[name] / (used[name] + rejected[name]) for name in used | rejected}
    for name, share in shares.items():
        if rejected[name] >= 20 and share > 0.25 + 3 * np.median(list(shares.values())):
            warn(f"{share:.0%} of the ranges to {name} were rejected; check that anchor, its place and its view")


def _anchor_error_m(ranges: Ranges, solved: list[tuple[list[Stop], Array, Solution]], noise_m: float) -> float:
    rows = np.concatenate([index.ravel() for _, index, _ in solved])
    excess_m = np.concatenate([found.held_out()[0].ravel() for _, _, found in solved])
    # Ranges with error bars are calibrated, and a blocked anchor's offset is no bias.
    return min(anchor_error_m(numbered(ranges.anchor)[rows], excess_m), noise_m) * np.isnan(ranges.std_m[rows]).any()


def _middle(moments: list[Moment]) -> Moment:
    timed = sorted((moment for moment in moments if moment.time_s is not None), key=itemgetter(1)) or moments
    return timed[(len(timed) - 1) // 2]
