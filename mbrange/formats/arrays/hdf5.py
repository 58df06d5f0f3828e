"""The arrays of an HDF5 or MAT v7.3 file, and a safe way to write one. Nothing in another file is ever opened."""

import io
import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mbrange.formats.arrays.entries import Container, Entry, in_memory, kind_of_values, plain, text_of
from mbrange.formats.common.limits import MAX_LINKS, MAX_LOADED_VALUES, check
from mbrange.model.errors import InputError
from mbrange.model.link import Array

# Soft links and virtual datasets may lead to one another this many times.
MOST_HOPS = 4


def hdf5_container(file: Any, transposed: bool) -> Container:
    """Soft links are resolved among the names already found, so none leads out of the file."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(lambda name, link: links.__setitem__(name, link))
    entries: dict[str, Entry] = {}
    known: dict[Any, Entry] = {}
    for name, link in links.items():
        if not isinstance(name, str) or name.startswith("#"):
            continue
        if isinstance(link, h5py.ExternalLink):
            entries[name] = Entry(name, (), "link to another file, not followed", lambda _: np.empty(0))
        elif isinstance(link, h5py.HardLink):
            item = file[name]
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                if item.id not in known:
                    known[item.id] = _entry(name, item, transposed, links)
                entries[name] = replace(known[item.id], name=name)
    soft = {
        name: link.path for name, link in links.items() if isinstance(link, h5py.SoftLink) and isinstance(name, str)
    }
    for _ in range(MOST_HOPS):
        for name, path in soft.items():
            target = posixpath.normpath(posixpath.join("/", posixpath.dirname(name), path)).strip("/")
            if target in entries:
                entries[name] = replace(entries[target], name=name)
    return Container(entries, {name: file.attrs[name] for name in ("format", "format_version") if name in file.attrs})


def _entry(name: str, item: Any, transposed: bool, links: dict[str, Any]) -> Entry:
    import h5py

    order = slice(None, None, -1 if transposed else 1)
    if transposed and name.rpartition("/")[2] in ("point", "anchor") and (texts := _matlab_texts(item, links)):
        return in_memory(name, np.array(texts))
    kind = "text" if h5py.check_string_dtype(item.dtype) else kind_of_values(item.dtype)
    unit = next((text_of(item.attrs[key]) for key in item.attrs if str(key).lower() in ("unit", "units")), "")
    return Entry(
        name, item.shape[order], kind, partial(_read, item, order, links), unit, item.chunks and item.chunks[order]
    )


def _matlab_texts(item: Any, links: dict[str, Any]) -> list[str] | None:
    """MATLAB keeps text as a matrix of UTF-16 codes with a row per name, or as a cell array of such rows."""
    kind = text_of(item.attrs.get("MATLAB_class", ""))
    if kind not in ("char", "cell"):
        return None
    check(prod(item.shape), MAX_LINKS * 16, f"values in {item.name}")
    values = np.atleast_2d(_read(item, slice(None, None, -1), links, ()))
    if kind == "char":
        return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in values]
    cells = (item.file[cell] for cell in values.ravel())
    return [
        "".join(_matlab_texts(cell, links) or [])
        for cell in cells
        if text_of(cell.attrs.get("MATLAB_class", "")) == "char"
    ]


def _read(dataset: Any, order: slice, links: dict[str, Any], index: tuple[slice, ...]) -> Array:
    _require_local(dataset, links, MOST_HOPS)
    check(dataset.dtype.itemsize, 1 << 12, f"bytes per value of {dataset.name}")
    values = np.asarray(dataset[index[order]])
    return plain(values.T if order.step == -1 else values)


def _require_local(dataset: Any, links: dict[str, Any], hops: int) -> None:
    import h5py

    sources = dataset.virtual_sources() if dataset.is_virtual else []
    names = {source.dset_name.strip("/") for source in sources}
    in_this_file = all(source.file_name == "." for source in sources)
    by_hard_links = all(isinstance(links.get(name), h5py.HardLink) for name in names)
    if dataset.external or not (in_this_file and by_hard_links and hops):
        raise InputError(f"{dataset.name} keeps its data in another file, which is not followed; copy it in")
    for name in names:
        _require_local(dataset.file[name], links, hops - 1)
    check(prod(dataset.chunks or (1,)), MAX_LOADED_VALUES, f"values in a chunk of {dataset.name}")
    settings = dataset.id.get_create_plist()
    for code in (settings.get_filter(index)[0] for index in range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            try:
                import_module("hdf5plugin")
            except ImportError:
                raise InputError(
                    f"{dataset.name} is compressed with the plug-in filter {code}; "
                    "install mbrange with its [plugins] extra"
                ) from None


@contextmanager
def created(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A new file, and a function to call between writes, which raises if one has failed."""
    import h5py

    with _Guarded(path, "w+") as stream:
        with h5py.File(stream, "w") as file:
            yield file, stream.check
        stream.check()


class _Guarded(io.FileIO):
    """The HDF5 library crashes when a write fails under it. So the fault is kept from it, and raised outside."""

    fault: OSError | None = None

    def write(self, data: Any) -> int:
        rest = view = memoryview(data).cast("B")
        try:
            while len(rest) and not self.fault:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.fault = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.fault = self.fault or error
            return size or 0

    def check(self) -> None:
        if self.fault:
            raise self.fault
