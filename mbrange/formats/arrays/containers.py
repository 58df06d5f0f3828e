"""HDF5, MAT and NPZ files as one thing: named arrays whose shape is known before they are read."""

import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from math import prod
from typing import Any, BinaryIO

import numpy as np

from mbrange.formats.common.limits import MAX_LOADED_VALUES, check
from mbrange.model.errors import InputError
from mbrange.model.link import Array

_COMPOUNDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))
# What the libraries raise on a damaged file.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    IndexError,
    TypeError,
    RuntimeError,
    ArithmeticError,
    SyntaxError,
    zlib.error,
    zipfile.BadZipFile,
)


@dataclass(frozen=True, eq=False)
class Entry:
    """`kind` is `real`, `complex`, `text` or `other`. `read` takes a tuple of slices, one per axis."""

    name: str
    shape: tuple[int, ...]
    kind: str
    read: Callable[[tuple[slice, ...]], Array]
    unit: str = ""

    def whole(self) -> Array:
        check(prod(self.shape), MAX_LOADED_VALUES, f"values in {self.name}")
        return self.read(())


@dataclass(frozen=True)
class Container:
    entries: dict[str, Entry]
    attributes: dict[str, Any] = field(default_factory=dict)


@contextmanager
def damage_named(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"this {kind} file is truncated or damaged ({str(error)[:120]})") from error


@contextmanager
def container(stream: BinaryIO, kind: str) -> Iterator[Container]:
    with damage_named({"hdf5": "HDF5", "npz": "NPZ"}.get(kind, "MAT")):
        if kind in ("hdf5", "mat73"):
            import h5py

            with h5py.File(stream, "r") as file:
                yield _hdf5(file, transposed=kind == "mat73")
        elif kind == "npz":
            with zipfile.ZipFile(stream) as archive:
                yield _npz(archive)
        else:
            yield _mat(stream)


def _fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    return next(((names[re], names[im]) for re, im in _COMPOUNDS if names.keys() == {re, im}), None)


def _kind(dtype: np.dtype) -> str:
    if dtype.kind == "c" or _fields(dtype):
        return "complex"
    return "real" if dtype.kind in "fiu" else "text" if dtype.kind in "SU" else "other"


def _plain(values: Array) -> Array:
    fields = _fields(values.dtype)
    return values[fields[0]] + 1j * values[fields[1]] if fields else values


def _hdf5(file: Any, transposed: bool) -> Container:
    """Visiting follows hard links only, so links into other files are never opened."""
    import h5py

    entries = {}

    def read(dataset: Any, index: tuple[slice, ...]) -> Array:
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{dataset.name} keeps its data in another file, which is not followed; copy it in")
        check(prod(dataset.chunks or (1,)), MAX_LOADED_VALUES, f"values in a chunk of {dataset.name}")
        check(dataset.dtype.itemsize, 1 << 12, f"bytes per value of {dataset.name}")
        values = np.asarray(dataset[index[::-1] if transposed else index])
        return _plain(values.T if transposed else values)

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            kind = "text" if h5py.check_string_dtype(item.dtype) else _kind(item.dtype)
            unit = text_of(item.attrs.get("units", item.attrs.get("unit", "")))
            entries[name] = Entry(name, item.shape[::-1] if transposed else item.shape, kind, partial(read, item), unit)

    def note_outside(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            entries[name] = Entry(name, (), "link to another file, not followed", lambda _: np.empty(0))

    file.visititems(add)
    file.visititems_links(note_outside)
    return Container(entries, {name: file.attrs[name] for name in ("format", "format_version") if name in file.attrs})


def _npz(archive: zipfile.ZipFile) -> Container:
    @cache
    def load(member: str, size: int) -> Array:
        check(size, MAX_LOADED_VALUES * 16, f"bytes in {member}")
        with archive.open(member) as stream:
            return _plain(np.lib.format.read_array(stream, allow_pickle=False))

    entries = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                first = np.lib.format.read_magic(stream) == (1, 0)
                shape, _, dtype = (
                    np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
                )(stream)
            kind = "pickled, never loaded" if dtype.hasobject else _kind(dtype)
            whole = partial(load, member, prod(shape) * dtype.itemsize)
            entries[member[:-4]] = Entry(member[:-4], shape, kind, partial(_sliced, whole))
    if not entries:
        raise InputError("this is a zip archive without arrays; save a spreadsheet as CSV, and unpack a folder")
    return Container(entries)


def _sliced(whole: Callable[[], Array], index: tuple[slice, ...]) -> Array:
    return np.asarray(whole()[index])


def _mat(stream: BinaryIO) -> Container:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        check(sum(prod(shape) for _, shape, _ in whosmat(stream)), MAX_LOADED_VALUES, "values in a MAT file")
        stream.seek(0)
        pending = [item for item in loadmat(stream).items() if not item[0].startswith("__")]
    except (MatReadError, UnboundLocalError) as error:
        raise ValueError(error) from error
    entries = {}
    for name, values in pending:  # grows as structs are opened
        if not isinstance(values, np.ndarray):
            continue
        if values.dtype.names and values.size == 1:
            pending += [(f"{name}/{field}", values[field].item()) for field in values.dtype.names]
            continue
        if values.dtype == object and all(getattr(cell, "shape", ()) == (1,) for cell in values.flat):
            values = np.array([cell[0] for cell in values.flat])  # a cell array of strings
        entries[name] = Entry(name, values.shape, _kind(values.dtype), values.__getitem__)
    return Container(entries)


def text_of(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace").strip()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
