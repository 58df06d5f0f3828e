"""CITIfile, with a listed or a segmented frequency axis."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mbrange.formats.common.limits import MAX_TONES, check
from mbrange.formats.common.traces import Trace
from mbrange.formats.text.decoding import numbers
from mbrange.model.errors import InputError
from mbrange.model.link import Array

_FORMATS = {
    "RI": ("re", "im"),
    "MAGANGLE": ("linear", "deg"),
    "MA": ("linear", "deg"),
    "DBANGLE": ("db", "deg"),
    "DB": ("db",),
    "MAG": ("linear",),
}
_ENDS = {"BEGIN": "END", "VAR_LIST_BEGIN": "VAR_LIST_END", "SEG_LIST_BEGIN": "SEG_LIST_END"}
# Packages that an analyser saves beside the corrected data. They are read only where there is no other.
_NOT_THE_MEASUREMENT = ("MEMORY", "RAW_DATA", "CAL_SET", "DELAY_TABLE")

Rows = list[tuple[int, list[str]]]


@dataclass
class _Package:
    name: str = ""
    variables: list[list[str]] = field(default_factory=list)
    declared: list[list[str]] = field(default_factory=list)
    axes: list[tuple[str, Rows]] = field(default_factory=list)
    blocks: list[Rows] = field(default_factory=list)


def read_citi(lines: Iterable[str]) -> list[Trace]:
    packages = _packages(lines)
    packages = [package for package in packages if package.name not in _NOT_THE_MEASUREMENT] or packages
    traces = [trace for package in packages for trace in _traces(package)]
    if not traces:
        raise InputError("it has no data: the file is empty or truncated")
    return traces


def _packages(lines: Iterable[str]) -> list[_Package]:
    packages, end = [_Package()], ""
    rows: Rows = []
    for number, line in enumerate(lines, 1):
        words = line.upper().split()
        if not words or words[0][0] in "#!":
            continue
        if end:
            if words[0] == end:
                end = ""
            else:
                rows.append((number, line.replace(",", " ").split()))
        elif words[0] in _ENDS:
            end, rows = _ENDS[words[0]], []
            if end == "END":
                packages[-1].blocks.append(rows)
            else:
                packages[-1].axes.append((words[0], rows))
        elif words[0] == "CITIFILE":
            packages.append(_Package())
        elif words[0] == "NAME":
            packages[-1].name = "".join(words[1:2])
        elif words[0] in ("VAR", "DATA"):
            if len(words) < 3 + (words[0] == "VAR"):
                raise InputError(f"line {number}: the {words[0]} line is incomplete")
            (packages[-1].variables if words[0] == "VAR" else packages[-1].declared).append(words[1:])
    if end:
        raise InputError(f"a block has no {end}: the file is truncated")
    return [package for package in packages if package.declared]


def _traces(package: _Package) -> list[Trace]:
    names = [variable[0] for variable in package.variables]
    swept = [variable for variable in package.variables if variable[2] != "1" or variable[0].startswith("FREQ")]
    if len(swept) != 1 or not swept[0][0].startswith("FREQ"):
        raise InputError(f"it sweeps {', '.join(names).lower() or 'nothing'}; ranging needs one sweep over frequency")
    if len(package.axes) != len(names):
        raise InputError("it lists no frequencies, or is truncated")
    frequency_hz = _axis(*package.axes[names.index(swept[0][0])])
    if len(package.blocks) != len(package.declared):
        raise InputError(f"it declares {len(package.declared)} traces but has {len(package.blocks)}: it is truncated")
    traces = []
    for (name, kind, *_), rows in zip(package.declared, package.blocks, strict=True):
        if kind not in _FORMATS:
            raise InputError(f"trace {name} has the unknown format {kind}")
        if len(rows) != len(frequency_hz) or swept[0][2] != str(len(rows)):
            raise InputError(
                f"trace {name} has {len(rows)} values for {swept[0][2]} frequencies: it is truncated or damaged"
            )
        parts = dict(zip(_FORMATS[kind], _table(rows, len(_FORMATS[kind])).T, strict=True))
        traces.append(Trace(re.sub(r"[\[\],]", "", name), frequency_hz, parts))
    return traces


def _axis(kind: str, rows: Rows) -> Array:
    if kind == "VAR_LIST_BEGIN":
        return _table(rows, 1)[:, 0]
    segments = _table([(number, cells[1:]) for number, cells in rows], 3)
    if not len(segments) or not np.isfinite(segments).all() or segments[:, 2].min() < 1:
        raise InputError("the SEG list needs a start, a stop and a count on each line")
    check(int(segments[:, 2].sum()), MAX_TONES, "tones")
    return np.concatenate([np.linspace(start, stop, int(count)) for start, stop, count in segments])


def _table(rows: Rows, width: int) -> Array:
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} numbers, not {width}")
    lines = [number for number, _ in rows for _ in range(width)]
    return numbers([cell for _, cells in rows for cell in cells], lines, "data").reshape(-1, width)
