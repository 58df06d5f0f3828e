"""Finding the header and the data rows in a delimited export, whatever surrounds them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from mbrange.formats.headers import Column, meaning
from mbrange.formats.options import ReadOptions
from mbrange.formats.table import DELIMITERS, split
from mbrange.formats.text import is_complex, is_missing, is_number
from mbrange.formats.traces import PHASES
from mbrange.model.errors import InputError, listed, warn

_AXES = ("frequency", "offset", "subcarrier", "channel")
_COMMENT = re.compile(r'\s*"?[!#%]+\s*(DATA\s+(?!UNIT))?')
_UNIT_ROW = re.compile(r"\W*([kmg]?hz|db|deg|degrees|rad|°|)\W*", re.IGNORECASE)
# A table with this many numbered value columns and no frequency column has a column per tone.
WIDE_TONES = 4
# Lines of notes that are remembered above a header.
NOTES = 200


@dataclass(frozen=True, eq=False)
class Header:
    """`probe` is a column that holds a number in every data row."""

    columns: list[Column]
    delimiter: str
    probe: int
    wide: bool

    def having(self, *roles: str) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role in roles]


Row = tuple[Header, int, list[str]]


def scan(lines: Iterable[str], options: ReadOptions) -> Iterator[Row]:
    """Each data row with its header and line number. A file may hold several blocks, each with a header."""
    header: Header | None = None
    notes: list[tuple[int, str]] = []
    open_block, unlabelled, found = False, 0, False
    for number, line in enumerate(lines, 1):
        if header is None or notes or (cells := _data(header, line)) is None:
            if not line.strip(DELIMITERS + ' \n"'):
                continue
            fresh = _header_for(line, [note for _, note in notes], options) if notes or not header else None
            if fresh is None and (header is None or _data(header, line) is None):
                word = line.strip().upper()
                open_block = word.startswith("BEGIN") or (open_block and not word.startswith("END"))
                unlabelled = unlabelled + 1 if header is None and _all_numbers(line) else 0
                if unlabelled == 3:
                    break
                notes = [*notes[-NOTES:], (number, line)]
                continue
            if fresh is None and (stray := [each for each in notes if not _COMMENT.match(each[1])]):
                raise InputError(f"line {stray[0][0]} is not a data row: {stray[0][1].strip()[:60]!r}")
            if fresh is not None:
                header = fresh
            assert header is not None
            notes, cells = [], split(line, header.delimiter)
        found = True
        yield header, number, _fitted(header, cells, number, line)
    if not found:
        raise _nothing_found([note for _, note in notes], unlabelled > 0)
    if not line.endswith("\n") and (open_block or _cut_row(notes, header)):
        raise InputError(f"line {number} ends early: the file is truncated")
    if open_block:
        warn("a file has a BEGIN but no END, so it may be truncated; its whole rows are used")


def _cut_row(notes: list[tuple[int, str]], header: Header | None) -> bool:
    """Whether the last line is a row of a keyed table that stops before its first number."""
    last = notes[-1][1] if notes else "#"
    return header is not None and header.probe > 0 and not _COMMENT.match(last) and last.strip().upper() != "END"


def _data(header: Header, line: str) -> list[str] | None:
    cells = split(line, header.delimiter)
    if len(cells) > header.probe and (is_number(cells[header.probe]) or (header.wide and _wide_row(header, cells))):
        return cells
    return None


def _wide_row(header: Header, cells: list[str]) -> bool:
    return sum(is_number(cell) or is_complex(cell) for cell in cells[header.probe :]) >= WIDE_TONES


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
    return len(cells) > 1 and all(is_number(cell) or is_complex(cell) for cell in cells)


def _header_for(line: str, notes: list[str], options: ReadOptions) -> Header | None:
    """The nearest note above `line` that reads as a header with `line` as its first row."""
    for delimiter in ";\t|, ":
        cells = split(line, delimiter)
        if len(cells) < 2 or not any(is_number(cell) or is_complex(cell) for cell in cells):
            continue
        filled = max(index for index, cell in enumerate(cells) if cell.strip()) + 1
        for titles in [list(options.columns)] if options.columns else _title_rows(notes, delimiter):
            if options.columns and len(titles) != filled:
                continue
            header = _header(titles, cells, delimiter, notes, options)
            if header and filled <= len(titles) + (delimiter != " ") * len(cells) and _data(header, line):
                return header
    return None


def _title_rows(notes: list[str], delimiter: str) -> Iterator[list[str]]:
    rows = []
    for note in notes:
        note = _COMMENT.sub("", note, count=1) if _COMMENT.match(note) else note
        if delimiter == " ":  # keep a unit in brackets with its name
            note = re.sub(r"\s+(?=[(\[])", "", note) if not any(mark in note for mark in DELIMITERS) else ""
        cells = split(note, delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        rows.append(cells)
    for index in reversed(range(len(rows))):
        titles = rows[index]
        if index and len(rows[index - 1]) == len(titles) > 1 and all(map(_UNIT_ROW.fullmatch, titles)):
            titles = [f"{name} {unit}" for name, unit in zip(rows[index - 1], titles, strict=True)]
        if len(titles) > 1:
            yield titles


def _header(
    titles: list[str], cells: list[str], delimiter: str, notes: list[str], options: ReadOptions
) -> Header | None:
    columns = [meaning(title) for title in titles]
    if not options.columns:
        columns = _with_notes(columns, notes)
    for index, cell in enumerate(cells[: len(columns)]):
        if not columns[index].role and is_complex(cell):
            columns[index] = Column(columns[index].text, "value", trace=columns[index].text)
        elif columns[index].part in PHASES and not (is_number(cell) or is_complex(cell) or is_missing(cell)):
            columns[index] = Column(columns[index].text)  # a label such as 45_deg
    values = [index for index, column in enumerate(columns) if column.role == "value"]
    axes = [index for role in _AXES for index, column in enumerate(columns) if column.role == role]
    numbered = [index for index in values if columns[index].number is not None]
    wide = len({columns[index].number for index in numbered}) >= WIDE_TONES
    wide &= not any(columns[index].role in ("frequency", "offset", "subcarrier") for index in axes)
    bare = sum(is_number(title) for title in titles)
    if (
        wide
        and bare < len(titles)
        and not any(
            column.role in ("time", "power") for column in columns[:2] if columns[numbered[0]].trace.startswith("S")
        )
    ):
        return Header(_with_keys(columns, options), delimiter, numbered[0], True)
    if axes and values and not bare:
        return Header(_with_keys(columns, options), delimiter, axes[0], False)
    return None


def _with_keys(columns: list[Column], options: ReadOptions) -> list[Column]:
    for role in ("point", "anchor", "snapshot"):
        if (names := getattr(options, f"{role}_column")) is None:
            continue
        wanted = [name.strip().lower() for name in names.split(",")]
        if missing := [name for name in wanted if name not in [column.text.lower() for column in columns]]:
            raise InputError(
                f"--{role}-column: no column is {missing[0]!r}; it has {listed([c.text for c in columns], 12)}"
            )
        columns = [
            Column(column.text, role)
            if column.text.lower() in wanted
            else Column(column.text)
            if column.role == role
            else column
            for column in columns
        ]
    return columns


def _with_notes(columns: list[Column], notes: list[str]) -> list[Column]:
    """Some instruments name the unit, format or trace in a note above the header instead of in it."""

    def stated(key: str) -> list[str]:
        matches = (re.match(rf"\W*(?:{key})\s*[:=,;\t ]\W*(.*)", note, re.IGNORECASE) for note in reversed(notes))
        return next(
            ([word.strip(' "') for word in re.split("[,;\t]", m[1]) if word.strip(' "')] for m in matches if m), []
        )

    units, formats, traces = (
        stated("freq unit"),
        stated("data unit|format"),
        stated("parameter|meas type|measurement"),
    )
    for word in stated("sweep ?type")[:1]:
        if kind := re.match(r"power|cw|time", word, re.IGNORECASE):
            raise InputError(f"this is a {kind[0].lower()} sweep; ranging needs a sweep over frequency")
    if len(formats) == 1 and meaning(formats[0]).part == "re" and re.search("imag", formats[0], re.IGNORECASE):
        formats = ["real", "imag"]
    result, place = [], 0
    for column in columns:
        if column.role == "frequency" and column.unit_hz is None and units:
            column = replace(column, unit_hz=meaning(units[0]).unit_hz)
        if column.role == "value":
            if not column.part and formats and (place < len(formats) or column.trace):
                part = meaning(formats[place % len(formats)]).part
                column = replace(column, part="deg" if part == "phase" else part)
            which = int(abs(column.number)) - 1 if column.number and len(traces) > 1 else 0
            if (
                not column.trace
                and 0 <= which < len(traces)
                and re.fullmatch(r"[SYZ]\d\d", meaning(traces[which]).trace)
            ):
                column = replace(column, trace=meaning(traces[which]).trace, number=None)
            place += 1
        result.append(column)
    return result


def _nothing_found(notes: list[str], numeric: bool) -> InputError:
    if not notes:
        return InputError("the file is empty")
    titles = [cells for mark in DELIMITERS for cells in _title_rows(notes, mark) if not any(map(is_number, cells))]
    for cells in titles:
        roles = [meaning(cell).role for cell in cells]
        for axis in ("time", "power"):
            if axis in roles and "value" in roles and not set(roles) & set(_AXES):
                return InputError(f"this is a {axis} sweep; ranging needs a sweep over frequency")
        if set(roles) & set(_AXES) and "value" in roles and not numeric:
            return InputError("the table has a header but no rows: it is empty or truncated")
    seen = f" (found {listed([cell.strip() for cell in titles[0]], 8)[:200]})" if titles else ""
    return InputError(
        f"no header names a frequency column and a response{seen}; name every column with --columns, "
        "as in --columns freq_ghz,db,deg"
    )
