"""A named array whose shape is known before it is read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from mbrange.formats.common.limits import MAX_LOADED_VALUES, check
from mbrange.model.link import Array

_COMPOUNDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


@dataclass(frozen=True, eq=False)
class Entry:
    """`kind` is `real`, `complex`, `text` or `other`. `read` takes a tuple of slices, one per axis.

    Entries that are one array under several names share their `read`. `chunks` is the shape that is stored together.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    read: Callable[[tuple[slice, ...]], Array]
    unit: str = ""
    chunks: tuple[int, ...] | None = None

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def folder(self) -> str:
        return self.name.removesuffix(self.leaf)

    def whole(self) -> Array:
        check(prod(self.shape), MAX_LOADED_VALUES, f"values in {self.name}")
        return self.read(())


@dataclass(frozen=True)
class Container:
    entries: dict[str, Entry]
    attributes: dict[str, Any] = field(default_factory=dict)


def in_memory(name: str, values: Array) -> Entry:
    return Entry(name, values.shape, kind_of_values(values.dtype), plain(values).__getitem__)


def _fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    return next(((names[re], names[im]) for re, im in _COMPOUNDS if names.keys() == {re, im}), None)


def kind_of_values(dtype: np.dtype) -> str:
    if dtype.kind == "c" or _fields(dtype):
        return "complex"
    return "real" if dtype.kind in "fiu" else "text" if dtype.kind in "SU" else "other"


def plain(values: Array) -> Array:
    fields = _fields(values.dtype)
    return values[fields[0]] + 1j * values[fields[1]] if fields else values


def text_of(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
