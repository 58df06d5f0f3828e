"""Each node's range to each anchor, filtered as the ranges come."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from mbrange.model.errors import InputError
from mbrange.model.link import Array
from mbrange.model.recent import Recent
from mbrange.model.survey import Reading
from mbrange.positioning.errors.range_errors import LEAST_STD_M
from mbrange.positioning.live.kalman import Kalman
from mbrange.positioning.live.learner import Learner
from mbrange.positioning.live.nodes import Nodes
from mbrange.positioning.locate import WARNINGS
from mbrange.positioning.smoother import SPEED_STD_M_S

# After so many different ranges in a row were rejected, it is the filter that is wrong.
LOST = 4
# The share of a range's variance that echoes repeat, and so no averaging removes.
LINGERING = 0.25
_ALONG = np.ones(1)


def smoothed(readings: Iterable[Reading]) -> Iterator[Reading]:
    """One for each, with the filter's range, error bar and speed."""
    nodes, learner, every = Nodes(), None, Recent[tuple[int, str], _Series]()
    for number, reading in enumerate(readings):
        require_time(reading, first=not number)
        if reading.time_s is None:
            yield reading._replace(range_m=math.nan, std_m=math.nan, speed_m_s=(math.nan,) * 2, status="no-time")
            continue
        key = nodes.of(reading), reading.anchor
        if (series := every.get(key)) or reading.usable:
            learner = learner or Learner(reading, alone=True)
            every[key] = series = series or _Series(learner, reading.time_s)
            yield series.take(reading, reading.time_s)
        else:
            status = "few-ranges" if reading.status in ("ok", "") else reading.status
            yield reading._replace(range_m=math.nan, std_m=math.nan, status=status)


def require_time(reading: Reading, first: bool) -> None:
    if first and reading.time_s is None and reading.usable:
        raise InputError(
            "the ranges have no times, which a track needs; add a time_s column, or give estimate --interval"
        )


def take_speed(kalman: Kalman, direction: Array, reading: Reading) -> None:
    speed_m_s, std_m_s = reading.speed_m_s
    if not math.isnan(speed_m_s):
        kalman.take_speed(
            direction, speed_m_s, (SPEED_STD_M_S if math.isnan(std_m_s) else std_m_s) ** 2 + LEAST_STD_M**2
        )


class _Series:
    _kalman: Kalman

    def __init__(self, learner: Learner, time_s: float) -> None:
        self._learner, self._time_s, self._variance, self._started = learner, time_s, 0.0, False
        self._rejected: deque[float] = deque(maxlen=LOST)

    def take(self, reading: Reading, time_s: float) -> Reading:
        if self._started and time_s > self._time_s:
            self._kalman.advance(time_s - self._time_s)
        self._time_s = max(time_s, self._time_s)
        used = reading.usable and self._used(reading)
        mean, covariance = self._kalman.merged()
        return reading._replace(
            range_m=float(mean[0]),
            std_m=math.sqrt(covariance[0, 0] + LINGERING * self._variance),
            speed_m_s=(float(mean[1]), math.sqrt(covariance[1, 1])),
            status="bridged" if not used else reading.status if reading.status in WARNINGS else "ok",
        )

    def _used(self, reading: Reading) -> bool:
        halves, self._variance = self._learner.halves(reading)
        if self._started:
            judged = self._kalman.take_range(_ALONG, reading.range_m - self._kalman.mean[:, 0], halves)
            self._learner.note(reading, judged.excess_m, judged.variance)
            if not judged.sound:
                if reading.range_m not in self._rejected:  # a failure code is always the same
                    self._rejected.append(reading.range_m)
                if len(self._rejected) < LOST:
                    return False
                self._started = False
        if not self._started:
            self._kalman, self._started = Kalman(np.array([reading.range_m]), np.array(self._variance)), True
        self._rejected.clear()
        take_speed(self._kalman, _ALONG, reading)
        return True
