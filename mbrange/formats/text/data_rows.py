"""The data rows of a delimited export, each with its header, whatever surrounds them."""

import re
from collections import deque
from collections.abc import Iterable, Iterator

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.text.header_search import COMMENT, Header, header_for, is_value, no_header
from mbrange.formats.text.named_table import DELIMITERS, split
from mbrange.model.errors import InputError, warn

# Lines that are remembered above a header, and lines of bare numbers after which no header will come.
NOTES = 200
UNLABELLED_ROWS = 3

Row = tuple[Header, int, list[str]]
Notes = deque[tuple[int, str]]


def scan(lines: Iterable[str], options: ReadOptions) -> Iterator[Row]:
    """Rows with their line numbers. Lines that are no data are notes, among which a new header may stand."""
    header: Header | None = None
    notes: Notes = deque(maxlen=NOTES)
    open_block, unlabelled = False, 0
    for number, line in enumerate(lines, 1):
        cells = header.cells(line) if header else None
        if cells is None and not line.strip(DELIMITERS + ' \n"'):
            continue
        if notes or not header:
            # The numbers of a damaged row would pass for the header of a table with a column per tone.
            titles = [note for _, note in notes if not (header and header.damage(note))]
            if fresh := header_for(line, titles, options):
                header, cells = fresh, fresh.cells(line)
                if cells is None:
                    _refuse(header, [(number, line)])
            elif header and cells:
                _refuse(header, (note for note in notes if not COMMENT.match(note[1])))
        if header and cells:
            notes.clear()
            yield header, number, _fitted(header, cells, number, line)
            continue
        notes.append((number, line))
        word = line.strip().upper()
        open_block = word.startswith("BEGIN") or (open_block and not word.startswith("END"))
        unlabelled = unlabelled + 1 if not header and _all_numbers(line) else 0
        if unlabelled == UNLABELLED_ROWS:
            break
    if header is None:
        raise no_header([note for _, note in notes], unlabelled > 0)
    _check_ending(header, notes, open_block, line.endswith("\n"))


def _refuse(header: Header, strays: Iterable[tuple[int, str]]) -> None:
    for number, line in strays:
        if damage := header.damage(line):
            raise InputError(f"line {number}: {damage}")
        raise InputError(f"line {number} is not a data row: {line.strip()[:60]!r}")


def _check_ending(header: Header, notes: Notes, open_block: bool, whole_line: bool) -> None:
    """A footer is harmless, but not a row that has lost its frequency, or one that was cut before it."""
    footer = [note for note in notes if not COMMENT.match(note[1]) and not note[1].strip().upper().startswith("END")]
    if not whole_line and (open_block or (footer and header.probe > 0)):
        raise InputError("the last line ends early: the file is truncated")
    rows = ((note, split(note[1], header.delimiter)) for note in footer[:1])
    _refuse(header, (note for note, cells in rows if len(cells) == len(header.columns) > 2 and is_value(cells[-1])))
    if open_block:
        warn("a file has a BEGIN but no END, so it may be truncated; its whole rows are used")


def _fitted(header: Header, cells: list[str], number: int, line: str) -> list[str]:
    width = len(header.columns)
    if len(cells) < width:
        cause = "a cell is missing" if line.endswith("\n") else "the file is truncated"
        raise InputError(f"line {number} has {len(cells)} cells, but the header has {width}: {cause}")
    if len(cells) > width and any(cell.strip() for cell in cells[width:]):
        raise InputError(f"line {number} has more cells than the header has columns; name them all with --columns")
    return cells


def _all_numbers(line: str) -> bool:
    cells = [cell for cell in re.split(r"[,;\t| ]+", line.strip().replace('"', "")) if cell]
    return len(cells) > 1 and all(map(is_value, cells))
