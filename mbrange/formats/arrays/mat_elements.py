"""A check of a MAT v5 file's data elements, because SciPy's reader crashes on an unknown type or a missing shape.

The layout is that of MathWorks' "MAT-File Format": an element is its type, its size and its padded bytes.
"""

import struct
import zlib
from typing import BinaryIO

from mbrange.formats.common.limits import MAX_LOADED_VALUES

HEADER_BYTES = 128
# The types of an element: an array, a compressed one, and those that hold numbers or text.
MATRIX, COMPRESSED = 14, 15
VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
# An array's flags start with its class. Text has one element of values, sparse arrays three, and numbers one.
PARTS = {4: 1, 5: 3} | dict.fromkeys(range(6, 16), 1)
TEXT, COMPLEX = 4, 0x800


def check_elements(stream: BinaryIO) -> None:
    """Raises `ValueError` or `struct.error` if an array lacks its shape or its values."""
    stream.seek(0)
    content = memoryview(stream.read())
    order, at = "<" if content[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">", HEADER_BYTES
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        variable, at = content[at : at + 8 + size], at + 8 + size
        if kind == COMPRESSED:
            variable = memoryview(zlib.decompressobj().decompress(variable[8:], 16 * MAX_LOADED_VALUES))
        _check_arrays(variable, order)


def _check_arrays(variable: memoryview, order: str) -> None:
    """The arrays within cells and structs follow each other, so one pass meets them all."""
    at = 0
    while at + 8 <= len(variable):
        kind, size, after = _element(variable, order, at)
        if kind != MATRIX or not size:
            at = after
            continue
        (flags,), at = struct.unpack_from(f"{order}I", variable, at + 16), at + 24
        if (array_class := flags & 0xFF) not in PARTS:
            continue
        _, shape_bytes, name_at = _element(variable, order, at)
        if shape_bytes < 4:
            raise ValueError("an array has no shape")
        at = _element(variable, order, name_at)[2]
        for _ in range(PARTS[array_class] + (array_class != TEXT and bool(flags & COMPLEX))):
            kind, _, at = _element(variable, order, at)
            if kind not in VALUE_TYPES:
                raise ValueError(f"an array has values of the unknown type {kind}")


def _element(variable: memoryview, order: str, at: int) -> tuple[int, int, int]:
    """Its type, its size and where the next one starts. A small one has its size in the upper half of its type."""
    kind, size = struct.unpack_from(f"{order}II", variable, at)
    if kind >> 16:
        return kind & 0xFFFF, kind >> 16, at + 8
    if kind != MATRIX and at + 8 + size > len(variable):
        raise ValueError("an element is longer than its variable")
    return kind, size, at + 8 + size + -size % 8
