"""A filter that finds its node, and finds it again when it is lost.

It starts from the latest few rows, solved as one point. It starts again after a gap, and wherever that point explains
them far better than the filter's own position does.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.model.survey import Reading
from mbrange.positioning.input.site import Site
from mbrange.positioning.models.errors import ErrorModel
from mbrange.positioning.models.measurements import Measurements
from mbrange.positioning.models.motion import FIRST_SPEED_M_S
from mbrange.positioning.solvers.filter import Filter
from mbrange.positioning.solvers.first_guess import window_rows
from mbrange.positioning.solvers.path import Learned
from mbrange.positioning.solvers.point import RIVAL_STDS, Solution, solve

# A position is judged by the anchors and the rejections among this many rows around it.
NEARBY = 25
# Within a longer gap than this the node may have turned, so the filter's straight course is no guide.
GAP_S = 10.0
# The filter is challenged, at most this often, while it rejects this share of the rows. It loses by these log-odds.
CHALLENGE_S, DOUBTFUL_SHARE, LOSING_ODDS = 0.5, 0.2, 4.0
# With one anchor, only its length tells a jump from a burst of wrong ranges.
JUMP_ROWS = 6
# Within this time no node gets metres off its course.
SHORT_S = 1.0


class Step(NamedTuple):
    """A `doubt` is a status. `mean` is position and velocity, or None before the start. The last three are per
    row, and `missed_m` is the residual from before the update, wherever the prediction was short enough to count.
    """

    doubt: str | None
    mean: Array | None = None
    covariance: Array = np.zeros(0)
    residual_m: Array = np.zeros(0)
    inlier: Array = np.zeros(0, bool)
    missed_m: Array = np.zeros(0)


class Follower:
    """It is `unsure` until the latest rows fix one position. `nearby` says which of them were inliers."""

    def __init__(self, site: Site, time_s: float) -> None:
        self._site, self._time_s, self._challenged_s = site, time_s, time_s
        self._filter: Filter | None = None
        self._latest: deque[tuple[float, list[Reading]]] = deque(maxlen=NEARBY)
        self.nearby: deque[tuple[Reading, bool]] = deque(maxlen=NEARBY if site.dimensions > 1 else JUMP_ROWS)
        self.unsure = True

    def take(self, readings: list[Reading], time_s: float, learned: Learned) -> Step:
        step_s, self._time_s = time_s - self._time_s, max(time_s, self._time_s)
        if self._filter and step_s > 0:
            self._filter.predict(step_s, learned)
        if readings and self._latest and self._time_s - self._latest[-1][0] > GAP_S and self._site.dimensions > 1:
            self._latest.clear()
            self.unsure = True
        self._latest.extend([(self._time_s, readings)] * bool(readings))
        near = self._site.dimensions == 1 and step_s <= SHORT_S
        before_m = self._filter.position_m if self._filter and near else None
        doubt = self._restart(learned) if self.unsure or self._challenged() else None
        if not self._filter:
            return Step(doubt or "few-ranges")
        if not readings:
            return Step(doubt, *self._filter.estimate(learned))
        residual_m, inlier = self._filter.update(self._site.measurements(readings), learned)
        self.nearby.extend(zip(readings, inlier.tolist(), strict=True))
        missed_m = residual_m if before_m is None else readings[0].range_m - before_m
        return Step(doubt, *self._filter.estimate(learned), residual_m, inlier, missed_m)

    def _challenged(self) -> bool:
        if self._site.dimensions == 1:
            return len(self.nearby) == JUMP_ROWS and not any(inlier for _, inlier in self.nearby)
        rejected = [inlier for _, inlier in self.nearby].count(False)
        return self._time_s >= self._challenged_s + CHALLENGE_S and rejected > DOUBTFUL_SHARE * len(self.nearby)

    def _window(self) -> tuple[list[Reading], Array]:
        """The latest rounds, and how far the node may have gone since each row. Clock offsets are not shared."""
        readings, ages_s = list[Reading](), list[float]()
        for time_s, own in reversed(self._latest):
            if readings and (self._site.clocked and not (own[0].reference and readings[0].reference)):
                break
            if len(readings) >= window_rows(self._site.dimensions, len(own[0].anchors)):
                break
            readings, ages_s = own + readings, [self._time_s - time_s] * len(own) + ages_s
        return readings, FIRST_SPEED_M_S * np.array(ages_s)

    def _restart(self, learned: Learned) -> str | None:
        """Returns any doubt that is left."""
        self._challenged_s, (readings, gone_m) = self._time_s, self._window()
        if problem := self._site.problem(readings):
            return problem if self.unsure else None
        rows, axes = self._site.measurements(readings).loosened(gone_m), self._site.dimensions
        found = solve(rows[None], learned.sizes)
        if self._filter and not self.unsure and not _loses(self._filter, rows, found, learned):
            return None
        self._filter = Filter(found.state[0, :axes], 2**2 * found.covariance[0, :axes, :axes])
        self.nearby.clear()
        self.nearby.extend(list(zip(readings, found.inlier[0].tolist(), strict=True))[: -len(self._latest[-1][1])])
        agreeing = [each for each, inlier in zip(readings, found.inlier[0], strict=True) if inlier]
        doubt = "mirror" if found.rival[0] else "inconsistent" if self._site.problem(agreeing) else None
        self.unsure = bool(doubt)
        return doubt


def _loses(own: Filter, rows: Measurements, found: Solution, learned: Learned) -> bool:
    mean, covariance = own.estimate(learned)
    position_m, covariance = mean[: own.axes], covariance[: own.axes, : own.axes]
    new_m, own_m = found.residual_m[0], rows.residuals(position_m)[0]
    own_m = own_m - rows.clocked * np.median(own_m)
    new_cost, own_cost = (ErrorModel.of(rows, learned.sizes).weigh(each).cost.sum() for each in (new_m, own_m))
    apart_m = found.state[0, : own.axes] - position_m
    far = apart_m @ np.linalg.solve(found.covariance[0, : own.axes, : own.axes] + covariance, apart_m) > RIVAL_STDS**2
    return bool(far and own_cost - new_cost > LOSING_ODDS)
