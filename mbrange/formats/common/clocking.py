"""Times for links that have only a counter."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from mbrange.model.errors import warn_of_unused
from mbrange.model.link import BadLink, Link

# A counter that jumps further than this has started again, rather than lost so many procedures.
LONGEST_GAP = 1000


class Clock:
    """Ticks with the counter at the end of each name, so that a procedure which was lost leaves a gap."""

    def __init__(self, interval_s: float) -> None:
        self._interval_s, self._ticks, self._counter = interval_s, -1, -LONGEST_GAP - 1

    def time_s(self, name: str) -> float:
        digits = re.search(r"(?<!\d)\d{1,9}$", name)
        counter = int(digits[0]) if digits else self._counter
        self._ticks += gap if 0 < (gap := counter - self._counter) <= LONGEST_GAP else 1
        self._counter = counter
        return round(self._ticks * self._interval_s, 9)


def clocked(links: Iterable[Link | BadLink], interval_s: float) -> Iterator[Link | BadLink]:
    """Each anchor's links, one interval apart."""
    clocks: dict[str, Clock] = {}
    for link in links:
        if link.time_s is not None:
            warn_of_unused("to links that have times of their own", interval=True)
        time_s = clocks.setdefault(link.anchor, Clock(interval_s)).time_s(link.point)
        yield link if link.time_s is not None else replace(link, time_s=time_s)
