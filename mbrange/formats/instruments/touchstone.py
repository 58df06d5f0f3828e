"""Touchstone 1 and 2.

Not read through scikit-rf: importing it takes longer than this command may take to start, and it
silently takes an out-of-order row for noise data. The tests check this reader against it.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mbrange.formats.common.assembly import SEGMENT_TONES
from mbrange.formats.common.limits import MAX_TONES, check
from mbrange.formats.common.traces import LOWEST_BARE_HZ, Trace, not_frequency
from mbrange.formats.text.decoding import numbers
from mbrange.model.errors import InputError, warn
from mbrange.model.units import FREQUENCY

_FORMATS = {"ri": ("re", "im"), "ma": ("linear", "deg"), "db": ("db", "deg")}
# Reference impedances are ignored, however they are written: 50, 5.0e+01, (50+0j), R=50 or 50 ohm.
_OPTION = re.compile(r"[kmg]?hz|[syzhg]|ri|ma|db|r|(r[=:]?)?\(?[-+]?[\d.][-+\d.,eji]*\)?(ohms?|ω)?|ohms?|ω|=")
_NOT_FREQUENCY = re.compile(r"\b(time|power)[ _]sweep|sweep[ _]?type\W{0,9}(?:cw)?[ _]?(time|power)", re.IGNORECASE)
NOISE_COLUMNS = 5
MAX_PORTS = 1024


@dataclass
class _File:
    options: list[str] | None = None
    swept: str = ""
    keywords: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def is_option_line(line: str) -> bool:
    line = line.partition("!")[0].strip().lower()
    return line.startswith("#") and len(line) < 1000 and all(map(_OPTION.fullmatch, line[1:].split()))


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
    if file.swept and (table[:, 0].max() < LOWEST_BARE_HZ if unit_hz == 1 else table[0, 0] <= 0):
        raise not_frequency(file.swept)
    states_order = any(name.startswith("two-port") for name in file.keywords)
    if len(pairs) == 4 and "version" in file.keywords and not states_order:
        warn("a Touchstone 2 file has no [Two-Port Data Order], so S21 is taken to come first; add it to be sure")
    traces, symmetric, joint = [], len(pairs) < ports**2, "_" if ports > 9 else ""
    for index, pair in enumerate(pairs):
        columns = table.T[1 + 2 * index : 3 + 2 * index]
        for i, j in {pair, pair[::-1]} if symmetric else [pair]:
            traces.append(Trace(f"S{i}{joint}{j}", frequency_hz, dict(zip(parts, columns, strict=True))))
    return traces


def _parse(lines: Iterable[str]) -> _File:
    file, section = _File(), "network data"
    for number, line in enumerate(lines, 1):
        line, _, comment = line.partition("!")
        if not file.rows and (swept := _NOT_FREQUENCY.search(comment[:200])):
            file.swept = (swept[1] or swept[2]).lower()
        if (line := line.strip()).startswith("#"):
            if file.options is None:
                # The unit s stands beside the parameter S, and in place of a frequency's.
                if unit := re.match(r"#\s*(s|[mun]s|sec|dbm)\s+[syz]\s", line.lower()):
                    raise not_frequency("power" if unit[1] == "dbm" else "time")
                if not is_option_line(line):
                    raise InputError(f"line {number}: {line[:60]!r} is not an option line such as # Hz S RI R 50")
                file.options = line[1:].lower().split()
        elif line.startswith("["):
            section, _, value = line[1:].lower().partition("]")
            section = " ".join(section.replace("_", " ").replace("two port", "two-port").split())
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
    if ports == 1 and "number of ports" not in file.keywords and {len(cells) for _, cells in file.rows} == {9}:
        return 2  # NanoVNA programs save two ports under either name
    if not ports:
        lengths = [len(cells) for _, cells in file.rows[:MAX_TONES]]
        rows = next((index for index, length in enumerate(lengths) if index and length % 2), len(lengths))
        ports = round(((sum(lengths[:rows]) - 1) / 2) ** 0.5)
    check(ports, MAX_PORTS, "ports")
    return max(ports, 1)


def _port_pairs(ports: int, keywords: dict[str, str]) -> list[tuple[int, int]]:
    pairs = [(i, j) for i in range(1, ports + 1) for j in range(1, ports + 1)]
    shape = keywords.get("matrix format", "full")
    if shape not in ("full", "lower", "upper"):
        raise InputError(f"its matrix format {shape[:20]!r} is none of full, lower and upper")
    if shape != "full":
        return [(i, j) for i, j in pairs if (i >= j if shape == "lower" else i <= j)]
    order = next((value for name, value in keywords.items() if name.startswith("two-port")), "")
    order = re.sub(r"[\s_-]+", "_", order) or "21_12"
    if order not in ("12_21", "21_12"):
        raise InputError(f"its two-port data order {order[:20]!r} is neither 12_21 nor 21_12")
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
            (last_line, last_row), (first_line, first_row) = rows[end - 1 : end + 1]
            last, first = numbers([last_row[0], first_row[0]], [last_line, first_line], "frequency", " ")
            rows = rows[:end] if first <= last else rows
    if ports == 1 and lengths[0] == NOISE_COLUMNS:  # some instruments append a second, unnamed pair
        width = NOISE_COLUMNS
    cells: list[str] = []
    lines: list[int] = []
    for number, row in rows:
        filled = len(cells) % width
        # A record's first row holds the frequency and whole pairs, and the others hold pairs only.
        splits_a_pair = len(row) % 2 != (filled == 0)
        if filled + len(row) > width or (splits_a_pair and number != rows[-1][0]):
            raise InputError(f"line {number}: these {len(row)} numbers do not fit a {ports}-port record of {width}")
        cells += row
        lines += [number] * len(row)
    if len(cells) % width:
        raise InputError(f"line {lines[-1]}: the last record is incomplete, so the file is truncated")
    table = numbers(cells, lines, "data", " ").reshape(-1, width)
    falls = np.flatnonzero(~(np.diff(table[:, 0]) >= 0))
    if 0 < len(falls) < len(table) - 1 and np.diff([-1, *falls, len(table) - 1]).min() < SEGMENT_TONES:
        raise InputError(f"line {lines[(falls[0] + 1) * width]}: the frequency is out of order")
    return table
