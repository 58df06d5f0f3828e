"""The tables that the later commands pass around, to and from the model's types."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from mbrange.formats.common.assembly import DEFAULT_ANCHOR
from mbrange.formats.common.opening import label, naming
from mbrange.formats.logs.clocks import ClockWatch
from mbrange.formats.logs.long_form import holds_differences, in_long_form
from mbrange.formats.logs.range_logs import read_log
from mbrange.formats.results.carried import carried, cells_of
from mbrange.formats.results.records import DifferenceRecord, FixRecord, SmoothedRecord
from mbrange.formats.results.writing import rounded, significant, write_records
from mbrange.formats.text.named_table import Table, table_of, text_lines
from mbrange.formats.text.times import seconds, time_column
from mbrange.model.errors import InputError, warn
from mbrange.model.link import Array
from mbrange.model.moments import Key, Moment, keyed, shown, with_clocks
from mbrange.model.survey import Fix, Places, Ranges, Reading, source_of

RANGE_COLUMNS = ("point", "anchor", "range_m")
DIFFERENCE_COLUMNS = ("point", "anchor", "reference_anchor")
POSITION_COLUMNS = ("point", "x_m", "y_m")
_FLAGS = {
    "1": 1.0,
    "1.0": 1.0,
    "true": 1.0,
    "yes": 1.0,
    "los": 1.0,
    "0": 0.0,
    "0.0": 0.0,
    "false": 0.0,
    "no": 0.0,
    "nlos": 0.0,
    "": np.nan,
}


def read_results(path: Path, *other_layouts: tuple[str, ...]) -> Table:
    """A table of ranges or of positions."""
    return results_of(path, text_lines(path), *other_layouts)


def results_of(path: Path, lines: list[str], *other_layouts: tuple[str, ...]) -> Table:
    layouts = (RANGE_COLUMNS, POSITION_COLUMNS, ("point", "range_m"), DIFFERENCE_COLUMNS)
    table = table_of(path, lines, (*layouts, *other_layouts), " or ".join(map(",".join, layouts)))
    if holds_differences(table) and "x_m" not in table:
        return in_long_form(table, {})
    if "anchor" in table or all(name in table for name in POSITION_COLUMNS):
        return table
    warn(f"{label(path)}: it names no anchor, so its ranges are taken to be to {DEFAULT_ANCHOR}; add a column anchor")
    return table.with_column("anchor", [DEFAULT_ANCHOR] * len(table))


def read_ranges(path: Path) -> Ranges:
    return logged_ranges(read_log(path))


def logged_ranges(table: Table, moving: bool = False) -> Ranges:
    """A log may hold a link several times, and its clock may begin again. That of a `moving` node is checked."""
    ranges = ranges_of(table, unique=False)
    if moving and ranges.moment and (at := time_column(table.headers)) is not None:
        watch = ClockWatch(table.headers[at])
        for source, (tag, time_s, _) in takewhile(
            lambda _: not watch.done, zip(ranges.sources, ranges.moment, strict=True)
        ):
            if time_s is not None:
                watch.see((tag, source), time_s)
    moments = ranges.moment and with_clocks(ranges.links, ranges.moment)
    if moments and (row := next((row for row, moment in enumerate(moments) if moment.clock), 0)):
        warn(f"{label(table.path)}: the clock steps back at line {table.lines[row]}, so a new track begins there")
    return replace(ranges, moment=moments)


def logged_anchors(table: Table) -> Places | None:
    """The anchors' places, where a log carries them."""
    if "anchor_x_m" not in table or "anchor_y_m" not in table:
        return None
    place_m = np.column_stack([table.numbers(name, True) for axis in "xyz" if (name := f"anchor_{axis}_m") in table])
    places = dict(zip(table.names("anchor"), place_m, strict=True))
    if (place_m != [places[name] for name in table.names("anchor")]).any():
        raise InputError(f"{label(table.path)}: an anchor changes its place within the log; give --anchors")
    return Places(list(places), np.array(list(places.values())))


def holds_ranges(table: Table) -> bool:
    return ("range_m" in table or holds_differences(table)) and "anchor" in table


def truth_of(table: Table) -> Ranges | Places:
    return ranges_of(table) if holds_ranges(table) else places_of(table, "point")


def write_fixes(path: Path | None, kind: str, fixes: list[Fix], dimensions: int, height_m: float | None = None) -> None:
    without = absent([fix.moment for fix in fixes], dimensions, height_m)
    write_records(path, kind, (fix_record(fix, height_m) for fix in fixes), without)


def write_smoothed(path: Path | None, kind: str, ranges: Ranges, speed_m_s: Array) -> None:
    readings = replace(ranges, speed_m_s=np.column_stack([speed_m_s, np.full(len(speed_m_s), np.nan)])).readings
    write_records(path, kind, map(smoothed_record, readings), absent(ranges.moments))


def absent(moments: list[Moment], dimensions: int = 3, height_m: float | None = None) -> list[str]:
    """The columns that do not apply."""
    unused = [name for part, name in enumerate(("tag", "time_s")) if all(moment[part] is None for moment in moments)]
    return unused + ["z_m", "z_std_m"] * (dimensions == 2) + ["assumed_height_m"] * (height_m is None)


