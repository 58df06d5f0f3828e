"""Links out as the CFR table. `csi_table` reads it back."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path

from mbrange.formats.results.writing import Row, write_rows
from mbrange.model.errors import InputError
from mbrange.model.link import Link

COLUMNS = ("point", "anchor", "snapshot", "frequency_hz", "re", "im")
REFLECTOR_COLUMNS = ("reflector_re", "reflector_im")


def write_cfr_table(path: Path | None, kind: str, links: Iterable[Link]) -> None:
    iterator = iter(links)
    first = next(iterator)
    columns = COLUMNS + REFLECTOR_COLUMNS * (len(first.sides) - 1)
    write_rows(path, kind, columns, (row for link in chain([first], iterator) for row in _rows(link, len(first.sides))))


def _rows(link: Link, sides: int) -> Iterator[Row]:
    if len(link.sides) != sides:
        raise InputError("one table cannot hold both one-way and two-way links; write them with -o FILE.h5")
    frequency = [int(value) if value.is_integer() else value for value in link.frequency_hz.tolist()]
    for snapshot, values in enumerate(zip(*link.sides, strict=True)):
        parts = [part.tolist() for side in values for part in (side.real, side.imag)]
        yield from zip(repeat(link.point), repeat(link.anchor), repeat(snapshot), frequency, *parts)
