"""Small tables read by column name: ranges, positions, anchors, truth and manifests."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mbrange.formats.opening import label, naming, opened
from mbrange.formats.text import lines_of, name_of, numbers
from mbrange.model.errors import InputError, listed
from mbrange.model.link import Array
from mbrange.model.units import LENGTH

DELIMITERS = ",;\t|"
# Titles and notes above the header may take this many lines.
HEADER_SEARCH = 100
_SYNONYMS = {
    "distance": "range",
    "true_range": "range",
    "filename": "file",
    "file_name": "file",
    "path": "file",
    "point_id": "point",
    "anchor_id": "anchor",
}
_UNIT_WORDS = {"meter": "m", "meters": "m", "metre": "m", "metres": "m", "feet": "ft", "inch": "in"}


def column_key(header: str) -> tuple[str, float | None]:
    """`X [cm]` is ("x", 0.01), and `range_m` is ("range", 1.0). The scale is None if no unit is named."""
    words = re.findall(r"[^\W_]+", header.lower())
    scale = LENGTH.get(_UNIT_WORDS.get(words[-1], words[-1])) if len(words) > 1 else None
    while scale and len(words) > 1 and _UNIT_WORDS.get(words[-1], words[-1]) in LENGTH:
        words.pop()  # the last unit counts: `range_m (cm)` is in centimetres
    key = "_".join(words)
    return _SYNONYMS.get(key, key), scale


@dataclass(frozen=True)
class Table:
    path: Path
    headers: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def texts(self, name: str) -> list[str]:
        index = self._index(name)
        return [name_of(row[index]) for row in self.rows]

    def names(self, name: str) -> list[str]:
        """A key column, in which no cell may be empty."""
        names = self.texts(name)
        if "" in names:
            raise self.error(names.index(""), f"the {name} is empty")
        return names

    def numbers(self, name: str, complete: bool = False) -> Array:
        """In SI units. Empty cells are NaN, unless the column must be `complete`."""
        index = self._index(name)
        header = self.headers[index]
        with naming(self.path):
            values = numbers([row[index] for row in self.rows], self.lines, header, self.delimiter)
        bad = ~np.isfinite(values) if complete else np.isinf(values)
        if bad.any():
            raise self.error(int(bad.argmax()), f"column {header!r} needs a finite number")
        return values * (column_key(header)[1] or 1.0)

    def require_unique(self, keys: Sequence[object], what: str) -> None:
        seen: dict[object, int] = {}
        for row, key in enumerate(keys):
            if seen.setdefault(key, row) != row:
                shown = "/".join(key) if isinstance(key, tuple) else key
                raise self.error(row, f"{what} {shown} is a duplicate of line {self.lines[seen[key]]}; remove one")

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{label(self.path)}: line {self.lines[row]}: {cause}")

    def _matches(self, name: str) -> list[int]:
        key = column_key(name)[0]
        return [index for index, header in enumerate(self.headers) if column_key(header)[0] == key]

    def _index(self, name: str) -> int:
        matches = self._matches(name)
        if len(matches) > 1:
            matches = [index for index in matches if self.headers[index].lower() == name] or matches
        if len(matches) != 1:
            cause = "several columns could be" if matches else "no column is"
            raise InputError(f"{label(self.path)}: {cause} {name!r}; it has {listed(self.headers, 12)}")
        return matches[0]


def read_table(path: Path, *layouts: tuple[str, ...]) -> Table:
    """The header is the first row that has every column of one of the layouts."""
    with naming(path), opened(path) as stream:
        lines = list(lines_of(stream))
        start, delimiter = _find_header(lines, layouts)
        reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            headers = [cell.strip() for cell in next(reader)]
            found = [(start + reader.line_num, row) for row in reader]
        except csv.Error as error:
            raise InputError(f"line {start + reader.line_num}: a quote is unclosed or misplaced ({error})") from error
        width = max(index for index, header in enumerate(headers) if header) + 1
        rows, numbers_of = [], []
        for line, row in found:
            filled = [cell for cell in row if cell.strip()]
            if not filled or [cell.strip() for cell in row] == headers or (len(filled) == 1 and row[0].startswith("#")):
                continue
            if any(cell.strip() for cell in row[len(headers) :]):
                raise InputError(f"line {line} has more cells than the header; are decimals written with commas?")
            if len(row) < width and line == len(lines) and not lines[-1].endswith("\n"):
                raise InputError(f"line {line} ends early: the file is truncated")
            rows.append(row + [""] * (len(headers) - len(row)))
            numbers_of.append(line)
        if not rows:
            raise InputError("the table has a header but no rows")
    return Table(path, headers, rows, numbers_of, delimiter)


def _find_header(lines: list[str], layouts: tuple[tuple[str, ...], ...]) -> tuple[int, str]:
    wanted = [{column_key(name)[0] for name in layout} for layout in layouts]
    closest: Counter[tuple[str, ...]] = Counter()
    for number, line in enumerate(lines[:HEADER_SEARCH]):
        for delimiter in DELIMITERS + " ":
            if delimiter == " " and any(other in line for other in DELIMITERS):
                continue
            cells = split(line, delimiter)
            keys = {column_key(cell)[0] for cell in cells}
            if any(layout <= keys for layout in wanted):
                return number, delimiter
            closest.setdefault(tuple(cell.strip() for cell in cells), max(len(layout & keys) for layout in wanted))
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")
    needed = " or ".join(",".join(layout) for layout in layouts)
    raise InputError(
        f"no header row has the columns {needed}; the closest is {listed(closest.most_common(1)[0][0], 10)[:200]}"
    )


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells. A space for a delimiter stands for any run of white space."""
    if '"' in line:
        try:
            return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
