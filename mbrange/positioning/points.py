"""A position for each round on its own, with a word for whatever stands in the way."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mbrange.model.errors import warn
from mbrange.model.link import Array
from mbrange.model.survey import Fix, Reading
from mbrange.positioning.input.rounds import Round
from mbrange.positioning.input.site import Log, Site
from mbrange.positioning.models.bias import Bias
from mbrange.positioning.models.errors import Sizes
from mbrange.positioning.models.geometry import plane_of
from mbrange.positioning.solvers.batches import Batch, bias_of, sizes_of, solved, with_bias


def locate(rounds: list[Round], site: Site, plain: bool = False) -> list[Fix]:
    """A fix for each round, under the error model that all of them show. `plain` is least squares."""
    log, problems = site.solvable(rounds)
    sizes = None if plain else sizes_of(log)
    every = list(solved(log, sizes, plain))
    found = iter(fixes_of(log, every, sizes, bias_of(log, every, sizes)))
    short = any(
        why == "few-ranges" and own.moment.time_s is not None for why, own in zip(problems, rounds, strict=True)
    )
    if short and (log.rounds or not warn_of_few_anchors(rounds, site)):
        warn("at some times there are too few ranges for a position; --track uses those before and after too")
    return [named(Fix("", why) if why else next(found), own, site) for why, own in zip(problems, rounds, strict=True)]


def warn_of_few_anchors(rounds: Iterable[Round], site: Site) -> bool:
    """If all these together have too few. Returns whether they have."""
    if few := site.problem([each for own in rounds for each in site.usable(own).readings]) == "few-ranges":
        needed = "three" if site.dimensions == 2 else "four"
        warn(f"a position needs {needed} anchors, or it has a mirror image; for the range to fewer, use mbrange smooth")
    return few


def fixes_of(log: Log, every: list[Batch], sizes: Sizes | None, bias: Bias | None) -> list[Fix]:
    """One for each round of the log, still without its name."""
    fixes, axes = {}, log.rows.axes
    for batch in every:
        rounds, _, rows, found = with_bias(batch, bias) if bias else batch
        unknowns, plane = found.state.shape[1], plane_of(rows, found.inlier)
        causes = {
            "unchecked": rows.value_m.shape[1] == unknowns and ~found.rival & ~found.outside & found.inlier.all(1),
            "inconsistent": found.inlier.sum(1) < min(unknowns + 1, rows.value_m.shape[1]),
            "mirror": found.rival | plane.is_thin,
            "outside": found.outside,
        }
        status = np.select(list(causes.values()), list(causes), "ok").tolist()
        for at, number in enumerate(rounds.tolist()):
            position_m, covariance = found.state[at, :axes], found.covariance[at, :axes, :axes]
            fit = fit_of(log.rounds[number].readings, found.residual_m[at], found.inlier[at])
            fixes[number] = Fix("", status[at], position_m, covariance, *fit, learned_m=sizes[:3] if sizes else ())
    return [fixes[number] for number in range(len(log.rounds))]


def fit_of(
    readings: Sequence[Reading], residual_m: Array, used: Array
) -> tuple[float, tuple[str, ...], tuple[str, ...]]:
    """The RMS residual of the rows that were used; their anchors; and the anchors that only rejected rows have."""
    kept = {name: None for each, good in zip(readings, used.tolist(), strict=True) if good for name in each.anchors}
    rejected = {name: None for each in readings for name in each.anchors if name not in kept}
    used_m = residual_m[used].tolist()
    return math.hypot(*used_m) / math.sqrt(len(used_m)) if kept else math.nan, tuple(kept), tuple(rejected)


def named(fix: Fix, own: Round, site: Site) -> Fix:
    left_out = fix.status == "ok" and any(each.usable and not site.knows(each) for each in own.readings)
    status = "unknown-anchor" if left_out else fix.status
    return replace(fix, point=own.middle.point, moment=own.moment, status=status)
