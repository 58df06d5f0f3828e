"""From timed ranges to the path of each moving node, or to its smoothed range from each anchor."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from mbrange.model.errors import InputError, warn
from mbrange.model.link import Array
from mbrange.model.moments import nodes_of, numbered
from mbrange.model.survey import Fix, Places, Ranges
from mbrange.positioning.grid_search import likeliest_way
from mbrange.positioning.locate import (
    BATCH,
    FLAT_M,
    WARNINGS,
    anchor_places,
    is_flat,
    name_wild_anchors,
    require_triangles,
)
from mbrange.positioning.motion import Motion
from mbrange.positioning.smoother import Measure, Readings, Smoothed, smooth
from mbrange.positioning.solver import Geometry, solve

# The first guess solves this many ranges in a row as one point, once for every few.
WINDOW, KNOT_ROWS = 9, 4
# A position is judged by the anchors and the rejections among this many ranges around it.
NEARBY = 25
# With more noise than this, or many rejected ranges, the way is searched for on a grid.
ROUGH_M = 0.15


@dataclass(frozen=True, eq=False)
class Timeline:
    """A state for each node and time, in that order. `state` is each row's, or -1; `rows` are the usable ones."""

    time_s: Array
    track: Array
    state: Array
    rows: Array

    @staticmethod
    def of(ranges: Ranges, node: Array, usable: Array) -> "Timeline":
        time_s = _times(ranges)
        usable = usable & np.isfinite(time_s)
        kept = np.isfinite(time_s) & np.isin(node, node[usable])
        pairs, inverse = np.unique(np.column_stack([node, time_s])[kept], axis=0, return_inverse=True)
        state = np.full(len(node), -1)
        state[kept] = inverse
        rows = np.flatnonzero(usable)
        rows = rows[np.lexsort((ranges.range_m[rows], state[rows]))]
        return Timeline(pairs[:, 1], np.unique(pairs[:, 0], return_inverse=True)[1], state, rows)

    def by_track(self) -> list[Array]:
        return np.split(self.rows, np.flatnonzero(np.diff(self.track[self.state[self.rows]])) + 1)

    def spread(self, knots: list[tuple[Array, Array]]) -> Array:
        """A position for every state, from each track's (states, positions) at some of them."""
        times_s = np.split(self.time_s, np.flatnonzero(np.diff(self.track)) + 1)
        return np.vstack(
            [
                np.column_stack([np.interp(own_s, self.time_s[states], axis) for axis in position_m.T])
                for own_s, (states, position_m) in zip(times_s, knots, strict=True)
            ]
        )


def track(ranges: Ranges, anchors: Places, dimensions: int = 2, height_m: float | None = None) -> list[Fix]:
    """A fix for each point and time, in input order."""
    place_m, drop_m = anchor_places(ranges, anchors, dimensions, height_m)
    node, anchor = nodes_of(ranges.links, ranges.moments), numbered(ranges.anchor)
    stops = dict(zip(zip(ranges.point, ranges.moments, strict=True), range(len(node)), strict=True))
    if len(stops) > len(set(zip(node.tolist(), ranges.moments, strict=True))):
        warn("several points share a time, and are taken as one node; add a tag column if they are not")
    usable = ranges.usable & np.isfinite(place_m[:, 0]) & np.isfinite(_times(ranges))
    problems = _hopeless(node, anchor, usable, place_m)
    line = Timeline.of(ranges, node, usable & ~np.isin(node, list(problems)))
    fixes = _fixes(ranges, line, Geometry(place_m, drop_m, ranges.range_m), anchor) if len(line.rows) else []
    name_wild_anchors(fixes)
    return [
        replace(fixes[line.state[row]], point=point, moment=moment)
        if line.state[row] >= 0
        else Fix(point, "no-time" if moment.time_s is None else problems[node[row]], moment=moment)
        for (point, moment), row in stops.items()
    ]


