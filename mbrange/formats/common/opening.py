"""Opening a path or stdin, with the file's name added to whatever goes wrong."""

import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mbrange.model.errors import InputError, LinkError

STDIN = Path("-")
# Piped input up to this size is held in a temporary file, so that it can be read twice like any file.
SPOOL_BYTES = 1 << 24


def label(path: Path) -> str:
    return "stdin" if path == STDIN else str(path)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn any reading fault into an `InputError` that starts with the file's name."""
    try:
        yield
    except LinkError as error:
        raise LinkError(error.status, f"{label(path)}: {error}") from error
    except InputError as error:
        raise InputError(f"{label(path)}: {error}") from error
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{label(path)}: {error.strerror or error}") from error


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A binary stream. It can seek, unless it is a long text on a pipe."""
    with open(sys.stdin.fileno() if path == STDIN else path, "rb", closefd=path != STDIN) as stream:
        if stream.seekable():
            yield stream
            return
        with tempfile.TemporaryFile() as spool:
            text = binary_kind(stream.peek(128)) is None
            while block := stream.read(1 << 16):
                spool.write(block)
                if text and spool.tell() >= SPOOL_BYTES:
                    break
            spool.seek(0)
            with open(spool.fileno(), "rb", closefd=False) as head:
                yield io.BufferedReader(_Joined(head, stream)) if block else head


def binary_kind(head: bytes) -> str | None:
    marks = {b"\x89HDF": "hdf5", b"MATLAB 7.3": "mat73", b"MATLAB": "mat", b"PK\x03\x04": "npz", b"\x93NUMPY": "npy"}
    return next((kind for mark, kind in marks.items() if head.startswith(mark)), None)


class _Joined(io.RawIOBase):
    """What was spooled, then the rest of the pipe."""

    def __init__(self, *streams: Any) -> None:
        self._streams = streams

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return next((count for stream in self._streams if (count := stream.readinto(buffer))), 0)
