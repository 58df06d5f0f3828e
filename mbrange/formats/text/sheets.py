"""The table in a spreadsheet, as rows of cells."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from mbrange.formats.common.limits import MAX_LINKS, MAX_LOADED_VALUES, MAX_PARSED_BYTES, check
from mbrange.formats.common.unpacking import Member
from mbrange.model.errors import InputError, warn

_TITLE = re.compile(r"(?i)\s*(point|anchor|file|name|tag|id|[xyz]|range|distance|time|freq|channel)")
# A table shows within this many rows that are not empty.
HEAD_ROWS = 200
# Counting the empty ones to the left of a cell.
MOST_CELLS = MAX_LOADED_VALUES >> 3

Rows = list[tuple[Any, ...]]


def sheet_rows(member: Member) -> Iterator[list[Any]]:
    """The first sheet with a table, or else with anything, with the values that its formulas last had."""
    import openpyxl

    with zipfile.ZipFile(member.stream) as archive:
        check(sum(each.file_size for each in archive.infolist()), MAX_PARSED_BYTES, "unpacked bytes of a spreadsheet")
    title, chosen = "", Rows()
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            sheets = openpyxl.load_workbook(member.stream, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            found = _is_table(rows := _filled(sheet))
            if found or not chosen:
                title, chosen = sheet.title, rows
            if found:
                break
    except (Warning, InputError):
        raise
    except Exception as error:  # its parser raises nearly anything on a damaged file
        raise InputError(f"this spreadsheet is truncated or damaged ({str(error)[:120]})") from error
    if chosen and len(sheets) > 1:
        warn(f"{member.name}: of its {len(sheets)} sheets only {title!r} is read; put the table first")
    return _padded(chosen)


def _filled(sheet: Any) -> Rows:
    """Each row up to its last cell that is not blank, down to the last such row."""
    sheet.reset_dimensions()
    rows, cells = Rows(), 0
    for row in islice(sheet.iter_rows(values_only=True), MAX_LINKS):
        check(cells := cells + len(row), MOST_CELLS, "cells in a sheet")
        width = len(row)
        while width and (row[width - 1] is None or not str(row[width - 1]).strip()):
            width -= 1
        rows.append(tuple(row[:width]))
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _is_table(rows: Rows) -> bool:
    """A table has a row of known titles with more rows below it, or at least three rows of numbers."""
    head = list(islice(filter(None, rows), HEAD_ROWS))
    titles = (sum(isinstance(cell, str) and bool(_TITLE.match(cell)) for cell in row) for row in head[:-1])
    numbers = (sum(isinstance(cell, int | float) for cell in row) for row in head)
    return any(count > 1 for count in titles) or sum(count > 1 for count in numbers) > 2


def _padded(rows: Rows) -> Iterator[list[Any]]:
    """As wide as the widest row so far, so that a stray cell does not widen the rows above it."""
    width = 0
    for row in rows:
        width = max(width, len(row))
        yield [*row, *[None] * (width - len(row))] if row else []
