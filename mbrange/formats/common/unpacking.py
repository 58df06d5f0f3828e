"""The files inside gzip and zip files, each as a stream that can seek."""

import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

from mbrange.formats.common.kinds import kind_of
from mbrange.formats.common.limits import MAX_MEMBERS, MAX_UNPACKED_BYTES, check
from mbrange.formats.common.opening import natural, opened
from mbrange.model.errors import InputError

# An encrypted member raises RuntimeError.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError, ValueError)


class Member(NamedTuple):
    """`kind` is that of a binary format, or None for text. `name` is the file's own, without `.gz`."""

    name: Path
    stream: BinaryIO
    kind: str | None
    among_others: bool = False


def members(path: Path) -> Iterator[Member]:
    """The file itself, or what it holds. A member's stream is closed when the next is asked for."""
    with ExitStack() as stack:
        stream, name = stack.enter_context(opened(path)), path
        if kind_of(stream) == "gzip":
            with _damage_named():
                stream = stack.enter_context(_spooled(gzip.GzipFile(fileobj=stream)))
            name = path.with_suffix("") if path.suffix.lower() == ".gz" else path
        if (kind := _kind(stream)) != "zip":
            yield Member(name, stream, kind)
            return
        with zipfile.ZipFile(stream) as archive:
            files = [each for each in archive.infolist() if not each.is_dir() and not _is_hidden(each.filename)]
            check(len(files), MAX_MEMBERS, "files in an archive")
            check(sum(each.file_size for each in files), MAX_UNPACKED_BYTES, "unpacked bytes")
            _refuse_bursts(files)
            if not files:
                raise InputError("this zip archive is empty")
            for each in sorted(files, key=lambda each: natural(each.filename)):
                with ExitStack() as inner:
                    with _damage_named():
                        stream = inner.enter_context(_spooled(archive.open(each)))
                    yield Member(Path(each.filename), stream, _kind(stream), len(files) > 1)


@contextmanager
def only_member(path: Path) -> Iterator[Member]:
    every = members(path)
    try:
        if (member := next(every)).among_others:
            raise InputError("this zip archive holds several files where one is expected; unpack it")
        yield member
    finally:
        every.close()  # type: ignore[attr-defined]


def _refuse_bursts(files: list[zipfile.ZipInfo]) -> None:
    """Python unpacks bzip2 and LZMA in one piece, whatever their size, and no measurement packs this well."""
    for each in files:
        if each.compress_type > zipfile.ZIP_DEFLATED and each.file_size > max(1 << 24, 1000 * each.compress_size):
            raise InputError(f"{each.filename} is packed beyond the limit of a thousand to one; unpack it first")


def _is_hidden(name: str) -> bool:
    return name.startswith("__MACOSX/") or Path(name).name.startswith((".", "~$"))


def _kind(stream: BinaryIO) -> str | None:
    """Spreadsheets and numpy's arrays are zip archives too."""
    if (kind := kind_of(stream)) != "zip":
        return kind
    with _damage_named(), zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
    stream.seek(0)
    if "mimetype" in names:
        raise InputError("this is an OpenDocument file; save it as .xlsx or CSV")
    if "xl/workbook.xml" in names:
        return "xlsx"
    files = [Path(name) for name in names if not name.endswith("/") and not _is_hidden(name)]
    others = [file for file in files if file.suffix.lower() not in (".npy", ".md", ".json", ".txt", "")]
    return "npz" if any(file.suffix == ".npy" for file in files) and not others else "zip"


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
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
