"""Finished links kept beside the output, so that a run that was cut short can be finished."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from mbrange.formats.results.writing import Row, writing
from mbrange.model.errors import InputError, warn


def fingerprint(files: Iterable[str], settings: Any) -> dict[str, str]:
    """Inputs are known by path, size and modification time: hashing a campaign would take as long as reading it."""
    inputs = hashlib.sha256()
    for file in files:
        status = os.stat(file) if os.path.isfile(file) else None
        inputs.update(repr((os.path.abspath(file), status and (status.st_size, status.st_mtime_ns))).encode())
    return {"inputs": inputs.hexdigest(), "settings": hashlib.sha256(repr(settings).encode()).hexdigest()}


class Journal:
    """`OUTPUT.partial`: the fingerprint, then one line of JSON per finished link."""

    def __init__(self, output: Path, identity: dict[str, str], resume: bool) -> None:
        self.path = output.with_name(output.name + ".partial")
        self.identity = identity
        self.done = 0
        with writing(self.path):
            if self.path.exists() and resume:
                self._recover()
            elif self.path.exists():
                aside = self.path.replace(output.with_name(output.name + ".old.partial"))
                warn(f"starting afresh, since --resume was not given; the unfinished run is kept as {aside}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, fault: type[BaseException] | None, *_: object) -> None:
        if fault is None:
            self.path.unlink()

    def _recover(self) -> None:
        """Count the whole lines, and cut off one that a kill or a full disk left unfinished."""
        with self.path.open("rb+") as stream:
            size = 0
            for number, line in enumerate(stream):
                try:
                    content = json.loads(line) if line.endswith(b"\n") else None
                except ValueError:
                    content = None
                if content is None:
                    break
                if number == 0 and content != self.identity:
                    same_inputs = isinstance(content, dict) and content.get("inputs") == self.identity["inputs"]
                    changed = "settings" if same_inputs else "inputs"
                    raise InputError(
                        f"{self.path}: the {changed} changed since that run; drop --resume to start afresh"
                    )
                self.done, size = number, size + len(line)
            stream.truncate(size)

    def record(self, results: Iterable[Sequence[Row]]) -> None:
        try:
            with writing(self.path), self.path.open("a", encoding="ascii", buffering=1) as stream:
                if stream.tell() == 0:
                    stream.write(json.dumps(self.identity) + "\n")
                for rows in results:
                    stream.write(json.dumps(rows) + "\n")
                    self.done += 1
        except (KeyboardInterrupt, InputError):
            if self.done:
                warn(f"{self.done} finished links are kept in {self.path}; run the same command with --resume")
            raise
        finally:
            if not self.done:
                self.path.unlink(missing_ok=True)

    def results(self) -> Iterator[list[Row]]:
        with self.path.open(encoding="ascii") as stream:
            next(stream)
            yield from map(json.loads, stream)
