"""HDF5, MAT and NPZ files as one thing: named arrays whose shape is known before they are read."""

import lzma
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache, partial
from math import prod
from typing import IO, BinaryIO

import numpy as np

from mbrange.formats.arrays.entries import Container, Entry, in_memory, kind_of_values, plain
from mbrange.formats.arrays.hdf5 import hdf5_container
from mbrange.formats.arrays.mat_elements import check_elements
from mbrange.formats.common.limits import MAX_LOADED_VALUES, check
from mbrange.model.errors import InputError
from mbrange.model.link import Array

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
    SystemError,
    struct.error,
    tokenize.TokenError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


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
    with damage_named({"hdf5": "HDF5", "npz": "NPZ", "npy": "NPY"}.get(kind, "MAT")):
        if kind in ("hdf5", "mat73"):
            import h5py

            with h5py.File(stream, "r") as file:
                yield hdf5_container(file, transposed=kind == "mat73")
        elif kind == "npz":
            with zipfile.ZipFile(stream) as archive:
                yield _npz(archive)
        elif kind == "npy":
            yield Container({"array": _npy("array", lambda: nullcontext(stream))})
        else:
            yield _mat(stream)


def _npz(archive: zipfile.ZipFile) -> Container:
    arrays = (member for member in archive.namelist() if member.endswith(".npy"))
    return Container({member[:-4]: _npy(member[:-4], partial(archive.open, member)) for member in arrays})


def _npy(name: str, opening: Callable[[], AbstractContextManager[IO[bytes]]]) -> Entry:
    with opening() as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)

    @cache
    def load() -> Array:
        check(prod(shape) * dtype.itemsize, MAX_LOADED_VALUES * 16, f"bytes in {name}")
        with opening() as stream:
            stream.seek(0)
            return plain(np.lib.format.read_array(stream, allow_pickle=False))

    kind = "pickled, never loaded" if dtype.hasobject else kind_of_values(dtype)
    return Entry(name, shape, kind, partial(_sliced, load))


def _sliced(whole: Callable[[], Array], index: tuple[slice, ...]) -> Array:
    return np.asarray(whole()[index])


def _mat(stream: BinaryIO) -> Container:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque, MatReadError, matfile_version

    try:
        check(_values_in(stream), MAX_LOADED_VALUES, "values in a MAT file")
        if matfile_version(stream)[0] == 1:  # version 5; the reader of version 4 is plain Python
            check_elements(stream)
        stream.seek(0)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", 'Duplicate variable name "None"')  # which every object has
            pending = [item for item in loadmat(stream).items() if not item[0].startswith("__")]
    except (MatReadError, UnboundLocalError) as error:
        raise ValueError(error) from error
    entries = {}
    for name, values in pending:  # grows as structs are opened
        if not isinstance(values, np.ndarray) or isinstance(values, MatlabOpaque):
            continue
        if values.dtype.names and values.size == 1:
            pending += [(f"{name}/{field}", values[field].item()) for field in values.dtype.names]
            continue
        if values.dtype == object and all(getattr(cell, "shape", ()) == (1,) for cell in values.flat):
            values = np.array([cell[0] for cell in values.flat])  # a cell array of strings
        entries[name] = in_memory(name, values)
    return Container(entries)


def _values_in(stream: BinaryIO) -> int:
    """Objects, such as a `string` or a `datetime`, have no shape, and then each variable must be asked by itself."""
    from scipy.io.matlab import varmats_from_mat, whosmat

    with suppress(TypeError):
        return sum(prod(shape) for _, shape, _ in whosmat(stream))
    stream.seek(0)
    count = 0
    for _, variable in varmats_from_mat(stream):
        with suppress(TypeError):
            count += sum(prod(shape) for _, shape, _ in whosmat(variable))
    return count
