"""What a file's name says."""

import re
from pathlib import Path

from mbrange.formats.common.opening import STDIN

TOUCHSTONE_SUFFIX = re.compile(r"\.(s\d+p|snp|ts)", re.IGNORECASE)
DATA_SUFFIXES = {
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".cti",
    ".citi",
    ".h5",
    ".hdf5",
    ".hdf",
    ".mat",
    ".npz",
    ".xlsx",
    ".json",
    ".jsonl",
    ".log",
    ".btsnoop",
    ".cfa",
}
_SIDE_WORD = re.compile(r"[-_. ]?(initiator|reflector|init|refl|local|remote)(?![a-z])[-_. ]?", re.IGNORECASE)


def stem_of(path: Path) -> str:
    return "stdin" if path == STDIN else _unzipped(path).stem


def sideless_stem(path: Path) -> str:
    """What the two logs of an exchange have in common: `hall` for `hall_initiator.txt`."""
    return _SIDE_WORD.sub("_", stem_of(path)).strip("_") or path.resolve().parent.name


def data_suffix(path: Path) -> str:
    return _unzipped(path).suffix.lower()


def has_data_suffix(path: Path) -> bool:
    return (suffix := data_suffix(path)) in DATA_SUFFIXES or bool(TOUCHSTONE_SUFFIX.fullmatch(suffix))


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path
