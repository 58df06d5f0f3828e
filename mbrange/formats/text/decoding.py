"""Bytes to lines, and cells to numbers and names: the one place that knows how people save text."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from mbrange.formats.common.limits import MAX_LINE
from mbrange.model.errors import InputError
from mbrange.model.link import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A serial console gets a few zero bytes when its board is reset.
RESET_BYTES = 4
# Beside a digit, such a byte may have been part of a number. It is kept as a mark, so that the number is not read.
LOST = "\ufffd"
_STRAY_ZEROS = re.compile(r"^\0+|(?<![\d\0])(?<!\d\.)\0+(?![\d\0]|\.\d)")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PLAIN_NUMBER = re.compile(r"[-+]?\d+\.?\d*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_SPACES = str.maketrans({"−": "-", "–": "-", "\u00a0": None, "\u202f": None, "’": None, "'": None, " ": None})


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read as Windows-1252, which also covers Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    raw = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw), error.end


codecs.register_error("mbrange-windows", _as_windows_text)


def lines_of(stream: BinaryIO) -> Iterator[str]:
    """Decoded lines with their endings made `\\n`. Only a last line that was cut short lacks one."""
    buffered = stream if isinstance(stream, io.BufferedReader) else io.BufferedReader(stream)  # type: ignore[type-var]
    head = buffered.peek(64)[:64]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text = io.TextIOWrapper(buffered, encoding, "mbrange-windows" if encoding == "utf-8" else "strict")
    try:
        while line := text.readline(MAX_LINE):
            if "\0" in line and line.count("\0") <= RESET_BYTES:
                line = without_zeros(line)
            if "\0" in line or len(line) >= MAX_LINE:
                raise InputError("this is not a text file of a known format, or it is damaged")
            if line := line.lstrip("\ufeff").rstrip("\x1a"):
                yield line
    except UnicodeError as error:
        raise InputError(f"the {encoding} text is damaged or truncated") from error
    finally:
        with suppress(ValueError):  # the caller may have closed the stream already
            text.detach()


def without_zeros(line: str) -> str:
    return _STRAY_ZEROS.sub("", line).replace("\0", LOST) if "\0" in line else line


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?", cell.translate(_SPACES)))
    return True


def numbers(cells: Sequence[str], lines: Sequence[int], name: str, delimiter: str = ",") -> Array:
    """One column as floats, with NaN for an empty cell. Decimal commas and digit groups are judged per column."""
    try:
        return np.array(cells, float)
    except ValueError:
        pass
    cleaned = [cell.strip().translate(_SPACES) for cell in cells]
    group = _group_mark(cleaned, lines, name, delimiter)
    values = np.empty(len(cleaned))
    for index, cell in enumerate(cleaned):
        whole = re.split(r"[eE]|" + re.escape("." if group == "," else ","), cell)[0]
        try:
            if group in cell and not _GROUPED.fullmatch(whole):
                raise ValueError
            values[index] = np.nan if cell.lower() in _MISSING else float(cell.replace(group, "").replace(",", "."))
        except ValueError:
            raise InputError(
                f"line {lines[index]}: {cells[index].strip()!r} in column {name!r} is not a number"
            ) from None
    return values


def _group_mark(cells: list[str], lines: Sequence[int], name: str, delimiter: str) -> str:
    """Which of `.` and `,` groups digits in this column; the other is the decimal mark."""
    commas = [index for index, cell in enumerate(cells) if "," in cell]
    if not commas:
        return "." if any(cell.count(".") > 1 for cell in cells) else ","
    for cell in cells:
        if "." in cell and "," in cell:
            return "," if cell.index(",") < cell.index(".") else "."
        for mark, other in (".,", ",."):
            if cell.count(mark) > 1:
                return mark
            if mark in cell and not _GROUPED.fullmatch(cell):
                return other
    if delimiter == ",":
        raise InputError(
            f"line {lines[commas[0]]}: the comma in {cells[commas[0]]!r} (column {name!r}) may mark decimals "
            "or thousands; save the file with decimal points"
        )
    # Beside 960, it is far likelier that 11,040 is eleven thousand than eleven.
    whole = [int(cell.lstrip("+-")) for cell in cells if re.fullmatch(r"[-+]?\d{1,3}", cell)]
    ahead = [int("0" + re.sub(r"\D", "", cells[index].split(",")[0])) + 1 for index in commas]
    return "," if max(whole, default=0) > 10 * max(ahead) else "."


def is_complex(cell: str) -> bool:
    return bool(re.fullmatch(r"\(?[-+\d.,eE ]*\d\.? ?\*?[ijIJ]\)?", cell.strip()))


def complex_numbers(cells: Sequence[str], lines: Sequence[int], name: str) -> Array:
    """`1+2j`, `(1+2j)` or `1 + 2i`."""
    values = np.empty(len(cells), complex)
    for index, cell in enumerate(cells):
        text = cell.translate(_SPACES).lower().replace(",", ".").replace("+-", "-").replace("*", "")
        try:
            values[index] = np.nan if text in _MISSING else complex(re.sub(r"i(\)?)$", r"j\1", text))
        except ValueError:
            raise InputError(f"line {lines[index]}: {cell!r} in column {name!r} is not a complex number") from None
    return values


def protect(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) and not _PLAIN_NUMBER.fullmatch(name) else name


def name_of(cell: str) -> str:
    """A name as typed, less surrounding space and the apostrophe of `protect`."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
