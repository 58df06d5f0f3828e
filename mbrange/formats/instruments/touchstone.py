"""Touchstone 1 and 2.

Not read through scikit-rf: importing it takes longer than this command may take to start, and it
silently takes an out-of-order row for noise data. The tests check this reader against it.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mbrange.formats.common.limits import MAX_TONES, check
from mbrange.formats.common.traces import Trace
from mbrange.formats.text.decoding import numbers
from mbrange.model.errors import InputError
from mbrange.model.units import FREQUENCY

_FORMATS = {"ri": ("re", "im"), "ma": ("linear", "deg"), "db": ("db", "deg")}
OPTION_LINE = re.compile(
    r"\s*#\s*((?:[kmg]?hz|[syzhg]|ri|ma|db|r\s*[\d.,e+]+|\d[\d.]*)(\s+|$))+(!.*)?\s*$", re.IGNORECASE
)
NOISE_COLUMNS = 5
MAX_PORTS = 1024


@dataclass
class _File:
    options: list[str] | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_touchstone(lines: Iterable[str], suffix: str) -> list[Trace]:
    file = _parse(lines)
    if file.options is None:
        raise InputError("it has no option line (# Hz S RI R 50), so its units are unknown")
    if kind := next((word for word in file.options if word in ("y", "z", "h", "g")), None):
        raise InputError(f"it holds {kind.upper()} parameters; export S parameters")
    if "mixed-mode order" in file.keywords:
        raise InputError("it holds mixed-mode parameters; export single-ended S parameters")
    if not file.rows:
        raise InputError("it has no data: the file is empty or truncated")
    unit_hz = next((FREQUENCY[word] for word in file.options if word in FREQUENCY), 1e9)
    parts = next((_FORMATS[word] for word in file.options if word in _FORMATS), _FORMATS["ma"])

    ports = _ports(file, suffix)
    pairs = _port_pairs(ports, file.keywords)
    table = _records(file, 1 + 2 * len(pairs), ports)
    if (promised := _count(file, "number of frequencies")) not in (None, len(table)):
        raise InputError(f"it promises {promised} frequencies but has {len(table)}: it is truncated or damaged")
    frequency_hz = (table[:, 0] * unit_hz).round(3) if unit_hz != 1 else table[:, 0]
    symmetric = len(pairs) < ports**2
    return [
        Trace(f"S{i}{'_' * (ports > 9)}{j}", frequency_hz, dict(zip(parts, table.T[1 + 2 * index :], strict=False)))
        for index, pair in enumerate(pairs)
        for i, j in ({pair, pair[::-1]} if symmetric else [pair])
    ]


def _parse(lines: Iterable[str]) -> _File:
    file, section = _File(), "network data"
    for number, line in enumerate(lines, 1):
        line = line.partition("!")[0].strip()
        if line.startswith("#"):
            if file.options is None:
                if line != "#" and not OPTION_LINE.match(line):
                    raise InputError(f"line {number}: {line[:60]!r} is not an option line such as # Hz S RI R 50")
                file.options = line[1:].lower().split()
        elif line.startswith("["):
            section, _, value = line[1:].lower().partition("]")
            file.keywords[section] = value.strip()
        elif line and section == "network data":
            file.rows.append((number, _cells(line)))
    return file


def _cells(line: str) -> list[str]:
    """Commas separate numbers where a space follows or none is there; otherwise they mark decimals."""
    cells = line.replace(", ", " ").split()
    return cells[0].split(",") if len(cells) == 1 else cells


def _count(file: _File, keyword: str) -> int | None:
    if keyword not in file.keywords:
        return None
    if not re.fullmatch(r"[0-9]{1,9}", file.keywords[keyword]):
        raise InputError(f"[{keyword}] is not a whole number")
    return int(file.keywords[keyword])


def _ports(file: _File, suffix: str) -> int:
    """From the keyword, the file name, or the first record: it runs until the next row of odd length."""
    named = re.fullmatch(r"\.s(\d{1,4})p", suffix.lower())
    ports = _count(file, "number of ports") or (int(named[1]) if named else 0)
    if not ports:
        lengths = [len(cells) for _, cells in file.rows[:MAX_TONES]]
        rows = next((index for index, length in enumerate(lengths) if index and length % 2), len(lengths))
        ports = round(((sum(lengths[:rows]) - 1) / 2) ** 0.5)
    check(ports, MAX_PORTS, "ports")
    return max(ports, 1)


def _port_pairs(ports: int, keywords: dict[str, str]) -> list[tuple[int, int]]:
    pairs = [(i, j) for i in range(1, ports + 1) for j in range(1, ports + 1)]
    shape = keywords.get("matrix format", "full")
    if shape != "full":
        return [(i, j) for i, j in pairs if (i >= j if shape == "lower" else i <= j)]
    order = keywords.get("two-port data order") or keywords.get("two-port order") or "21_12"
    return [(j, i) for i, j in pairs] if ports == 2 and order == "21_12" else pairs


def _records(file: _File, width: int, ports: int) -> np.ndarray:
    """A record starts on a new line and may wrap. Two-port noise rows follow the data, and are dropped."""
    rows = file.rows
    lengths = [len(cells) for _, cells in rows]
    if ports == 2 and lengths[0] == width:
        end = len(rows)
        while lengths[end - 1] == NOISE_COLUMNS:
            end -= 1
        if end < len(rows):
            # Noise data starts again at or below the last frequency; a row that goes on rising was cut short.
            last, first = numbers(
                [rows[end - 1][1][0], rows[end][1][0]], [rows[end - 1][0], rows[end][0]], "frequency", " "
            )
            rows = rows[:end] if first <= last else rows
    if ports == 1 and lengths[0] == NOISE_COLUMNS:  # some instruments append a second, unnamed pair
        width = NOISE_COLUMNS
    cells: list[str] = []
    lines: list[int] = []
    for number, row in rows:
        filled = len(cells) % width
        if filled + len(row) > width or (len(row) % 2 == 0 if filled == 0 else len(row) % 2) and number != rows[-1][0]:
            raise InputError(f"line {number}: these {len(row)} numbers do not fit a {ports}-port record of {width}")
        cells += row
        lines += [number] * len(row)
    if len(cells) % width:
        raise InputError(f"line {lines[-1]}: the last record is incomplete, so the file is truncated")
    table = numbers(cells, lines, "data", " ").reshape(-1, width)
    falls = np.flatnonzero(~(np.diff(table[:, 0]) >= 0))
    if 0 < len(falls) < len(table) - 1:
        raise InputError(f"line {lines[(falls[0] + 1) * width]}: the frequency is out of order")
    return table
