"""From timed rows to the path of each moving node, or to its smoothed range from each anchor."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mbrange.model.errors import InputError, warn
from mbrange.model.link import Array
from mbrange.model.moments import nodes_of, numbered
from mbrange.model.survey import Fix, Ranges, Reading
from mbrange.positioning.input.rounds import Round
from mbrange.positioning.input.site import Site
from mbrange.positioning.misfit import is_noise
from mbrange.positioning.models.errors import FIRST_STD_M, WARNINGS, noise_std_m
from mbrange.positioning.models.geometry import plane_of
from mbrange.positioning.points import fit_of, warn_of_few_anchors
from mbrange.positioning.solvers.batches import NARROW, is_narrower
from mbrange.positioning.solvers.epochs import Epochs
from mbrange.positioning.solvers.first_guess import first_guess
from mbrange.positioning.solvers.follower import NEARBY
from mbrange.positioning.solvers.grid_search import likeliest_way
from mbrange.positioning.solvers.path import Learned, Path
from mbrange.positioning.solvers.smoother import FINE_M, ROUGH_M, smooth

NO_TIMES = "the ranges have no times, which a track needs; add a time_s column, in seconds, or give --interval"


def track(rounds: list[Round], site: Site) -> list[Fix]:
    """A fix for each round."""
    usable, time_s = [site.usable(each) for each in rounds], _times(rounds)
    by_node: dict[int, list[Reading]] = {each.node: [] for each in rounds}
    for at in np.flatnonzero(np.isfinite(time_s)).tolist():
        by_node[usable[at].node] += usable[at].readings
    problems = {node: site.problem(readings) for node, readings in by_node.items()}
    if short := next((by_node[node] for node, problem in problems.items() if problem == "few-ranges"), None):
        warn_of_few_anchors([Round(0, short)], site)
    if len({(each.node, own_s) for each, own_s in zip(rounds, time_s.tolist(), strict=True)}) < len(rounds):
        warn("several points share a time, and are taken as one node; add a tag column if they are not")
    order = _in_order(usable, time_s, [not problems[each.node] for each in rounds])
    fixes = {}
    if order:
        path = best_path(Epochs.of(site.log([usable[at] for at in order]), time_s[order]))
        fixes = dict(zip(order, _fixes(path), strict=True))
    unplaced = (
        Fix("", "no-time" if np.isnan(own_s) else problems[own.node] or "")
        for own, own_s in zip(rounds, time_s, strict=True)
    )
    return [
        replace(fixes.get(at, fix), point=own.middle.point, moment=own.moment)
        for at, (own, fix) in enumerate(zip(rounds, unplaced, strict=True))
    ]


def smooth_ranges(ranges: Ranges) -> tuple[Ranges, Array]:
    """Each node's range to each anchor, smoothed on its own, and the speed at which it grows."""
    series = numbered(zip(nodes_of(ranges.links, ranges.moments).tolist(), ranges.sources, strict=True))
    rounds = [Round(node, [each]) for node, each in zip(series.tolist(), ranges.readings, strict=True)]
    time_s = _times(rounds)
    usable = [Round(own.node, own.readings * own.readings[0].usable) for own in rounds]
    order = _in_order(usable, time_s, np.isin(series, series[ranges.usable & np.isfinite(time_s)]).tolist())
    values, status = np.full((3, len(series)), np.nan), np.array(ranges.status, object)
    if order:
        path = best_path(Epochs.of(Site(None, 1, None).log([usable[at] for at in order]), time_s[order]))
        mean, covariance = path.at_rounds()
        values[:, order] = mean[:, 0], np.sqrt(covariance[:, 0, 0]), mean[:, 1]
        used = np.zeros(len(series), bool)
        used[np.array(order)[ranges.usable[order]]] = path.inliers()
        noise = _noise(ranges, series, values[0])
        status[order] = [smoothed_status(ranges.status[at], used[at], series[at] in noise) for at in order]
    std_m = np.hypot(values[1], [each.bias_std_m for each in ranges.readings])
    status[np.isnan(time_s)] = "no-time"
    status[np.isnan(values[0]) & np.isin(status, ("ok", ""))] = "few-ranges"
    return replace(ranges, range_m=values[0], std_m=std_m, status=status.tolist()), values[2]


def _noise(ranges: Ranges, series: Array, smoothed_m: Array) -> set[int]:
    """The series that are nothing else."""
    rows, sources = dict[int, list[int]](), ranges.sources
    for row in np.flatnonzero(ranges.usable & np.isfinite(smoothed_m)).tolist():
        rows.setdefault(series[row], []).append(row)
    pairs = np.column_stack([ranges.range_m - smoothed_m, ranges.range_m])
    return {number for number, own in rows.items() if is_noise(pairs[own].tolist(), sources[own[0]])}


