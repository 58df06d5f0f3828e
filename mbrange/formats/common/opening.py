"""Opening a path or stdin, with the file's name added to whatever goes wrong."""

import glob
import io
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from mbrange.formats.common.kinds import HEAD_BYTES, binary_kind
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
        # On Windows a pipe claims to be seekable, so its type decides.
        if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            yield stream
            return
        with tempfile.TemporaryFile() as spool:
            spool.write(head_bytes := stream.read(HEAD_BYTES))
            text = binary_kind(head_bytes) is None
            while block := stream.read(1 << 16):
                spool.write(block)
                if text and spool.tell() >= SPOOL_BYTES:
                    break
            spool.seek(0)
            with open(spool.fileno(), "rb", closefd=False) as head:
                yield io.BufferedReader(_Joined(head, stream)) if block else head


def expanded(paths: Iterable[Path]) -> list[Path]:
    """Wildcards that the shell has left as they are, which Windows always does."""
    found: list[Path] = []
    for path in paths:
        matches = [] if os.path.exists(path) or not re.search(r"[*?[]", str(path)) else glob.glob(str(path))
        found += map(Path, sorted(matches, key=natural)) if matches else [path]
    return found


def natural(text: str) -> tuple[str, str]:
    """Sorts P2 before P10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.lower()), text


class _Joined(io.RawIOBase):
    """What was spooled, then the rest of the pipe."""

    def __init__(self, *streams: Any) -> None:
        self._streams = streams

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return next((count for stream in self._streams if (count := stream.readinto(buffer))), 0)