def smooth_ranges(ranges: Ranges) -> tuple[Ranges, Array]:
    """Each node's range to each anchor, smoothed on its own, and the speed at which it grows."""
    series = numbered(zip(nodes_of(ranges.links, ranges.moments).tolist(), ranges.anchor, strict=True))
    line = Timeline.of(ranges, series, ranges.usable)
    values, status = np.full((3, len(series)), np.nan), np.array(ranges.status, object)
    if len(line.rows):
        range_m, kept = ranges.range_m[line.rows], line.state >= 0
        readings = _readings(ranges, line, series, lambda at_m: (range_m - at_m[:, 0], np.ones_like(at_m)))
        start_m = line.spread([(line.state[rows], _running_median(ranges.range_m[rows])) for rows in line.by_track()])
        found = smooth(readings, Motion.of(line.time_s, line.track), start_m)
        every = np.array([found.position_m[:, 0], np.sqrt(found.covariance[:, 0, 0]), found.velocity_m_s[:, 0]])
        values[:, kept], status[kept] = every[:, line.state[kept]], "bridged"
        status[line.rows[found.sound]] = "ok"
        # Blocking that lasts looks just like a longer range, so the warnings of the ranges that were used stand.
        used = line.rows[found.sound & readings.warned]
        status[used] = np.array(ranges.status, object)[used]
    status[np.isnan(_times(ranges))] = "no-time"
    status[np.isnan(values[0]) & np.isin(status, ("ok", ""))] = "few-ranges"
    return replace(ranges, range_m=values[0], std_m=values[1], status=status.tolist()), values[2]


def _times(ranges: Ranges) -> Array:
    time_s = np.array([moment.time_s for moment in ranges.moments], float)
    if np.isnan(time_s).all():
        raise InputError("the ranges have no times, which a track needs; add a time_s column, in seconds")
    return time_s


def _running_median(range_m: Array) -> Array:
    return np.median(np.lib.stride_tricks.sliding_window_view(np.pad(range_m, 2, "edge"), 5), axis=1)[:, None]


def _hopeless(node: Array, anchor: Array, usable: Array, place_m: Array) -> dict[int, str]:
    """The nodes whose anchors, over the whole track, cannot fix a position."""
    seen: dict[int, dict[int, int]] = {each: {} for each in node.tolist()}
    for row in np.flatnonzero(usable).tolist():
        seen[node[row]][anchor[row]] = row
    dimensions, problems = place_m.shape[1], {}
    for each, rows in seen.items():
        if len(rows) <= dimensions:
            problems[each] = "few-ranges"
            warn(f"a track needs {dimensions + 1} anchors; for the range to fewer, use mbrange smooth")
        elif is_flat(place_m[list(rows.values())]):
            problems[each] = "collinear" if dimensions == 2 else "coplanar"
    return problems


def _readings(ranges: Ranges, line: Timeline, series: Array, measure: Measure) -> Readings:
    std_m, warned = ranges.std_m, np.isin(ranges.status, WARNINGS)
    speeds = np.full((len(std_m), 2), np.nan) if ranges.speed_m_s is None else ranges.speed_m_s
    per_row = (line.state, series, ranges.range_m, ranges.bias_m, std_m, warned, *speeds.T)
    return Readings(measure, *(each[line.rows] for each in per_row))


def _fixes(ranges: Ranges, line: Timeline, every: Geometry, anchor: Array) -> list[Fix]:
    """One for each state, still without its name."""
    require_triangles(every.anchors_m, every.range_m, [rows[:1000].tolist() for rows in line.by_track()])
    geometry = every.take(line.rows[:, None])

    def measure(position_m: Array) -> tuple[Array, Array]:
        excess_m, direction = geometry.excess(position_m[:, None])
        return excess_m[:, 0, 0], direction[:, 0, 0]

    readings = _readings(ranges, line, line.track[line.state] * (anchor.max() + 1) + anchor, measure)
    start_m = line.spread([_first_guess(ranges, line, rows, every, anchor) for rows in line.by_track()])
    found = smooth(readings, Motion.of(line.time_s, line.track), start_m)
    # Where errors come near the size of the room, a local fit may have settled on the wrong side of its anchors.
    if start_m.shape[1] == 2 and (found.sizes.noise_m > ROUGH_M or found.sound.mean() < 0.85):
        start_m = line.spread([_way(ranges, line, rows, every, found) for rows in line.by_track()])
        found = smooth(readings, Motion.of(line.time_s, line.track), start_m, found.sizes)

    count, sound = len(line.time_s), found.sound
    squares, sound_count = (np.bincount(readings.state, each, count) for each in (sound * found.excess_m**2, sound))
    residual_m = np.where(sound_count > 0, np.sqrt(squares / sound_count.clip(1)), np.nan)
    used, rejected = ([[] for _ in range(count)] for _ in range(2))  # type: ignore[var-annotated]
    for row, good in sorted(zip(line.rows.tolist(), sound.tolist(), strict=True)):
        (used if good else rejected)[line.state[row]].append(ranges.anchor[row])
    status = np.where(sound_count > 0, "ok", "bridged").astype(object)
    doubt = _doubts(line, geometry.anchors_m[:, 0], found)
    status[readings.state[doubt != ""]] = doubt[doubt != ""]
    return [
        Fix(
            "",
            status[at],
            found.position_m[at],
            found.covariance[at],
            residual_m[at],
            tuple(good),
            tuple(bad),
            learned_m=found.sizes[:3],
        )
        for at, (good, bad) in enumerate(zip(used, rejected, strict=True))
    ]


