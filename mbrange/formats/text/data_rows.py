"""The data rows of a delimited export, each with its header, whatever surrounds them."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from functools import lru_cache

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.text.header_search import COMMENT, Header, header_for, is_value, no_header
from mbrange.formats.text.named_table import DELIMITERS, split
from mbrange.model.errors import InputError, listed, warn

# Lines that are remembered above a header, and lines of bare numbers after which no header will come.
NOTES = 200
UNLABELLED_ROWS = 3
# No header is sought after this many lines in a row that are no data. That keeps an unknown file's refusal quick.
MOST_STRAYS = 2000
# How Zephyr and ESP-IDF start a log message; and three words in a row, which no number has.
_CONSOLE = re.compile(r"(?<![A-Za-z])[IWED](: [A-Za-z]| \(\d{1,12}\) )|<(inf|dbg|wrn|err)>|\x1b\[|\*\*\* Booting")
_PROSE = re.compile(r"[A-Za-z]{2}:? [A-Za-z]{2,30}:? [A-Za-z]{2}")

Row = tuple[Header, int, list[str]]
Notes = deque[tuple[int, str]]


def scan(lines: Iterable[str], options: ReadOptions) -> Iterator[Row]:
    """Rows with their line numbers. Lines that are no data are notes, among which a new header may stand."""
    header: Header | None = None
    notes: Notes = deque(maxlen=NOTES)
    open_block, unlabelled, strays, spliced = False, 0, 0, _Splices()
    for number, line in enumerate(lines, 1):
        cells = header.cells(line) if header else None
        if cells is None and not line.strip(DELIMITERS + ' \n"'):
            continue
        if header and spliced.takes(header, cells, number, line):
            continue
        if (notes or not header) and strays < MOST_STRAYS:
            # The numbers of a damaged row would pass for the header of a table with a column per tone.
            titles = [note for _, note in notes if not (header and _is_damaged(header, note))]
            if fresh := header_for(line, titles, options):
                header, cells = fresh, fresh.cells(line)
                if cells is None:
                    _refuse(header, [(number, line)])
                _warn_of_lost_row(header, list(notes)[-1:])
            elif header and cells:
                _refuse(header, (note for note in notes if not COMMENT.match(note[1])))
        elif notes and cells:
            raise InputError(f"line {number}: the table goes on after {strays} lines that are no data")
        if header and cells:
            notes.clear()
            strays = 0
            yield header, number, _fitted(header, cells, number, line)
            continue
        notes.append((number, line))
        word, strays = line.strip().upper(), strays + 1
        open_block = word.startswith("BEGIN") or (open_block and not word.startswith("END"))
        unlabelled = unlabelled + 1 if not header and _all_numbers(line) else 0
        if unlabelled == UNLABELLED_ROWS or (not header and strays == MOST_STRAYS):
            break
    if header is None:
        raise no_header([note for _, note in notes], unlabelled > 0)
    _check_ending(header, notes, open_block, line.endswith("\n"))
    if spliced.lines:
        warn(
            f"console text broke into the table, so these lines are left out: {listed(spliced.lines)}; "
            "send other messages to another console"
        )


_is_damaged = lru_cache(maxsize=2 * NOTES)(Header.damage)


class _Splices:
    """A board's log messages, which land in and between the rows of a table that is captured from its console."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._last = -1

    def takes(self, header: Header, cells: list[str] | None, number: int, line: str) -> bool:
        if (
            number == self._last + 1
            and 0 < len(split(line, header.delimiter)) < len(header.columns)
            and _all_numbers(line, 1)
        ):
            self.lines.append(str(number))  # the rest of the row that was broken
            return True
        if (" " not in line and "\x1b" not in line) or header.delimiter == " " or COMMENT.match(line):
            return False
        if (_CONSOLE.search(line) or (cells and _PROSE.search(line))) and not header.is_sound(cells):
            self.lines.append(str(number))
            self._last = number
            return True
        return False


def _refuse(header: Header, strays: Iterable[tuple[int, str]]) -> None:
    for number, line in strays:
        if damage := header.damage(line, 2):
            raise InputError(f"line {number}: {damage}")
        raise InputError(f"line {number} is not a data row: {line.strip()[:60]!r}")


def _warn_of_lost_row(header: Header, beside: list[tuple[int, str]]) -> None:
    """For the line just above or below the rows, which may be a note or a row that has lost its frequency."""
    for number, line in beside:
        if (damage := header.damage(line, 2)) and not _names_columns(header, line):
            warn(f"line {number} is left out: {damage}; mend it if it is a row of the table")


def _names_columns(header: Header, line: str) -> bool:
    return split(line, header.delimiter)[header.probe].strip() == header.columns[header.probe].text


def _check_ending(header: Header, notes: Notes, open_block: bool, whole_line: bool) -> None:
    """A footer is harmless, but not a row that has lost its frequency, or one that was cut before it."""
    footer = [note for note in notes if not COMMENT.match(note[1]) and not note[1].strip().upper().startswith("END")]
    if not whole_line and (open_block or (footer and header.probe > 0)):
        raise InputError("the last line ends early: the file is truncated")
    for note in footer[:1]:
        cells = split(note[1], header.delimiter)
        if header.damage(note[1]) or (len(cells) == len(header.columns) > 2 and is_value(cells[-1])):
            _refuse(header, [note])
    _warn_of_lost_row(header, footer[:1])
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


def _all_numbers(line: str, least: int = 2) -> bool:
    cells = [cell for cell in re.split(r"[,;\t| ]+", line.strip().replace('"', "")) if cell]
    return len(cells) >= least and all(map(is_value, cells))
