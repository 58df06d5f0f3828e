"""Which of a file's arrays are the response and its frequencies, where there is one sensible reading."""

import re
from dataclasses import replace
from math import prod

import numpy as np

from mbrange.formats.arrays.entries import Entry
from mbrange.formats.common.limits import MAX_TONES
from mbrange.formats.common.options import ReadOptions
from mbrange.formats.common.traces import MAGNITUDES, PHASES, choose
from mbrange.formats.text.column_names import Column, meaning
from mbrange.model.errors import InputError, listed
from mbrange.model.link import Array

Side = dict[str, Entry]  # by part


def contents(entries: dict[str, Entry]) -> str:
    return listed([f"{entry.name} {entry.shape} {entry.kind}" for entry in entries.values()], 12) or "nothing"


def described(entry: Entry) -> Column:
    """What an array's name says, with what its unit attribute adds."""
    column, unit = meaning(entry.leaf), meaning(entry.unit)
    if (
        unit.part in ("db", "linear", "deg", "rad")
        and column.part in ("", "magnitude", "phase")
        and column.role in ("", "value")
    ):
        return replace(column, role="value", part=unit.part)
    return replace(column, unit_hz=unit.unit_hz, role=column.role or unit.role) if unit.unit_hz else column


def _distinct(entries: dict[str, Entry]) -> list[Entry]:
    """Each array once, under the name that says most."""
    ranked = sorted(entries.values(), key=lambda entry: (not described(entry).role, entry.name.count("/")))
    best = {id(entry.read): entry for entry in reversed(ranked)}
    return [entry for entry in entries.values() if best[id(entry.read)] is entry]


def _named(entries: dict[str, Entry], name: str) -> Entry:
    if (entry := entries.get(name.strip("/"))) is None or entry.kind not in ("real", "complex"):
        raise InputError(f"there is no numeric array {name!r}; the file holds {contents(entries)}")
    return entry


def response_arrays(entries: dict[str, Entry], options: ReadOptions) -> tuple[str, list[Side]]:
    """Group the arrays as columns are grouped, by trace, side and part, and take the one whole trace."""
    pool = [entry for entry in _distinct(entries) if entry.kind in ("real", "complex") and entry.shape]
    options.applied("dataset")
    if options.dataset:
        pool = [_named(entries, name) for name in options.dataset.split(",")]
    elif "cfr" in entries and entries["cfr"].kind == "complex":
        pool = [entries["cfr"]]
    matrices = [entry for entry in pool if entry.kind == "complex" and len(entry.shape) == 3]
    if len(matrices) == 1 and (sliced := _one_parameter(matrices[0], options)):
        return "", [{"complex": sliced}]
    named = not options.dataset and any(re.fullmatch(r"[SYZ]\d\d", described(entry).trace) for entry in pool)
    if not named and all(entry.kind == "complex" for entry in pool) and 0 < len(pool) <= (2 if options.dataset else 1):
        return "", [{"complex": entry} for entry in pool]
    whole = _whole_traces(pool)
    if whole and (options.trace or (named and all(re.fullmatch(r"[SYZ]\d\d", name) for name in whole))):
        name = choose({name: _head(sides[0]) for name, sides in whole.items()}, options)
        whole = {name: whole[name]}
    if len(whole) != 1:
        cause = "several arrays could be the response" if whole else "no array holds a complex response, with phase"
        raise InputError(f"{cause}; the file holds {contents(entries)}. Name it with --dataset")
    return whole.popitem()


def _one_parameter(entry: Entry, options: ReadOptions) -> Entry | None:
    """The trace that --trace names in an S matrix, which is (F, ports, ports), or (ports, ports, F) in MATLAB."""
    named = re.fullmatch(r"S([1-9])_?([1-9])", (options.trace or "").upper())
    first, middle, last = entry.shape
    is_one_trace = entry.leaf.startswith("cfr") or described(entry).trace[1:].isdigit()
    if not named or is_one_trace or middle not in (first, last) or options.axes:
        return None
    row, column = (int(port) - 1 for port in named.groups())
    if max(row, column) >= middle:
        raise InputError(f"{entry.name} has {middle} ports, so there is no trace {options.trace}; change --trace")
    options.applied("trace")
    values = entry.whole()[:, row, column] if middle == last else entry.whole()[row, column]
    return replace(entry, shape=values.shape, read=values.__getitem__, chunks=None)


def _whole_traces(pool: list[Entry]) -> dict[str, list[Side]]:
    traces: dict[str, dict[str, Side]] = {}
    for entry in pool:
        column, (folder, _, leaf) = described(entry), entry.name.rpartition("/")
        part = "complex" if entry.kind == "complex" else column.part
        name = f"{folder}/{column.trace if column.role == 'value' and column.number is None else leaf}".strip("/")
        if part in traces.get(name, {}).get(column.side, {}):
            name = entry.name
        traces.setdefault(name, {}).setdefault(column.side, {})[part] = entry
    found = {
        name: [_parts(sides[side]) for side in sorted(sides)] for name, sides in traces.items() if "initiator" in sides
    }
    return {name: sides for name, sides in found.items() if all(sides)}


def _head(side: Side) -> dict[str, Array]:
    """The first values, which show whether a trace was measured."""
    return {part: entry.read((slice(4),) * len(entry.shape)) for part, entry in side.items()}


def _parts(side: Side) -> Side:
    """The parts that make a whole response, or none."""
    choices = [("complex",), ("re", "im"), *((size, phase) for size in MAGNITUDES for phase in PHASES)]
    return next(({part: side[part] for part in choice} for choice in choices if set(choice) <= side.keys()), {})


def frequency_array(entries: dict[str, Entry], cfr: Entry, options: ReadOptions) -> Entry | None:
    """None if the options number the tones instead."""
    options.applied("frequency_dataset")
    if options.frequency_dataset:
        return _named(entries, options.frequency_dataset)
    vectors = [e for e in _distinct(entries) if e.kind == "real" and e.shape and prod(e.shape) == max(e.shape)]
    named = [entry for entry in vectors if described(entry).role == "frequency"]
    fitting = [entry for entry in named or vectors if prod(entry.shape) in cfr.shape]
    if not named:
        fitting = [entry for entry in fitting if not described(entry).role and _rises(entry)]
    fitting = [entry for entry in fitting if entry.folder == cfr.folder] or fitting
    if not (named and fitting) and options.centre_hz and options.subcarrier_spacing_hz:
        return None
    if len(fitting) != 1:
        cause = "several arrays could be" if fitting else "no array fits as"
        raise InputError(
            f"{cause} the frequencies of {cfr.name}; the file holds {contents(entries)}. See --frequency-dataset, "
            "or give --centre and --subcarrier-spacing"
        )
    return fitting[0]


def _rises(entry: Entry) -> bool:
    return 1 < prod(entry.shape) <= MAX_TONES and bool((np.diff(entry.whole().ravel()) > 0).all())
