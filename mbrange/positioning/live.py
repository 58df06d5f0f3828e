"""Positions and ranges from input that is still arriving. They use the models of whole logs, but only the past."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mbrange.model.errors import InputError
from mbrange.model.link import Array
from mbrange.model.survey import Fix, Reading
from mbrange.model.working.recent import Recent
from mbrange.positioning.input.nodes import Nodes
from mbrange.positioning.input.ordering import in_time_order
from mbrange.positioning.input.rounds import Round, live_rounds
from mbrange.positioning.input.screening import LATEST
from mbrange.positioning.input.site import Site
from mbrange.positioning.misfit import doubted, fits, is_noise
from mbrange.positioning.models.bias import Bias
from mbrange.positioning.models.errors import FIRST_STD_M, Sizes
from mbrange.positioning.points import fit_of, fixes_of, named, warn_of_few_anchors
from mbrange.positioning.solvers.batches import bias_of, sizes_of, solved
from mbrange.positioning.solvers.epochs import Epochs
from mbrange.positioning.solvers.follower import NEARBY, Follower, Step
from mbrange.positioning.solvers.path import Learned, Path
from mbrange.positioning.solvers.smoother import FINE_M, smooth
from mbrange.positioning.tracks import NO_TIMES, smoothed_status, track_status, with_nearby


class Past:
    """The latest rounds, each with its position. It is time to learn when the rows have doubled, or `every` are new."""

    def __init__(self, every: int) -> None:
        self.rounds, self.positions_m = deque[Round](), deque[Array]()
        self._rows = self._seen = 0
        self._due, self._every = 12, every

    def is_due_after(self, own: Round, position_m: Array) -> bool:
        self.rounds.append(own)
        self.positions_m.append(position_m)
        self._rows, self._seen = self._rows + len(own.readings), self._seen + len(own.readings)
        while self._rows - len(self.rounds[0].readings) >= LATEST:
            self._rows -= len(self.rounds.popleft().readings)
            self.positions_m.popleft()
        if due := self._seen >= self._due:
            self._due = self._seen + min(self._seen, self._every)
        return due


def fixes(readings: Iterable[Reading], site: Site, track: bool, plain: bool) -> Iterator[Fix]:
    """One for each round, as soon as it is whole. The fit is judged each time that the rounds have doubled."""
    solver, unnamed = _Filters(site) if track else _Points(site, plain), Counter[str | None]()
    latest, fitting = deque[Round](maxlen=LATEST), True
    rounds = live_rounds(in_time_order(site.met(readings)), site.is_whole, by_time=track and not site.clocked)
    for count, own in enumerate(rounds, 1):
        if track and count == 1:
            _require_time(own.middle)
        fix = solver.fix(own)
        latest.append(own)
        if count.bit_count() == 1 or count % LATEST == 0:
            fitting = fits(list(latest), site)
            if count >= 16:
                warn_of_few_anchors(latest, site)
        unnamed[fix.moment.tag] += not fix.point
        point = fix.point if track or fix.point else f"{fix.moment.tag or 'round'}-{unnamed[fix.moment.tag]}"
        yield replace(fix if fitting else doubted(fix), point=point)


def smoothed(readings: Iterable[Reading]) -> Iterator[Reading]:
    """One for each, with the filter's range, error bar and speed."""
    filters, nodes, series = _Filters(Site(None, 1, None)), Nodes(), Recent[tuple[int, str], int]()
    latest, noise = Recent[int, deque[tuple[float, float]]](), Recent[int, bool]()
    for number, reading in enumerate(readings):
        if not number:
            _require_time(reading)
        key = nodes.of(reading), reading.source
        series[key] = series.get(key, number)
        step = filters.take(Round(series[key], [reading] * reading.usable), reading.time_s)
        if step.mean is None:
            status = reading.status if reading.time_s is not None and reading.status not in ("ok", "") else step.doubt
            yield reading._replace(range_m=math.nan, std_m=math.nan, speed_m_s=(math.nan,) * 2, status=status or "")
        else:
            (range_m, speed_m_s), (std_m, std_m_s) = step.mean.tolist(), np.sqrt(step.covariance.diagonal()).tolist()
            own = latest[series[key]] = latest.get(series[key]) or deque(maxlen=NEARBY)
            own.extend((miss_m, reading.range_m) for miss_m in step.missed_m.tolist())
            noise[series[key]] = is_noise(own, reading.source, noise.get(series[key], False))
            status = smoothed_status(reading.status, bool(step.inlier.any()), noise[series[key]])
            yield reading._replace(
                range_m=range_m,
                std_m=math.hypot(std_m, reading.bias_std_m),
                speed_m_s=(speed_m_s, std_m_s),
                status=status,
            )


