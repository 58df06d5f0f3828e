"""The path of each moving node, filtered as its ranges come.

The filter starts from the latest few ranges, solved as one point. It starts again after a gap, and wherever that point
explains them far better than the filter's own position does.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array
from mbrange.model.moments import Moment
from mbrange.model.recent import Recent
from mbrange.model.survey import Fix, Reading
from mbrange.positioning.errors.lasting import SHARED
from mbrange.positioning.live.kalman import FIRST_SPEED_M_S, Kalman
from mbrange.positioning.live.learner import Learner
from mbrange.positioning.live.rounds import rounds
from mbrange.positioning.live.site import Site
from mbrange.positioning.live.smoothing import require_time, take_speed
from mbrange.positioning.solver import RIVAL_STDS, Solution
from mbrange.positioning.tracks import NEARBY, WINDOW

# Within a longer gap than this the node may have turned, so the filter's straight course is no guide.
GAP_S = 2.0
# The filter is challenged, at most this often, while it rejects this share of the ranges. It loses by these log-odds.
CHALLENGE_S, DOUBTFUL_SHARE, LOSING_ODDS = 0.5, 0.2, 4.0
# An anchor's next range is as blocked as its last with this chance, which fades over this time.
STILL_BLOCKED, FADING_S = 0.7, 5.0
# Bounds alone cannot hold a node whose anchors all lie one way. That counts by this power of their mean direction.
ONE_SIDED = 8


def tracked(readings: Iterable[Reading], site: Site) -> Iterator[Fix]:
    """A fix for each point and time."""
    learner, tracks = None, Recent[int, _Track]()
    for number, (node, own) in enumerate(rounds(readings, site, by_time=True)):
        require_time(first := own[0], first=not number)
        usable = [each for each in own if each.usable and each.anchor in site.places]
        learner = learner or (Learner(usable[0]) if usable else None)
        if first.time_s is None or learner is None:
            fix = Fix("", "no-time" if first.time_s is None else "few-ranges")
        else:
            tracks[node] = tracks.get(node) or _Track(site, learner, first.time_s)
            fix = tracks[node].take(usable, first.time_s)
        yield replace(fix, point=first.point, moment=Moment(first.tag, first.time_s))


class _Heard(NamedTuple):
    """An anchor's latest range. `parts` is as in `Judged`, and `variance` is that of a sound range."""

    time_s: float
    sound: bool
    parts: Array
    direction: Array
    variance: float