def track_status(inlier_share: float, mirror: bool, outside: bool, residual_m: Array, inlier: Array) -> str:
    """The first three are judged by the nearby rows, and the last two are the round's own."""
    used = np.count_nonzero(inlier)
    outvoted = 0 < used < len(inlier) / 2 and (residual_m[~inlier] < 0).any()  # no obstacle shortens a range
    causes = {
        "inconsistent": inlier_share < 1 / 3 or outvoted,
        "mirror": mirror,
        "outside": outside,
        "bridged": not used,
    }
    return next((word for word, holds in causes.items() if holds), "ok")


def with_nearby(
    fit: tuple[float, tuple[str, ...], tuple[str, ...]], inliers: Iterable[Reading]
) -> tuple[float, tuple[str, ...], tuple[str, ...]]:
    """Where anchors take turns, a position rests on those that were heard around its time."""
    residual_m, used, rejected = fit
    return (
        residual_m,
        tuple(sorted({*used, *(name for each in inliers for name in each.anchors)} - {*rejected})),
        rejected,
    )


def smoothed_status(status: str, used: bool, noise: bool) -> str:
    """With one anchor, blocking that lasts looks just like a longer range, so a used range's warning stands."""
    if noise:
        return "inconsistent"
    return "bridged" if not used else status if status in (*WARNINGS, "extrapolated") else "ok"


def best_path(epochs: Epochs) -> Path:
    path, rows = smooth(Path.first(epochs, first_guess(epochs)), ROUGH_M), epochs.rows
    inlier = path.inliers()
    misfit_m = math.hypot(*path.linear().error_m[inlier]) / max(inlier.sum(), 1) ** 0.5
    if rows.axes > 1 and is_narrower(epochs.log, path.learned.sizes._replace(noise_m=misfit_m)):
        return smooth(Path.first(epochs, first_guess(epochs), Learned.first(rows, NARROW)), FINE_M)
    # Where errors come near the size of the room, a local fit may have settled on the wrong side of its anchors.
    noise_m = np.median(noise_std_m(rows, path.learned.sizes))
    if rows.axes == 2 and rows.are_ranges and (noise_m > FIRST_STD_M or inlier.mean() < 0.85):
        speed_m_s = np.linalg.norm(path.velocity_m_s, axis=1)[epochs.of_row]
        ways = [
            likeliest_way(rows[own], epochs.row_s[own], path.learned.sizes, float(np.median(speed_m_s[own])))
            for own in epochs.by_track()
        ]
        way_m = epochs.spread(ways)
        if np.linalg.norm(way_m - path.state[:, :2], axis=1).max() > ROUGH_M[0]:
            path = min(path, smooth(Path.first(epochs, way_m, path.learned), ROUGH_M), key=Path.cost)
    return smooth(path, FINE_M)


def _times(rounds: list[Round]) -> Array:
    time_s = np.array([each.middle.time_s for each in rounds], float)
    if np.isnan(time_s).all():
        raise InputError(NO_TIMES)
    return time_s


def _in_order(rounds: list[Round], time_s: Array, wanted: list[bool]) -> list[int]:
    """Those that are wanted and have a time, by node and time."""
    order = np.lexsort((time_s, np.array([each.node for each in rounds])))
    return order[(np.isfinite(time_s) & wanted)[order]].tolist()


def _fixes(path: Path) -> list[Fix]:
    """One for each round, still without its name."""
    epochs, log, axes = path.epochs, path.epochs.log, path.epochs.rows.axes
    (mean, covariance), inlier = path.at_rounds(), path.inliers()
    position_m, covariance, residual_m = mean[:, :axes], covariance[:, :axes, :axes], path.linear().error_m

    track = epochs.track[epochs.of_round]
    low, high = (np.searchsorted(epochs.track[epochs.of_row], track, side) for side in ("left", "right"))
    first = np.maximum(np.minimum(log.firsts + log.counts // 2 - NEARBY // 2, high - NEARBY), low)
    nearby = first[:, None] + np.arange(NEARBY) % (high - first)[:, None]
    plane = plane_of(epochs.rows[nearby], inlier[nearby])
    share, thin = inlier[nearby].mean(1), plane.is_thin
    outside = plane.is_outside(position_m, covariance) & (not epochs.rows.are_ranges)
    fixes = []
    for at, (own, start) in enumerate(zip(log.rounds, log.firsts.tolist(), strict=True)):
        rows = slice(start, start + len(own.readings))
        fit = fit_of(own.readings, residual_m[rows], inlier[rows])
        if 0 < len(own.readings) <= axes:
            fit = with_nearby(fit, (log.readings[row] for row in nearby[at][inlier[nearby[at]]].tolist()))
        status = track_status(share[at], thin[at], outside[at], residual_m[rows], inlier[rows])
        fixes.append(Fix("", status, position_m[at], covariance[at], *fit, learned_m=path.learned.sizes[:3]))
    return fixes
