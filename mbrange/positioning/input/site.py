"""The anchors' places, which turn readings into the rows that solvers take."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from mbrange.model.errors import InputError, listed, warn
from mbrange.model.link import Array
from mbrange.model.survey import Places, Ranges, Reading
from mbrange.model.truth import DOUBTFUL_UNIT, WRONG_UNIT
from mbrange.model.working.recent import LIVE_MEMORY, Recent
from mbrange.positioning.input.differences import as_pseudoranges
from mbrange.positioning.input.rounds import Round, gathered
from mbrange.positioning.models.errors import warned_of
from mbrange.positioning.models.geometry import Plane, is_flat
from mbrange.positioning.models.measurements import Measurements


@dataclass(frozen=True, eq=False)
class Log:
    """Rounds of usable readings, and one row for each reading, in that order."""

    rounds: list[Round]
    rows: Measurements

    @cached_property
    def readings(self) -> list[Reading]:
        return [reading for each in self.rounds for reading in each.readings]

    @cached_property
    def counts(self) -> Array:
        return np.array([len(each.readings) for each in self.rounds], int)

    @cached_property
    def firsts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def spare(self) -> Array:
        """Per round, how many more rows it has than unknowns."""
        return self.counts - self.rows.axes - (self.rows.clocked & ~self.rows.paired[self.firsts])

    def take(self, rounds: Sequence[int]) -> "Log":
        rows = [row for at in rounds for row in range(self.firsts[at], self.firsts[at] + self.counts[at])]
        return Log([self.rounds[at] for at in rounds], self.rows[np.array(rows, int)])

    def thinned(self, rounds: int) -> "Log":
        return (
            self
            if len(self.rounds) <= rounds
            else self.take(range(0, len(self.rounds), -(-len(self.rounds) // rounds)))
        )


class Site:
    """With no `anchors`, the readings carry their anchors' places. In 2-D the node is at `height_m`, or else at the
    anchors' mean height. If the site is `clocked`, the ranges of each round share an unknown offset.

    With one dimension the unknown is the range itself, so there are no places.
    """

    def __init__(self, anchors: Places | None, dimensions: int, height_m: float | None, clocked: bool = False) -> None:
        self.dimensions, self.clocked, self._given_m, self._carried = dimensions, clocked, height_m, anchors is None
        self._layouts, self._sources = Recent[frozenset[str], tuple[Plane, bool]](), dict[str, int]()
        self._adopt(anchors or Places([], np.zeros((0, 3))))

    def _adopt(self, anchors: Places) -> None:
        has_height = anchors.position_m.shape[1] == 3
        if not has_height and (self.dimensions == 3 or self._given_m is not None):
            raise InputError("the anchors have no z_m column, which --height and --3d need")
        self.anchors, self.number = anchors, {name: at for at, name in enumerate(anchors.name)}
        self.height_m = assumed_height_m(anchors, self.dimensions, self._given_m) if anchors.name else self._given_m
        self.place_m = anchors.position_m[:, : self.dimensions]
        self.drop_m = np.zeros(len(anchors.name)) if self.height_m is None else anchors.position_m[:, 2] - self.height_m
        self._lone_ends = lru_cache(LIVE_MEMORY)(self._ends)

    def meet(self, readings: list[Reading]) -> None:
        """Adopt the places that these carry, and name the anchors that are still unknown."""
        for reading in readings if self._carried else ():
            if reading.anchor not in self.number and len(reading.place_m) >= 2:
                known_m = self.anchors.position_m[:, : len(reading.place_m)]
                self._adopt(Places([*self.anchors.name, reading.anchor], np.vstack([known_m, reading.place_m])))
        named = set() if self._carried else {name for each in readings if each.usable for name in each.anchors}
        if named - self.number.keys():
            self._adopt(self.anchors.spelt_as(named))
        if unknown := named - self.number.keys():
            warn(f"the anchors file lacks {listed(sorted(unknown))}, whose ranges are left out; add them to it")

    def met(self, readings: Iterable[Reading]) -> Iterator[Reading]:
        for reading in readings:
            if not self.knows(reading):
                self.meet([reading])
            yield reading

    def admit(self, ranges: Ranges, rounds: list[Round]) -> None:
        """Meet a whole table. Raises if it cannot belong with these anchors."""
        self._adopt(self.anchors.spelt_as(ranges.anchor_names))
        if not any(map(self.knows, ranges.readings)):
            unknown = ranges.anchor_names - self.number.keys()
            raise InputError(f"the anchors file has none of the ranges' anchors ({listed(sorted(unknown))})")
        self.meet(ranges.readings)
        self.clocked |= ranges.reference is not None
        if fault := self.wrong_unit(gathered(rounds)):
            raise InputError(fault)

    def knows(self, reading: Reading) -> bool:
        return reading.anchor in self.number and (not reading.reference or reading.reference in self.number)

    def is_whole(self, own: Round) -> bool:
        """Whether no more of a live round can come: every anchor has been heard, or every pair that has ever been."""
        if (last := own.readings[-1]).reference:
            self._sources[last.source] = self._sources.get(last.source, 0) + 1
            return len(own.readings) == len(self._sources) and self._sources[last.source] > 1
        enough = not self._carried and len(own.readings) >= len(self.number)
        return enough and self.number.keys() <= {each.anchor for each in own.readings}

    def usable(self, own: Round) -> Round:
        kept = [each for each in own.readings if each.usable and self.knows(each) and each.anchor != each.reference]
        self.clocked |= bool(own.readings[0].reference)
        return Round(own.node, as_pseudoranges(kept))

    def problem(self, readings: list[Reading]) -> str | None:
        """Why these cannot fix a position."""
        if self.dimensions == 1:
            return None if readings else "few-ranges"
        names = frozenset(name for each in readings for name in each.anchors)
        if len(names) <= self.dimensions or len(readings) < self.dimensions:
            return "few-ranges"
        return ("collinear" if self.dimensions == 2 else "coplanar") if self._layout(names)[1] else None

    def solvable(self, rounds: list[Round]) -> tuple[Log, list[str | None]]:
        """The rounds that can fix a position; and for every round, why it cannot."""
        usable = [self.usable(each) for each in rounds]
        problems = [self.problem(each.readings) for each in usable]
        return self.log([each for each, problem in zip(usable, problems, strict=True) if not problem]), problems

    def plane(self, readings: list[Reading]) -> Plane:
        return self._layout(frozenset(name for each in readings for name in each.anchors) or frozenset(self.number))[0]

    def _layout(self, names: frozenset[str]) -> tuple[Plane, bool]:
        """The anchors' plane, and whether they all lie in it."""
        if names not in self._layouts:
            place_m = self.place_m[sorted(self.number[name] for name in names)]
            self._layouts[names] = Plane.through(place_m), is_flat(place_m)
        return self._layouts[names]

    def wrong_unit(self, rounds: list[Round]) -> str | None:
        """Two ranges and the distance between their anchors must make a triangle. Says why they do not."""
        series = [[each for each in own.readings if each.usable and self.knows(each)] for own in rounds]
        pairs = [pair for own in series for pair in pairwise(own) if not pair[0].reference]
        sides = [(one.anchor, other.anchor, one.range_m, other.range_m) for one, other in pairs]
        sides += [(each.anchor, each.reference, each.range_m, 0.0) for own in series for each in own if each.reference]
        if not sides:
            return None
        place_m = self.anchors.position_m[[[self.number[name] for name in side[:2]] for side in sides]]
        apart_m = np.linalg.norm(place_m[:, 0] - place_m[:, 1], axis=1)
        if not apart_m.any() and any(side[0] != side[1] for side in sides):
            return "the anchors are all at one place, as if never placed; give --anchors, which mbrange survey can make"
        first_m, second_m = np.array([side[2:] for side in sides]).T
        remedy = (
            "so they are not both in metres; name units in the headers, as in x_mm, and write no thousands separators"
        )
        if not self.clocked and np.median(apart_m / (np.abs(first_m) + np.abs(second_m) + 1)) > DOUBTFUL_UNIT:
            return f"the anchors are much further apart than the ranges reach, {remedy}"
        # One wild anchor spoils up to two thirds of the pairs, and a wrong unit all of them.
        if np.quantile(np.abs(first_m - second_m) / (apart_m + 0.05), 0.25) <= WRONG_UNIT:
            return None
        if apart_m.max() < 0.02 and (np.abs(place_m[..., :2]) <= 180).all():
            return "the anchors seem to be in degrees of latitude and longitude; give them in metres"
        return f"the ranges differ by much more than the anchors are apart, {remedy}"

    def log(self, rounds: list[Round]) -> Log:
        return Log(rounds, self.measurements([reading for each in rounds for reading in each.readings]))

    def measurements(self, readings: list[Reading]) -> Measurements:
        numbers = [(each.range_m, each.std_m, *each.speed_m_s, warned_of(each)) for each in readings]
        table, pairs = np.array(numbers).reshape(-1, 5), tuple((each.anchor, each.reference) for each in readings)
        ends = self._lone_ends(pairs) if len(pairs) == 1 else self._ends(pairs)
        lasting_m = (
            math.hypot(*(each.bias_std_m for each in readings)) / max(len(table), 1) ** 0.5 * (self.dimensions > 1)
        )
        clocked = self.clocked and not all(each.reference for each in readings)
        flags = max(len(self.number), 1), clocked, any(each.bias_m for each in readings), lasting_m
        return Measurements(table[:, 0], table[:, 1], table[:, 4], table[:, 2:4], *ends, *flags)

    def _ends(self, pairs: tuple[tuple[str, str], ...]) -> tuple[Array, Array, Array, Array]:
        """From each row's anchor and any reference: the number, sign, place and drop of its ends."""
        if self.dimensions == 1:
            anchor = np.zeros((len(pairs), 1), int)
            return anchor, np.ones(anchor.shape), np.zeros((len(pairs), 1, 1)), np.zeros(anchor.shape)
        sign = np.array([(1.0, -bool(other)) for _, other in pairs]).reshape(-1, 2)
        anchor = np.array([(self.number[one], self.number[other or one]) for one, other in pairs], int).reshape(-1, 2)
        anchor = anchor[:, : 1 + bool(sign[:, 1].any())]
        return anchor, sign[:, : anchor.shape[1]], self.place_m[anchor], self.drop_m[anchor]


def assumed_height_m(anchors: Places, dimensions: int, height_m: float | None) -> float | None:
    """The node's height. None if no height plays a part, or it is solved for."""
    if dimensions == 3 or anchors.position_m.shape[1] == 2:
        return None
    return float(anchors.position_m[:, 2].mean()) if height_m is None else height_m