class _Points:
    """Each round on its own, but for the sizes of the errors, which the rounds before have shown."""

    def __init__(self, site: Site, plain: bool) -> None:
        self._site, self._plain, self._past = site, plain, Past(LATEST)
        self._sizes: Sizes | None = None
        self._bias: Bias | None = None

    def fix(self, own: Round) -> Fix:
        if problem := self._site.problem((usable := self._site.usable(own)).readings):
            return named(Fix("", problem), own, self._site)
        log, sizes, bias = self._site.log([usable]), self._sizes, self._bias
        bias = bias if bias and len(bias.mean_m) > len(self._site.number) else None
        (fix,) = fixes_of(log, list(solved(log, sizes, self._plain)), sizes, bias)
        if self._past.is_due_after(usable, np.zeros(0)) and not self._plain:
            log = self._site.log(list(self._past.rounds))
            self._sizes = sizes = sizes_of(log, sizes, 2 if sizes else 12) or sizes
            self._bias = bias_of(log, solved(log, sizes), sizes)
        return named(fix, own, self._site)


class _Filters:
    """One for each node. The sizes of their errors are learned by the smoother, from the latest rounds of all."""

    def __init__(self, site: Site) -> None:
        self.of, self._site, self._past = Recent[int, Follower](), site, Past(LATEST // min(site.dimensions, 2))
        self._learned: Learned | None = None

    def fix(self, own: Round) -> Fix:
        site, axes = self._site, self._site.dimensions
        step = self.take(usable := site.usable(own), own.middle.time_s)
        if step.mean is None:
            return Fix(own.middle.point, step.doubt or "", moment=own.moment)
        position_m, covariance, nearby = step.mean[:axes], step.covariance[:axes, :axes], self.of[own.node].nearby
        plane = site.plane(inliers := [each for each, inlier in nearby if inlier])
        share = 0 if step.doubt == "inconsistent" else len(inliers) / max(len(nearby), 1)
        outside = site.clocked and plane.is_outside(position_m, covariance)
        status = track_status(share, bool(plane.is_thin or step.doubt), bool(outside), step.residual_m, step.inlier)
        fit = fit_of(usable.readings, step.residual_m, step.inlier)
        fit = with_nearby(fit, inliers) if 0 < len(usable.readings) <= axes else fit
        return Fix(own.middle.point, status, position_m, covariance, *fit, own.moment)

    def take(self, own: Round, time_s: float | None) -> Step:
        if time_s is None or not (self._learned or own.readings):
            return Step("no-time" if time_s is None else "few-ranges")
        if not self._learned or (own.readings and len(self._learned.bias.mean_m) <= len(self._site.number)):
            self._learned = Learned.first(self._site.measurements(own.readings))
        follower = self.of[own.node] = self.of.get(own.node) or Follower(self._site, time_s)
        step = follower.take(own.readings, time_s, self._learned)
        if step.mean is None or follower.unsure or not own.readings:
            return step
        if self._past.is_due_after(own, step.mean[: self._site.dimensions]):
            self._learned = self._relearned(self._learned)
        return step

    def _relearned(self, learned: Learned) -> Learned:
        rounds = list(self._past.rounds)
        time_s = np.array([each.middle.time_s for each in rounds], float)
        order = np.lexsort((time_s, np.array([each.node for each in rounds])))
        epochs = Epochs.of(self._site.log([rounds[at] for at in order]), time_s[order])
        start_m = np.array(self._past.positions_m)[order][np.searchsorted(epochs.of_round, range(len(epochs.track)))]
        sizes = learned.sizes._replace(noise_m=min(learned.sizes.noise_m, FIRST_STD_M))
        learned = smooth(Path.first(epochs, start_m, learned._replace(sizes=sizes)), FINE_M[:6]).learned
        # With higher odds, a bad start could explain every later row as an outlier, and would never be unlearned.
        return learned._replace(sizes=learned.sizes._replace(outlier_odds=min(learned.sizes.outlier_odds, 1.0)))


def _require_time(reading: Reading) -> None:
    if reading.time_s is None and reading.usable:
        raise InputError(NO_TIMES)