def _first_guess(ranges: Ranges, line: Timeline, rows: Array, every: Geometry, anchor: Array) -> tuple[Array, Array]:
    """Ranges that are close in time are solved as one point, each loosened by how far the node may have gone."""
    state = line.state[rows]
    knots, time_s = np.unique(state[::KNOT_ROWS]), line.time_s[state]
    order = np.lexsort((time_s, anchor[rows]))
    step_s, step_m = np.diff(time_s[order]), np.abs(np.diff(ranges.range_m[rows][order]))
    same = (np.diff(anchor[rows][order]) == 0) & (step_s > 0)
    speed_m_s = 1.5 * np.median(step_m[same] / step_s[same]) if same.any() else 1.0

    size = min(max(WINDOW, int(np.median(np.unique(state, return_counts=True)[1]))), len(rows))
    middle = (np.searchsorted(state, knots) + np.searchsorted(state, knots, "right")) // 2
    window = (middle - size // 2).clip(0, len(rows) - size)[:, None] + np.arange(size)
    index, apart_s = rows[window], time_s[window] - line.time_s[knots, None]
    std_m = np.hypot(np.nan_to_num(ranges.std_m[index], nan=0.1) + 0.02, speed_m_s * apart_s)
    parts = [slice(first, first + BATCH) for first in range(0, len(knots), BATCH)]
    found = [solve(every.take(index[part]), std_m[part], np.zeros(std_m[part].shape, bool)) for part in parts]
    position_m, clear = np.vstack([each.position_m for each in found]), ~np.hstack([each.rival for each in found])
    return (knots[clear], position_m[clear]) if clear.any() else (knots, position_m)


def _way(ranges: Ranges, line: Timeline, rows: Array, every: Geometry, found: Smoothed) -> tuple[Array, Array]:
    state, warned = line.state[rows], np.isin(np.array(ranges.status)[rows], WARNINGS)
    speed_m_s = float(np.quantile(np.linalg.norm(found.velocity_m_s[state], axis=1), 0.5))
    middles, position_m = likeliest_way(
        every.take(rows), line.time_s[state], ranges.std_m[rows], warned, found.sizes, speed_m_s
    )
    knots, first = np.unique(state[middles], return_index=True)
    return knots, position_m[first]


def _doubts(line: Timeline, anchors_m: Array, found: Smoothed) -> Array:
    """Per range, a warning word if the ranges around it were mostly rejected, or cannot tell left from right."""
    doubt = np.full(len(line.rows), "", object)
    for own in np.split(np.arange(len(doubt)), np.cumsum([len(rows) for rows in line.by_track()])[:-1]):
        arm_m, sound = anchors_m[own] - anchors_m[own].mean(0), found.sound[own].astype(float)
        moments = (sound[:, None, None], sound[:, None, None] * arm_m[:, None])
        share, first, second = (uniform_filter1d(each, NEARBY, 0) for each in (*moments, moments[1] * arm_m[..., None]))
        scatter = (second - first * first.mT / share.clip(1e-9)) / share.clip(1e-9)
        doubt[own[np.linalg.eigvalsh(scatter)[:, 0] < FLAT_M**2]] = "mirror"
        doubt[own[share[:, 0, 0] < 1 / 3]] = "inconsistent"
    return doubt
