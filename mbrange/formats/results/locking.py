"""One writer for each output. The operating system holds the lock, so it ends with its process, however that ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mbrange.model.errors import InputError

_held: set[Path] = set()


@contextmanager
def locked(output: Path) -> Iterator[None]:
    """Through an empty file beside the output. A process may take its own lock again."""
    path = (target := output.resolve()).with_name(f".{target.name}.lock")
    if path in _held:
        yield
        return
    descriptor = _acquired(path, output)
    _held.add(path)
    try:
        yield
    finally:
        _held.remove(path)
        # Unix removes the file while it is still locked. Windows removes it only if no one has it open.
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
        if sys.platform == "win32":
            with suppress(OSError):
                path.unlink()


def _acquired(path: Path, output: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            raise InputError(
                f"{output}: another run is writing it; wait for that to end, or choose another name"
            ) from None
        except OSError:  # some network drives have no locks
            return descriptor
        with suppress(FileNotFoundError):  # the last holder may have removed the file since it was opened
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, it is not passed on to workers
