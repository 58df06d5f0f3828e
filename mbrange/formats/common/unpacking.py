"""The files inside gzip and zip files, each as a stream that can seek."""

import bz2
import copy
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

from mbrange.formats.common.kinds import kind_of
from mbrange.formats.common.limits import MAX_MEMBERS, MAX_UNPACKED_BYTES, check
from mbrange.formats.common.opening import natural, opened
from mbrange.model.errors import InputError

# An encrypted member raises RuntimeError, and damaged gzip or bzip2 an OSError with no number.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, OSError, zipfile.BadZipFile, RuntimeError, ValueError)


class Member(NamedTuple):
    """`kind` is that of a binary format, or None for text. `name` is the file's own, without `.gz`."""

    name: Path
    stream: BinaryIO
    kind: str | None
    among_others: bool = False
    loose: bool = False


def members(path: Path) -> Iterator[Member]:
    """The file itself, or what it holds. A member's stream is closed when the next is asked for.

    The numpy arrays in an archive belong together, so they come last, as one `loose` member.
    """
    with ExitStack() as stack:
        stream, name = stack.enter_context(opened(path)), path
        if kind_of(stream) == "gzip":
            with _damage_named():
                stream = stack.enter_context(_spooled(gzip.GzipFile(fileobj=stream)))
            name = path.with_suffix("") if path.suffix.lower() == ".gz" else path
        if (kind := _kind(stream, name)) != "zip":
            yield Member(name, stream, kind)
            return
        with zipfile.ZipFile(stream) as archive:
            files = [each for each in archive.infolist() if not each.is_dir() and not _is_hidden(each.filename)]
            check(len(files), MAX_MEMBERS, "files in an archive")
            check(sum(each.file_size for each in files), MAX_UNPACKED_BYTES, "unpacked bytes")
            if not files:
                raise InputError("this zip archive is empty")
            others = [each for each in files if not each.filename.endswith(".npy")]
            for each in sorted(others, key=lambda each: natural(each.filename)):
                with ExitStack() as inner:
                    with _damage_named():
                        held = inner.enter_context(_spooled(archive.open(each)))
                    yield Member(Path(each.filename), held, _kind(held, Path(each.filename)), len(files) > 1)
            if others != files:
                yield Member(name.with_suffix(".npz"), stream, "npz", among_others=True, loose=True)


@contextmanager
def only_member(path: Path) -> Iterator[Member]:
    every = members(path)
    try:
        if (member := next(every)).among_others:
            raise InputError("this zip archive holds several files where one is expected; unpack it")
        yield member
    finally:
        every.close()  # type: ignore[attr-defined]


def _refuse_bursts(archive: zipfile.ZipFile) -> None:
    """Python unpacks bzip2 and LZMA in pieces of any size, and no measurement packs this well."""
    for each in archive.infolist():
        if each.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
            limit = max(1 << 24, 1000 * each.compress_size)
            if any(size > limit for size in accumulate(map(len, _sips(archive, each)))):
                raise InputError(f"{each.filename} is packed beyond the limit of a thousand to one; unpack it first")


def _sips(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """All that a member unpacks to, whatever size it states, in pieces of a few megabytes at most."""
    endless, bzip2 = copy.copy(member), member.compress_type == zipfile.ZIP_BZIP2
    endless.file_size = 1 << 62
    if bzip2:
        endless.compress_type = zipfile.ZIP_STORED
        del endless.CRC
    with archive.open(endless) as packed:
        stream: Any = bz2.BZ2File(packed) if bzip2 else packed
        while piece := stream.read1(1 << 12):
            yield piece


def _is_hidden(name: str) -> bool:
    return name.startswith("__MACOSX/") or Path(name).name.startswith((".", "~$"))


def _kind(stream: BinaryIO, name: Path) -> str | None:
    """Spreadsheets and numpy's arrays are zip archives too."""
    if (kind := kind_of(stream)) != "zip":
        return kind
    with _damage_named(), zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        _refuse_bursts(archive)
    stream.seek(0)
    if "mimetype" in names:
        raise InputError("this is an OpenDocument file; save it as .xlsx or CSV")
    if "xl/workbook.xml" in names:
        return "xlsx"
    arrays = [each.endswith(".npy") for each in names if not each.endswith("/") and not _is_hidden(each)]
    return "npz" if any(arrays) and (all(arrays) or name.suffix.lower() == ".npz") else "zip"


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"this archive is truncated, damaged or encrypted ({str(error)[:120]})") from error


@contextmanager
def _spooled(source: IO[bytes] | gzip.GzipFile) -> Iterator[Any]:
    with source, tempfile.TemporaryFile() as spool:
        while block := source.read(1 << 20):
            spool.write(block)
            check(spool.tell(), MAX_UNPACKED_BYTES, "unpacked bytes")
        spool.seek(0)
        with open(spool.fileno(), "rb", closefd=False) as stream:
            yield stream
