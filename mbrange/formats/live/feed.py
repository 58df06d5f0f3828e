"""The bytes and lines of a pipe, a growing file or a serial port, as they arrive."""

import codecs
import io
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from queue import Queue
from threading import Thread
from typing import Any, Generic, TypeVar

from mbrange.formats.common.opening import STDIN, label
from mbrange.formats.text.decoding import LOST, without_zeros
from mbrange.model.errors import InputError, warn

T = TypeVar("T")

CHUNK_BYTES, CHUNKS_AHEAD = 1 << 14, 256
POLL_S = 0.02
# Input that has waited this long to be read shows that the work has fallen behind.
LATE_S = 2.0
LONGEST_LINE = 1 << 20
USUAL_BAUD = 115_200


@dataclass(frozen=True)
class Following:
    """A file has ended when it has not grown for `wait_s`, and a port when it has been gone for that long."""

    wait_s: float = 3.0
    baud: int | None = None


class Ahead(Generic[T]):
    """Items that a thread fetches while the caller works. `queue` gives each, then any fault, and then None."""

    def __init__(self, items: Iterable[T], size: int) -> None:
        self.queue: Queue[T | Exception | None] = Queue(size)
        Thread(target=self._fetch, args=(items,), daemon=True).start()

    def _fetch(self, items: Iterable[T]) -> None:
        try:
            for item in items:
                self.queue.put(item)
        except Exception as error:
            self.queue.put(error)
        self.queue.put(None)

    def next(self, timeout_s: float | None = None) -> T | None:
        if isinstance(item := self.queue.get(timeout=timeout_s), Exception):
            raise item
        return item


class Feed(io.RawIOBase):
    """It is read ahead, so that a port's small buffer does not overflow while a link is worked out."""

    def __init__(self, path: Path, following: Following) -> None:
        self.path, self._rest, self._ended, self._late = path, b"", False, False
        source = _from_port if is_port(path) else _from_file if path.is_file() and path != STDIN else _from_pipe
        self._chunks = Ahead(source(path, following), CHUNKS_AHEAD)

    def readable(self) -> bool:
        return True

    def head(self, size: int) -> bytes:
        """At least the first bytes, or the first line, without using them up."""
        while len(self._rest) < size and b"\n" not in self._rest and (more := self._chunk()):
            self._rest += more
        return self._rest

    def readinto(self, buffer: Any) -> int:
        data = self._rest or self._chunk()
        count = min(len(buffer), len(data))
        buffer[:count], self._rest = data[:count], data[count:]
        return count

    def _chunk(self) -> bytes:
        if self._ended or (item := self._chunks.next()) is None:
            self._ended = True
            return b""
        if not self._late and time.monotonic() - item[0] > LATE_S:
            self._late = True
            warn(f"{label(self.path)} comes faster than it is worked out, so rows are late; lower its rate")
        return item[1]

    def lines(self) -> Iterator[str]:
        """Only a last line that was cut short lacks its ending."""
        wide = self.head(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
        encoding, errors = ("utf-16", "replace") if wide else ("utf-8-sig", "mbrange-windows")
        text = io.TextIOWrapper(io.BufferedReader(self), encoding, errors)
        while line := text.readline(LONGEST_LINE):
            yield without_zeros(line) if len(line) < LONGEST_LINE else f"{LOST}\n"


def is_port(path: Path) -> bool:
    named = sys.platform == "win32" and re.fullmatch(r"(?i)(\\\\\.\\)?COM\d+\\?", str(path))
    return bool(named) or (path != STDIN and path.is_char_device() and str(path) != os.devnull)


# Each source gives chunks, with the time at which they arrived.
Chunks = Iterator[tuple[float, bytes]]


def _from_pipe(path: Path, _: Following) -> Chunks:
    with open(sys.stdin.fileno() if path == STDIN else path, "rb", 0, closefd=path != STDIN) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield time.monotonic(), chunk


def _from_file(path: Path, following: Following) -> Chunks:
    """What the file held at the start is never late."""
    with open(path, "rb", 0) as stream:
        status = os.fstat(stream.fileno())
        old, grown = status.st_size, time.monotonic() - max(time.time() - status.st_mtime, 0)
        while (chunk := stream.read(CHUNK_BYTES)) or time.monotonic() - grown < following.wait_s:
            if chunk and stream.tell() <= old:
                yield float("inf"), chunk
            elif chunk:
                grown = time.monotonic()
                yield grown, chunk
            elif os.fstat(stream.fileno()).st_size < stream.tell():
                warn(f"{path} was emptied, so it is read again from its start")
                old = stream.seek(0)
                yield time.monotonic(), b"\n"
            else:
                time.sleep(POLL_S)


def _from_port(path: Path, following: Following) -> Chunks:
    """A board that restarts may take its port away for a moment."""
    try:
        from serial import Serial
    except ImportError:
        if following.baud or sys.platform == "win32":
            raise InputError("a serial port needs pyserial; install it with: pip install 'mbrange[serial]'") from None
        yield from _from_terminal(path)
        return
    lost = None
    while lost is None or time.monotonic() - lost < following.wait_s:
        opened = False
        try:
            with Serial(str(path), following.baud or USUAL_BAUD, timeout=POLL_S) as port:
                opened = True
                while True:
                    if chunk := port.read(min(port.in_waiting, CHUNK_BYTES) or 1):
                        yield time.monotonic(), chunk
                    time.sleep(POLL_S * (not port.in_waiting))  # or else each byte would be a chunk
        except OSError:
            if opened:
                warn(f"{path} went away; it is waited for as long as --wait says")
                lost = time.monotonic()
            elif lost is None:
                raise
            time.sleep(POLL_S)


def _from_terminal(path: Path) -> Chunks:
    """At the speed that the port has."""
    import termios
    import tty

    with open(os.open(path, os.O_RDONLY | os.O_NOCTTY), "rb", 0) as stream:
        if stream.isatty():
            tty.setraw(stream.fileno(), termios.TCSANOW)  # or else it would echo to the board
        try:
            while chunk := stream.read(CHUNK_BYTES):
                yield time.monotonic(), chunk
        except OSError:
            warn(f"{path} went away")
