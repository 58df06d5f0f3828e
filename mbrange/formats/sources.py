"""Which files make up a campaign, and which link each belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from mbrange.formats.common.assembly import DEFAULT_ANCHOR
from mbrange.formats.common.opening import STDIN, binary_kind
from mbrange.formats.reader import TOUCHSTONE_SUFFIX
from mbrange.formats.text.decoding import lines_of
from mbrange.formats.text.named_table import DELIMITERS, column_key, read_table, split
from mbrange.model.errors import InputError, UsageError, listed, warn

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".cti", ".citi", ".h5", ".hdf5", ".hdf", ".mat", ".npz"}
_SIDE_TABLES = ({"point", "anchor", "range"}, {"point", "x", "y"}, {"anchor", "x", "y"}, {"file", "point"})
_FIELDS = ("point", "anchor", "snapshot", "band")


@dataclass(frozen=True, slots=True)
class Source:
    """Files that are read together. With names, they are the pieces of one link; without, one file."""

    files: tuple[str, ...]
    names: tuple[str, str] | None = None


def find_sources(inputs: Sequence[Path], manifest: Path | None, pattern: str | None) -> list[Source]:
    if manifest and pattern:
        raise UsageError("give --manifest or --pattern, not both")
    if not inputs and not manifest:
        raise UsageError("give a file, a folder, or - for stdin")
    if manifest:
        return _from_manifest(manifest, inputs)
    depth = pattern.count("/") if pattern else 0
    files = [file for path in inputs for file in (_listing(path, depth) if path.is_dir() else [str(path)])]
    return _from_pattern(files, pattern) if pattern else [Source((file,)) for file in files]


def _natural(text: str) -> tuple[str, str]:
    """Sorts P2 before P10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), text.lower()), text


def _listing(folder: Path, depth: int) -> list[str]:
    files, skipped = [], []
    for path in folder.glob("*/" * depth + "*"):
        if path.name.startswith((".", "~$")):
            continue
        if not path.is_file() or not (path.suffix.lower() in _SUFFIXES or TOUCHSTONE_SUFFIX.fullmatch(path.suffix)):
            skipped += [] if path.suffix in (".md", ".json", ".partial") else [path.name]
        elif not _is_side_table(path):
            files.append(str(path))
    if not files:
        raise InputError(f"{folder}: the folder holds no file of a known format; --pattern reaches into subfolders")
    if skipped:
        warn(f"{folder}: skipped {listed(sorted(skipped))}")
    return sorted(files, key=_natural)


def _is_side_table(path: Path) -> bool:
    """Truth, anchors, manifests and results often lie beside the data."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return False
    try:
        with path.open("rb") as stream:
            head = [] if binary_kind(stream.peek(16)) else list(islice(lines_of(stream), 10))
    except (OSError, InputError):
        return False
    rows = ({column_key(cell)[0] for cell in split(line, mark)} for line in head for mark in DELIMITERS)
    return any(layout <= keys and not keys & {"re", "im", "frequency_hz"} for keys in rows for layout in _SIDE_TABLES)


def _from_manifest(manifest: Path, inputs: Sequence[Path]) -> list[Source]:
    """Paths count from an input folder that has the file, or else from the manifest's own folder."""
    table = read_table(manifest, ("file", "point"))
    folders = [path for path in inputs if path.is_dir()] + [manifest.parent]
    given = {path.name: path for path in inputs if not path.is_dir() and path != STDIN}
    anchors = table.names("anchor") if "anchor" in table else [DEFAULT_ANCHOR] * len(table)
    files = []
    for name in table.names("file"):
        choices = [folder / name.replace("\\", "/") for folder in folders] + ([given[name]] if name in given else [])
        files.append(next((path for path in choices if path.exists()), choices[0]))
    resolved = [path.resolve() for path in files]
    table.require_unique(resolved, "file")
    if unlisted := set(map(Path.resolve, _offered(inputs))) - {*resolved, manifest.resolve()}:
        warn(f"{manifest}: does not list {listed(sorted(path.name for path in unlisted))}")
    only = {path.resolve() for path in given.values()} if given and len(folders) == 1 else set(resolved)
    rows = zip(map(str, files), table.names("point"), anchors, resolved, strict=True)
    if not (sources := _grouped([(file, point, anchor) for file, point, anchor, real in rows if real in only])):
        raise InputError(f"{manifest}: lists none of the files given")
    return sources


def _offered(inputs: Sequence[Path]) -> list[Path]:
    inside = [
        file for path in inputs if path.is_dir() for file in path.iterdir() if TOUCHSTONE_SUFFIX.fullmatch(file.suffix)
    ]
    return inside + [path for path in inputs if path.is_file()]


def _from_pattern(files: list[str], pattern: str) -> list[Source]:
    parts = re.split(r"(\{\w*\}|\*)", pattern)
    fields = [part[1:-1] for part in parts[1::2] if part != "*"]
    if "point" not in fields or not set(fields) <= set(_FIELDS) or len(set(fields)) < len(fields):
        raise UsageError("--pattern needs {point}, and may have {anchor}, {snapshot}, {band} (once each) and *")
    regex = "".join(
        re.escape(part) if index % 2 == 0 else "[^/]*" if part == "*" else f"(?P<{part[1:-1]}>[^/]+?)"
        for index, part in enumerate(parts)
    )
    matcher = re.compile(rf"(?:^|/){regex}(?:\.[^./]+)?$", re.IGNORECASE)
    matches = {file: matcher.search(Path(file).as_posix()) for file in files}
    strays = [Path(file).name for file, match in matches.items() if not match]
    if len(strays) == len(files):
        raise InputError(f"no file name fits --pattern {pattern}: {listed(strays)}")
    if strays:
        warn(f"skipped names that do not fit --pattern: {listed(strays)}")
    found = [(file, match.groupdict()) for file, match in matches.items() if match]
    return _grouped([(file, names["point"], names.get("anchor", DEFAULT_ANCHOR)) for file, names in found])


def _grouped(rows: list[tuple[str, str, str]]) -> list[Source]:
    links: dict[tuple[str, str], list[str]] = {}
    for file, point, anchor in rows:
        links.setdefault((point, anchor), []).append(file)
    return [Source(tuple(files), names) for names, files in links.items()]
