"""Any supported file to links. The content decides the format; the name only helps with Touchstone."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from mbrange.formats.arrays.array_links import ArrayLinks, array_links
from mbrange.formats.arrays.containers import Container, container
from mbrange.formats.arrays.store import is_store, stored_runs
from mbrange.formats.common.assembly import DEFAULT_ANCHOR, join, rising
from mbrange.formats.common.opening import STDIN, binary_kind, label, naming, opened
from mbrange.formats.common.options import ReadOptions
from mbrange.formats.common.traces import Trace, sweeps
from mbrange.formats.csi.tone_table import contiguous, is_keyed, keyed, read_keyed
from mbrange.formats.instruments.citi import read_citi
from mbrange.formats.instruments.touchstone import OPTION_LINE, read_touchstone
from mbrange.formats.text.column_names import Column
from mbrange.formats.text.data_rows import Row, scan
from mbrange.formats.text.decoding import lines_of
from mbrange.formats.text.value_columns import Block
from mbrange.model.errors import InputError
from mbrange.model.link import BadLink, Link

TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|snp|ts)", re.IGNORECASE)
# A format shows within this many lines, and a column that only counts rows within this many rows.
HEAD_LINES = 200
HEAD_ROWS = 16


def stem_of(path: Path) -> str:
    return "stdin" if path == STDIN else path.stem


def read_file(path: Path, options: ReadOptions) -> Iterator[Link | BadLink]:
    """A fault in one link of a table gives a `BadLink`. A fault in the file raises `InputError`."""
    phases = []
    if options.phase:
        with naming(options.phase), opened(options.phase) as stream:
            found = _read_text(stream, options.phase, replace(options, columns=()))
            if not isinstance(found, list):
                raise InputError("--phase takes an instrument's export of one sweep")
            phases = found
    with naming(path), opened(path) as stream:
        if kind := _kind(stream):
            with container(stream, kind) as held:
                yield from chain.from_iterable(_runs(held, path, options))
            return
        found = _read_text(stream, path, options)
        if isinstance(found, list):
            pieces = sweeps(found, phases, options.trace)
            yield join([rising(Link(stem_of(path), DEFAULT_ANCHOR, axis, cfr[None])) for axis, cfr in pieces])
            return
        for link in found:
            yield (replace(link, message=f"{label(path)}: {link.message}") if isinstance(link, BadLink) else link)


def count_links(path: Path, options: ReadOptions) -> int | None:
    """For the progress bar: how many links a file holds, where that is cheap to know."""
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix):
        return 1
    if not path.is_file():
        return None
    try:
        with naming(path), opened(path) as stream:
            if (kind := _kind(stream)) is None:
                rows = scan(lines_of(stream), options)
                return len({key for key, _ in keyed(rows, "")}) if path.stat().st_size > 1 << 20 else 1
            with container(stream, kind) as held:
                return sum(map(len, _runs(held, path, options)))
    except InputError:
        return 1


def _kind(stream: BinaryIO) -> str | None:
    kind = binary_kind(stream.peek(16)[:16])  # type: ignore[attr-defined]
    if kind == "npy":
        raise InputError("a .npy file holds no frequencies; save both arrays in one .npz file")
    return kind


def _runs(held: Container, path: Path, options: ReadOptions) -> list[ArrayLinks]:
    return stored_runs(held) if is_store(held) else [array_links(held.entries, stem_of(path), options)]


def _read_text(stream: BinaryIO, path: Path, options: ReadOptions) -> list[Trace] | Iterator[Link | BadLink]:
    """An instrument's traces, or the links of a table with keys."""
    head = list(islice(lines := lines_of(stream), HEAD_LINES))
    if any(line.lstrip().upper().startswith("CITIFILE") for line in head):
        return read_citi(chain(head, lines))
    marked = any(OPTION_LINE.match(line) and len(line.split()) > 2 for line in head) and path.suffix.lower() != ".csv"
    if not options.columns and (marked or TOUCHSTONE_SUFFIX.fullmatch(path.suffix)):
        return read_touchstone(chain(head, lines), path.suffix)

    first = list(islice(rows := _rows(chain(head, lines), options), 1))
    if not is_keyed(first[0][0]):
        blocks = (Block.of(list(block)) for _, block in groupby(chain(first, rows), itemgetter(0)))
        return [trace for block in blocks for trace in block.sweep(options)]
    named, in_order = keyed(chain(first, rows), stem_of(path)), True
    if stream.seekable():
        in_order = contiguous(named)
        stream.seek(0)
        named = keyed(_rows(lines_of(stream), options), stem_of(path))
    return read_keyed(named, in_order, options)


def _rows(lines: Iterator[str], options: ReadOptions) -> Iterator[Row]:
    """Instruments number their rows in a column called Point, which names no link."""
    rows = scan(lines, options)
    head = list(islice(rows, HEAD_ROWS))
    header = head[0][0]
    if len(head) > 2 and not header.wide and not options.point_column and all(row[0] is header for row in head):
        for index in header.having("point"):
            if all(len({row[2][column] for row in head}) == len(head) for column in (index, header.probe)):
                header.columns[index] = Column(header.columns[index].text)
    return chain(head, rows)
