"""Which of the lines above a data row is its header, and what the notes around it add."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.common.traces import PHASES
from mbrange.formats.text.column_names import Column, meaning
from mbrange.formats.text.decoding import is_complex, is_missing, is_number
from mbrange.formats.text.named_table import DELIMITERS, split
from mbrange.model.errors import InputError, listed

# A spreadsheet's #VALUE! or #N/A starts a damaged row, not a comment.
COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/A)[!#%]+\s*(DATA\s+(?!UNIT))?')
_AXES = ("frequency", "offset", "subcarrier", "channel")
_UNIT_CELL = re.compile(r"\W*([kmg]?hz|db|deg|degrees|rad|°|)\W*", re.IGNORECASE)
# A table with this many numbered value columns and no frequency column has a column per tone.
WIDE_TONES = 4


@dataclass(frozen=True, eq=False)
class Header:
    """`probe` is a column that holds a number in every data row."""

    columns: list[Column]
    delimiter: str
    probe: int
    wide: bool

    def having(self, *roles: str) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.role in roles]

    def cells(self, line: str) -> list[str] | None:
        """The line's cells, if it is a data row."""
        cells = split(line, self.delimiter)
        if len(cells) > self.probe and is_number(cells[self.probe]):
            return cells
        return cells if self.wide and sum(map(is_value, cells[self.probe :])) >= WIDE_TONES else None

    def damage(self, line: str) -> str | None:
        """What is wrong with a line that would be a data row, but for its frequency."""
        cells = split(line, self.delimiter)
        if self.wide or COMMENT.match(line) or not 2 < len(self.columns) <= len(cells) or is_number(cells[self.probe]):
            return None
        if any(map(str.strip, cells[len(self.columns) :])) or not all(is_value(cells[i]) for i in self.having("value")):
            return None
        return f"{cells[self.probe].strip()!r} in column {self.columns[self.probe].text!r} is not a number"


def is_value(cell: str) -> bool:
    return is_number(cell) or is_complex(cell)


def header_for(line: str, notes: list[str], options: ReadOptions) -> Header | None:
    """The nearest note above `line` that reads as a header with `line` as its first row, sound or damaged."""
    for delimiter in ";\t|, ":
        cells = split(line, delimiter)
        if len(cells) < 2 or not any(map(is_value, cells)):
            continue
        filled = max(index for index, cell in enumerate(cells) if cell.strip()) + 1
        for titles in [list(options.columns)] if options.columns else _title_rows(notes, delimiter):
            # Prose has spaces too, and --columns fits any line, so these two must match the row's length.
            if (options.columns or delimiter == " ") and len(titles) != filled:
                continue
            columns = [meaning(title) for title in titles]
            columns = _with_cells(columns if options.columns else _with_notes(columns, notes), cells)
            header = _header(columns, delimiter)
            if header and (header.cells(line) or (not options.columns and header.damage(line))):
                return replace(header, columns=_with_keys(columns, options))
    return None


def no_header(notes: list[str], numeric: bool) -> InputError:
    """Why no data was found. `numeric` says that the notes end in rows of numbers."""
    if not notes:
        return InputError("the file is empty")
    titles = [cells for mark in DELIMITERS for cells in _title_rows(notes, mark) if not any(map(is_number, cells))]
    for roles in ({meaning(cell).role for cell in cells} for cells in titles):
        if "value" in roles and not roles & set(_AXES) and (swept := roles & {"time", "power"}):
            return _not_frequency(min(swept))
        if "value" in roles and roles & set(_AXES) and not numeric:
            return InputError("the table has a header but no rows of numbers: it is empty or truncated")
    seen = f" (found {listed([cell.strip() for cell in titles[0]], 8)[:200]})" if titles else ""
    return InputError(
        f"no header names a frequency column and a response{seen}; name every column with --columns, "
        "as in --columns freq_ghz,db,deg"
    )


def _not_frequency(axis: str) -> InputError:
    return InputError(f"this is a {axis} sweep; ranging needs a sweep over frequency")