class _Track:
    """It is `_unsure` until the latest ranges fix one position."""

    def __init__(self, site: Site, learner: Learner, time_s: float) -> None:
        self._site, self._learner, self._time_s, self._challenged_s = site, learner, time_s, time_s
        self._kalman: Kalman | None = None
        self._unsure, self._one_sided = True, 1.0
        self._latest: deque[Reading] = deque(maxlen=NEARBY)
        self._sound: deque[bool] = deque(maxlen=NEARBY)
        self._heard: dict[str, _Heard] = {}

    def take(self, readings: list[Reading], time_s: float) -> Fix:
        step_s, self._time_s = time_s - self._time_s, max(time_s, self._time_s)
        if readings and self._latest and self._age_s(self._latest[-1]) > GAP_S:
            self._latest.clear()
            self._unsure = True
        self._latest.extend(readings)
        if kalman := self._kalman:
            if step_s > 0:
                kalman.advance(step_s)
            position_m = kalman.share @ kalman.mean[:, : kalman.axes]
            # Those that fit best go first, since they help to judge the others.
            for reading in sorted(readings, key=lambda each: abs(self._excess_m(each, position_m))):
                self._update(kalman, reading)
        doubt = self._restart() if self._unsure or self._challenged() else None
        return self._fix(self._kalman, readings, doubt) if self._kalman else Fix("", doubt or "few-ranges")

    def _age_s(self, reading: Reading) -> float:
        return self._time_s - (reading.time_s or 0.0)

    def _excess_m(self, reading: Reading, position_m: Array) -> float:
        place_m, drop_m = self._site.places[reading.anchor]
        return reading.range_m - math.hypot(*(position_m - place_m).tolist(), drop_m)

    def _update(self, kalman: Kalman, reading: Reading) -> None:
        place_m, drop_m = self._site.places[reading.anchor]
        arm_m = kalman.mean[:, : kalman.axes] - place_m
        distance_m = np.sqrt(np.vecdot(arm_m, arm_m) + drop_m**2 + 1e-12)
        direction, (halves, variance) = (kalman.share / distance_m) @ arm_m + 1e-6, self._learner.halves(reading)
        if last := self._heard.get(reading.anchor):
            halves = _as_before(halves, last.parts, STILL_BLOCKED * math.exp((last.time_s - self._time_s) / FADING_S))
        judged = kalman.take_range(direction, reading.range_m - distance_m, halves, 1 - self._one_sided**ONE_SIDED)
        if not self._unsure:
            self._learner.note(reading, judged.excess_m, judged.variance)
        if judged.sound:
            take_speed(kalman, direction, reading)
        self._sound.append(judged.sound)
        self._heard[reading.anchor] = _Heard(self._time_s, judged.sound, judged.parts, direction, variance)

    def _challenged(self) -> bool:
        due = self._time_s >= self._challenged_s + CHALLENGE_S
        return due and self._sound.count(False) > DOUBTFUL_SHARE * len(self._sound)

    def _restart(self) -> str | None:
        """From the latest ranges as one point, each loosened by how far the node may have gone. Returns any doubt."""
        self._challenged_s, latest = self._time_s, list(self._latest)
        latest = latest[-max(WINDOW, sum(each.time_s == latest[-1].time_s for each in latest)) :]
        if problem := self._site.problem(latest):
            return problem if self._unsure else None
        loosened_m = FIRST_SPEED_M_S * np.array([self._age_s(each) for each in latest])
        found = self._site.solved(latest, self._learner.sizes, loosened_m)
        if self._kalman and not self._unsure and not self._loses(self._kalman, found, latest, loosened_m):
            return None
        self._kalman, self._sound = Kalman(found.position_m[0], found.covariance[0]), deque(found.sound[0], NEARBY)
        self._heard = {
            each.anchor: _Heard(self._time_s, sound, np.zeros(4), direction, self._learner.halves(each)[1])
            for each, sound, direction in zip(latest, found.sound[0], found.direction[0], strict=True)
        }
        self._unsure = bool(found.rival[0]) or sum(each.sound for each in self._heard.values()) <= self._kalman.axes
        return "mirror" if found.rival[0] else "inconsistent" if self._unsure else None

    def _loses(self, kalman: Kalman, found: Solution, latest: list[Reading], loosened_m: Array) -> bool:
        position_m, covariance = kalman.position()
        excess_m = self._site.geometry(latest).excess(np.array([[found.position_m[0], position_m]]))[0]
        new, own = self._learner.model(latest, loosened_m).judge(excess_m)[0][0].sum(-1)
        apart_m = found.position_m[0] - position_m
        far = apart_m @ np.linalg.solve(found.covariance[0] + covariance, apart_m) > RIVAL_STDS**2
        return bool(far and own - new > LOSING_ODDS)

    def _fix(self, kalman: Kalman, readings: list[Reading], doubt: str | None) -> Fix:
        position_m, covariance = kalman.position()
        fresh = [each for each in self._heard.values() if each.sound and each.time_s >= self._time_s - GAP_S]
        if heard := [each.direction for each in self._heard.values() if each.time_s >= self._time_s - GAP_S]:
            self._one_sided = min(math.hypot(*sum(heard).tolist()) / len(heard), 1.0)  # type: ignore[union-attr]
        if len(fresh) >= kalman.axes:
            covariance = covariance + self._lasting(fresh)
        missed_m = {r.anchor: self._excess_m(r, position_m) for r in readings if self._heard[r.anchor].sound}
        if doubt == "inconsistent" or self._sound.count(True) < len(self._sound) / 3:
            status = "inconsistent"
        else:
            status = "bridged" if not missed_m else "mirror" if doubt or len(fresh) <= kalman.axes else "ok"
        residual_m = math.hypot(*missed_m.values()) / math.sqrt(len(missed_m)) if missed_m else math.nan
        rejected = tuple(each.anchor for each in readings if each.anchor not in missed_m)
        return Fix("", status, position_m, covariance, residual_m, tuple(missed_m), rejected)

    def _lasting(self, fresh: list[_Heard]) -> Array:
        """What no averaging removes: the error of one round, and that of a bias which all anchors share."""
        anchor_m, direction = self._learner.anchor_error_m, np.array([each.direction for each in fresh])
        pull = direction.T / [max(each.variance, anchor_m**2) for each in fresh]
        information = pull @ direction
        covariance = np.linalg.inv(information + 1e-5 * information.trace() * np.eye(len(pull)))
        shift_m = SHARED * anchor_m * (not self._latest[-1].bias_m) * covariance @ pull.sum(1)
        return covariance + shift_m[:, None] * shift_m


def _as_before(halves: Array, parts: Array, chance: float) -> Array:
    """The model of a range whose anchor may still be as blocked as `parts` say."""
    height, variance = halves.reshape(2, 2, -1)
    share = height[0] * np.sqrt(variance).sum(0)
    blocked = chance * parts * [0, 1, 1, 1]
    return np.array([(height * (1 - blocked.sum() + blocked / share)).ravel(), halves[1]])
