"""A log of ranges that is still being written, a row at a time. logs/ has its layouts and its columns."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import repeat
from pathlib import Path

from mbrange.formats.common.opening import label, naming
from mbrange.formats.live.arrivals import Following, is_port
from mbrange.formats.live.feed import Feed
from mbrange.formats.logs.clocks import ClockWatch
from mbrange.formats.logs.delimited import GrowingTable
from mbrange.formats.logs.entries import Entries, table_of_entries
from mbrange.formats.logs.long_form import (
    holds_differences,
    in_long_form,
    is_a_round_to_a_row,
    is_code,
    is_zero,
    plain_status,
)
from mbrange.formats.logs.options import LogOptions
from mbrange.formats.logs.rounds import FEWEST_IN_ROUND, RoundCounter, stem_of_log
from mbrange.formats.logs.stamps import Line, stamped
from mbrange.formats.logs.unknown import unknown_layout
from mbrange.formats.results.carried import cells_of
from mbrange.formats.text.decoding import name_of
from mbrange.formats.text.named_table import Table, column_key
from mbrange.formats.text.times import EPOCH_S, counts_per_s, seconds, time_column
from mbrange.model.errors import InputError, warn, warn_of_unused
from mbrange.model.survey import Reading
from mbrange.model.working.recent import LIVE_MEMORY, Recent

# After so many lines the user is told that none has been read. So many rows wait to learn what their status codes mean.
PATIENCE = 50
_NUMBERS = (
    "range_std_m",
    "bias_m",
    "bias_std_m",
    "speed_m_s",
    "speed_std_m_s",
    "anchor_x_m",
    "anchor_y_m",
    "anchor_z_m",
)


def followed_readings(path: Path, options: LogOptions, following: Following) -> Iterator[Reading]:
    """A line that cannot be read costs its own rows. A log with no points and no times has empty names for them."""
    return _with_plain_status(_readings(Feed(path, following), options))


def _readings(feed: Feed, options: LogOptions) -> Iterator[Reading]:
    layouts, clock, any_row, fault = Recent[tuple[str, ...], _Layout](64), _Clock(feed, options), False, None
    for number, (table, is_round, is_console) in enumerate(_tables(feed, options), 1):
        try:
            if not (layout := layouts.get(tuple(table.headers))):
                is_wide = is_a_round_to_a_row(table, options.renames)
                table = in_long_form(table, options.renames, number)
                is_round |= is_wide and len(table) >= FEWEST_IN_ROUND
                layout = layouts[tuple(table.headers)] = layouts.get(tuple(table.headers)) or _Layout(table)
            readings = list(map(layout.reading, repeat(table), table.rows, cells_of(table) or repeat({})))
        except InputError as error:
            if fault is None:
                warn(f"{error}; this line and any like it are left out")
            fault = fault or error
            continue
        any_row |= bool(readings)
        for at, reading in enumerate(readings, 1):
            reading = clock.timed(reading, layout.time_header, number if is_round else None, is_console)
            yield reading._replace(to_come=len(readings) - at) if is_round else reading
    if not any_row:
        raise fault or InputError(f"{label(feed.path)}: the log has no rows")


def _lines(feed: Feed) -> Iterator[str]:
    with naming(feed.path):
        for line in feed.lines():
            if line.endswith("\n") or line.rstrip("] ").endswith("}"):  # JSON shows that it is whole
                yield line
            elif line.strip() not in ("", "]"):
                warn(f"the last line of {label(feed.path)} has no ending, and is left out since it may be cut short")


def _tables(feed: Feed, options: LogOptions) -> Iterator[tuple[Table, bool, bool]]:
    """One for each line of data; whether that is a whole round; and whether it came from a console or from JSON."""
    path, entries, growing, head = feed.path, Entries(options), GrowingTable(feed.path, options), list[Line]()
    for line in stamped(_lines(feed)):
        if not growing.heading and (entry := entries(line)):
            table = table_of_entries(path, [entry], options)
            if entries.names_points:
                table = table.with_column("point", [f"{stem_of_log(path)}-{line.number}"] * len(table))
            yield table, entry.is_round, True
        elif not entries.found and not options.line and (row := growing(line)):
            yield row, False, False
        elif not entries.found and not growing.heading and len(head) < PATIENCE:
            head.append(line)
            if len(head) == PATIENCE and not entries.json.is_open:
                warn(f"nothing is read so far: {unknown_layout(path, head, options, entries.json)}")
    if entries.found:
        entries.tell_of_skipped(path)
    elif not growing.awaits_rows and not growing.heading:
        raise unknown_layout(path, head, options, entries.json)


class _Clock:
    """Times for rows that have none: by --interval, or else as they arrive from a board, if the node moves."""

    def __init__(self, feed: Feed, options: LogOptions) -> None:
        self._feed, self._options, self._rounds = feed, options, RoundCounter(LIVE_MEMORY)
        self._watch: ClockWatch | None = None
        self._by_arrival: bool | None = None

    def timed(self, reading: Reading, header: str | None, line: int | None, is_console: bool) -> Reading:
        options, time_s = self._options, reading.time_s
        if header is not None:
            if not self._watch:
                self._watch, self._by_arrival = ClockWatch(header), False
                warn_of_unused("to a log that has times", interval=options.interval_s)
            if options.moving and time_s is not None:
                self._watch.see((reading.tag, reading.source), time_s)
        elif options.interval_s and not self._watch:
            count = self._rounds.of(reading.tag or "", reading.point, reading.source, line)
            time_s = round((count - 1) * options.interval_s, 9)
        elif options.moving and self._is_by_arrival(is_console):
            time_s = self._feed.arrived_s
        if reading.point or (header is None and time_s is None):
            return reading if time_s == reading.time_s else reading._replace(time_s=time_s)
        return reading._replace(point=reading.tag or stem_of_log(self._feed.path), time_s=time_s)

    def _is_by_arrival(self, is_console: bool) -> bool:
        if self._by_arrival is None:
            self._by_arrival = is_port(self._feed.path) or (is_console and self._feed.is_paced)
            if self._by_arrival:
                warn("the log has no times, so each line has that of its arrival; give --interval if they are even")
        return self._by_arrival


def _with_plain_status(readings: Iterable[Reading]) -> Iterator[Reading]:
    """Under `status`, a code other than 0 is a failure if 0 occurs too. Rows wait for that, but not for ever."""
    waiting, zero_is_good, decided = list[Reading](), False, False
    for reading in readings:
        zero_is_good |= is_zero(reading.status)
        waiting.append(reading)
        if not decided and not zero_is_good and is_code(waiting[0].status):
            if len(waiting) < PATIENCE:
                continue
            decided = True
            warn(f"no status has been 0, so the code {waiting[0].status} is taken for a success until one is")
        yield from _plain(waiting, zero_is_good)
        waiting = []
    yield from _plain(waiting, zero_is_good)


def _plain(readings: list[Reading], zero_is_good: bool) -> list[Reading]:
    return [
        each if each.status == "ok" else each._replace(status=plain_status(each.status, zero_is_good))
        for each in readings
    ]


class _Layout:
    """Where each column is, worked out once."""

    def __init__(self, table: Table) -> None:
        self._time = time_column(table.headers)
        self.time_header = None if self._time is None else table.headers[self._time]
        self._counts_per_s = counts_per_s(self.time_header or "") or 1.0
        self._texts = [table.index(name) if name in table else None for name in ("point", "anchor", "tag")]
        self._texts.append(table.index("reference_anchor") if holds_differences(table) else None)
        value = "range_difference_m" if holds_differences(table) else "range_m"
        self._numbers = [table.index(name) if name in table else None for name in (value, *_NUMBERS)]
        self._scales = [column_key(header)[1] or 1.0 for header in table.headers]
        self._status = next((table.index(name) for name in ("status", "valid") if name in table), None)
        self._says_valid = "status" not in table

    def reading(self, table: Table, row: list[str], cells: dict[str, str]) -> Reading:
        point, anchor, tag, reference = ("" if at is None else name_of(row[at]) for at in self._texts)
        range_m, std_m, bias_m, bias_std_m, speed, speed_std, *place_m = (
            self._number(table, row, at) for at in self._numbers
        )
        unnamed = (not point and self._texts[0] is not None) or (not reference and self._texts[3] is not None)
        if not anchor or std_m < 0 or unnamed:
            raise table.error(0, "a name is empty, or the error bar is negative")
        word = "ok" if self._status is None else row[self._status].strip().lower()
        return Reading(
            point,
            anchor,
            range_m,
            std_m or math.nan,
            plain_status(word, False) if self._says_valid else word,
            0.0 if math.isnan(bias_m) else bias_m,
            (speed, speed_std),
            tag or None,
            self._time_s(table, row),
            tuple(each for each in place_m if not math.isnan(each)),
            reference,
            0.0 if math.isnan(bias_std_m) else abs(bias_std_m),
            cells,
        )

    def _number(self, table: Table, row: list[str], at: int | None) -> float:
        if at is None or not row[at]:
            return math.nan
        with suppress(ValueError):
            if math.isfinite(value := float(row[at])):
                return value * self._scales[at]
        return float(replace(table, rows=[row]).column(at)[0])

    def _time_s(self, table: Table, row: list[str]) -> float | None:
        if self._time is None:
            return None
        with suppress(ValueError):  # a small number is no date, and needs no judging of its unit
            if abs(counts := float(row[self._time])) < EPOCH_S[0]:
                return counts / self._counts_per_s
        with naming(table.path):
            time_s = float(seconds([row[self._time]], table.lines, table.headers[self._time], table.delimiter)[0])
        return None if math.isnan(time_s) else time_s
