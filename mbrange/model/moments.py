"""Rows in time: which node a row is about, and when."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array


class Moment(NamedTuple):
    """Which node a row is about, and when, as far as its table says."""

    tag: str | None = None
    time_s: float | None = None


# A row's names, and its moment.
Key = tuple[tuple[str, ...], Moment]


def keyed(names: Sequence[tuple[str, ...]], moments: list[Moment] | None) -> list[Key]:
    return list(zip(names, moments or [Moment()] * len(names), strict=True))


def shown(key: Key) -> str:
    names, (tag, time_s) = key
    return "/".join(filter(None, (tag, *names))) + ("" if time_s is None else f" at {time_s:.15g} s")


def matching_rows(keys: list[Key], wanted: list[Key]) -> list[int]:
    """Each wanted row's place among `keys`, or -1. Tags and times count only where names recur."""
    if len({names for names, _ in keys}) == len(keys):
        by_name = {names: row for row, (names, _) in enumerate(keys)}
        return [by_name.get(names, -1) for names, _ in wanted]
    tagged, timed = (any(moment[part] is not None for _, moment in keys) for part in (0, 1))

    def plain(names: tuple[str, ...], moment: Moment) -> object:
        return names, tagged and moment.tag, round(moment.time_s, 6) if timed and moment.time_s is not None else None

    rows = {plain(*key): row for row, key in enumerate(keys)}
    return [rows.get(plain(*key), -1) for key in wanted]


def nodes_of(links: list[tuple[str, str]], moments: list[Moment]) -> Array:
    """A number for each row's node: by tag, or by point name where names recur, or else one for all."""
    if any(moment.tag for moment in moments):
        return numbered(moment.tag for moment in moments)
    times_s: dict[str, list[float]] = {}
    for (point, _), (_, time_s) in zip(links, moments, strict=True):
        times_s.setdefault(point, []).extend([] if time_s is None else [time_s])
    spans_s = sorted((min(own), max(own)) for own in times_s.values() if own)
    # Names that follow one another, and meet each anchor once, are stops of one node whose anchors take turns.
    recurring = len(set(links)) < len(links) or any(later[0] < earlier[1] for earlier, later in pairwise(spans_s))
    return numbered(point if recurring else None for point, _ in links)


def numbered(keys: Iterable[Hashable]) -> Array:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
