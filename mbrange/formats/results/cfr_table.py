"""Links out as the CFR table. `csi.tone_table` reads it back."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path

from mbrange.formats.results.records import ToneRecord
from mbrange.formats.results.writing import write_records
from mbrange.model.errors import InputError
from mbrange.model.link import Link


def write_cfr_table(path: Path | None, kind: str, links: Iterable[Link]) -> None:
    iterator = iter(links)
    first = next(iterator)
    records = (
        record
        for link in chain([first], iterator)
        for record in _rows(link, len(first.sides), first.time_s is not None)
    )
    write_records(
        path,
        kind,
        records,
        without=("reflector_re", "reflector_im") * (len(first.sides) == 1) + ("time_s",) * (first.time_s is None),
    )


def _rows(link: Link, sides: int, timed: bool) -> Iterator[ToneRecord]:
    if len(link.sides) != sides:
        raise InputError("one table cannot hold both one-way and two-way links; write them with -o FILE.h5")
    if link.time_s is not None and not timed:
        raise InputError("only some links have a time, which one table cannot show; write them with -o FILE.h5")
    frequency = [int(value) if value.is_integer() else value for value in link.frequency_hz.tolist()]
    for snapshot, values in enumerate(zip(*link.sides, strict=True)):
        parts = [part.tolist() for side in values for part in (side.real, side.imag)]
        yield from map(
            ToneRecord,
            repeat(link.point),
            repeat(link.anchor),
            repeat(snapshot),
            frequency,
            *parts,
            *[repeat(None)] * (4 - len(parts)),
            repeat(link.time_s),
        )