def _title_rows(notes: list[str], delimiter: str) -> Iterator[list[str]]:
    """Each note as cells, nearest first. A row of units is joined to the names above it."""
    rows = []
    for note in notes:
        note = note[comment.end() :] if (comment := COMMENT.match(note)) else note
        if delimiter == " ":  # keep a unit in brackets with its name
            note = "" if any(mark in note for mark in DELIMITERS) else re.sub(r"\s+(?=[(\[])", "", note)
        cells = split(note, delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        rows.append(cells)
    for above, titles in reversed(list(zip([[], *rows], rows, strict=False))):
        if len(above) == len(titles) and all(map(_UNIT_CELL.fullmatch, titles)):
            titles = [f"{name} {unit}" for name, unit in zip(above, titles, strict=True)]
        if len(titles) > 1:
            yield titles


def _header(columns: list[Column], delimiter: str) -> Header | None:
    roles = [column.role for column in columns]
    axes = [roles.index(role) for role in _AXES if role in roles]
    numbered = [index for index, column in enumerate(columns) if column.role == "value" and column.number is not None]
    bare = [is_number(column.text) for column in columns]
    # Numbered S-parameter columns are an instrument's traces, not tones.
    tones = {columns[index].number for index in numbered if not columns[index].trace.startswith("S")}
    if len(tones) >= WIDE_TONES and not {"frequency", "offset", "subcarrier"} & set(roles) and not all(bare):
        return Header(columns, delimiter, numbered[0], True)
    return Header(columns, delimiter, axes[0], False) if axes and "value" in roles and not any(bare) else None


def _with_cells(columns: list[Column], cells: list[str]) -> list[Column]:
    """A complex cell makes its column a response whatever its name, and a label such as `45_deg` unmakes a phase."""
    columns = columns.copy()
    for index, (column, cell) in enumerate(zip(columns, cells, strict=False)):
        if not column.role and is_complex(cell):
            columns[index] = Column(column.text, "value", trace=column.text)
        elif column.part in PHASES and not (is_value(cell) or is_missing(cell)):
            columns[index] = Column(column.text)
    return columns


def _with_keys(columns: list[Column], options: ReadOptions) -> list[Column]:
    """The columns that options name take a key's role from those that only looked like it."""
    texts = [column.text for column in columns]
    for role in ("point", "anchor", "snapshot"):
        if (names := getattr(options, f"{role}_column")) is None:
            continue
        columns = [Column(column.text) if column.role == role else column for column in columns]
        for name in names.split(","):
            found = [index for index, text in enumerate(texts) if text.lower() == name.strip().lower()]
            if not found:
                raise InputError(f"--{role}-column: no column is {name!r}; it has {listed(texts, 12)}")
            columns[found[0]] = Column(texts[found[0]], role)
    return columns


def _stated(notes: list[str], key: str) -> list[str]:
    """The values of the nearest note such as `Format,Log Mag` or `! DATA UNIT dB`."""
    for note in reversed(notes):
        if match := re.match(rf"\W*(?:{key})\s*[:=,;\t ]\W*(.*)", note, re.IGNORECASE):
            return [value for word in re.split("[,;\t]", match[1]) if (value := word.strip(' "'))]
    return []


def _with_notes(columns: list[Column], notes: list[str]) -> list[Column]:
    """Some instruments name the unit, format or trace in a note above the header instead of in it."""
    if swept := re.match(r"power|cw|time", " ".join(_stated(notes, "sweep ?type")).lower()):
        raise _not_frequency(swept[0])
    units, formats = _stated(notes, "freq unit"), _stated(notes, "data unit|format")
    traces = [meaning(name).trace for name in _stated(notes, "parameter|meas type|measurement")]
    if len(formats) == 1 and re.search("real.*imag", formats[0], re.IGNORECASE):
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
            if not column.trace and 0 <= which < len(traces) and re.fullmatch(r"[SYZ]\d\d", traces[which]):
                column = replace(column, trace=traces[which], number=None)
            place += 1
        result.append(column)
    return result