def smoothed_record(reading: Reading) -> SmoothedRecord | DifferenceRecord:
    record = SmoothedRecord(
        reading.point,
        reading.anchor,
        range_m=rounded(reading.range_m),
        range_std_m=significant(reading.std_m, 3),
        speed_m_s=rounded(reading.speed_m_s[0], 3),
        status=reading.status,
        bias_m=rounded(reading.bias_m) or None,
        tag=reading.tag,
        time_s=reading.time_s,
        carried=carried(reading),
    )
    return DifferenceRecord._make((*record[:2], reading.reference, *record[2:])) if reading.reference else record


def fix_record(fix: Fix, height_m: float | None) -> FixRecord:
    assumed_m = None if height_m is None else rounded(height_m, 3)
    named = FixRecord(
        fix.point, status=fix.status, tag=fix.moment.tag, time_s=fix.moment.time_s, assumed_height_m=assumed_m
    )
    if fix.position_m is None or fix.covariance is None:
        return named
    position_m, std_m = [*fix.position_m.tolist(), np.nan], [*np.sqrt(fix.covariance.diagonal()), np.nan]
    return named._replace(
        x_m=rounded(position_m[0]),
        y_m=rounded(position_m[1]),
        z_m=rounded(position_m[2]),
        x_std_m=significant(std_m[0], 3),
        y_std_m=significant(std_m[1], 3),
        z_std_m=significant(std_m[2], 3),
        xy_correlation=rounded(fix.covariance[0, 1] / (std_m[0] * std_m[1]), 3),
        residual_m=rounded(fix.residual_m, 5),
        anchors_used=";".join(fix.used),
        anchors_rejected=";".join(fix.rejected),
    )


def ranges_of(table: Table, unique: bool = True) -> Ranges:
    points, anchors = table.names("point"), table.names("anchor")
    references = table.names("reference_anchor") if holds_differences(table) else None
    links = list(zip(points, map(source_of, anchors, references) if references else anchors, strict=True))
    moments = moments_of(table, links)
    if unique and "antenna" not in table:
        _require_unique(table, keyed(links, moments), "link")
    std_m = _optional(table, "range_std_m", np.nan)
    if (std_m < 0).any():
        raise table.error(int((std_m < 0).argmax()), "range_std_m is negative")
    return Ranges(
        point=points,
        anchor=anchors,
        range_m=table.numbers("range_difference_m" if references else "range_m"),
        std_m=std_m,
        status=[word.lower() for word in table.texts("status")] if "status" in table else ["ok"] * len(table),
        los=_flags(table),
        bias_m=np.nan_to_num(_optional(table, "bias_m", 0.0)),
        bands=table.texts("bands_mhz") if "bands_mhz" in table else [""] * len(table),
        moment=moments,
        speed_m_s=np.column_stack([_optional(table, name, np.nan) for name in ("speed_m_s", "speed_std_m_s")]),
        reference=references,
        bias_std_m=np.abs(np.nan_to_num(_optional(table, "bias_std_m", 0.0))),
        cells=cells_of(table),
    )


def places_of(table: Table, key: str, complete: bool = False) -> Places:
    names = table.names(key)
    moments = moments_of(table, names) if key == "point" else None
    _require_unique(table, keyed([(name,) for name in names], moments), key)
    axes = ["x_m", "y_m"]
    if "z_m" in table and np.isfinite(table.numbers("z_m")).any():
        axes.append("z_m")
    return Places(names, np.column_stack([table.numbers(axis, complete) for axis in axes]), moments)


def moments_of(table: Table, names: Sequence[object]) -> list[Moment] | None:
    """None if the table has neither tags nor times. Unreadable times are a fault only where names recur."""
    tags: list[str | None] = [tag or None for tag in table.texts("tag")] if "tag" in table else [None] * len(table)
    time_s = np.full(len(table), np.nan)
    if (at := time_column(table.headers)) is not None:
        try:
            with naming(table.path):
                time_s = seconds([row[at] for row in table.rows], table.lines, table.headers[at], table.delimiter)
        except InputError as error:
            if len(set(names)) < len(names):
                raise
            warn(f"{error}, so no times are used; write them as seconds")
    if not any(tags) and np.isnan(time_s).all():
        return None
    return [Moment(tag, None if math.isnan(each) else each) for tag, each in zip(tags, time_s.tolist(), strict=True)]


def _require_unique(table: Table, keys: list[Key], what: str) -> None:
    if len(set(keys)) < len(keys):
        table.require_unique(list(map(shown, keys)), what)


def _optional(table: Table, name: str, default: float) -> Array:
    return table.numbers(name) if name in table else np.full(len(table), default)


def _flags(table: Table) -> Array:
    if "los" not in table:
        return np.full(len(table), np.nan)
    words = [word.lower().replace(",", ".") for word in table.texts("los")]
    for row, word in enumerate(words):
        if word not in _FLAGS:
            raise table.error(row, f"los must be 1 or 0, not {word!r}")
    return np.array([_FLAGS[word] for word in words])
