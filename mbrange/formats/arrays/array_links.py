"""Links from named arrays: the plain layout, and other people's where there is one sensible reading."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from mbrange.formats.arrays.containers import Entry, text_of
from mbrange.formats.common.assembly import DEFAULT_ANCHOR, rising
from mbrange.formats.common.limits import MAX_LINKS, MAX_STREAMED_VALUES, MAX_TONES, check, check_link
from mbrange.formats.common.options import ReadOptions
from mbrange.formats.common.traces import MAGNITUDES, PHASES, choose, in_hertz, response
from mbrange.formats.text.column_names import Column, meaning
from mbrange.model.errors import InputError, listed, warn
from mbrange.model.link import Array, Link

AXES = ("link", "snapshot", "frequency")
# Links are read this many values at a time.
READ_VALUES = 1 << 16

Side = dict[str, Entry]  # by part


@dataclass(frozen=True)
class ArrayLinks:
    """The links in a set of arrays, counted before any is read."""

    trace: str
    sides: list[Side]
    axes: tuple[str, ...]
    frequency_hz: Array
    names: dict[str, Entry]
    stem: str

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.sides[0].values())).shape

    def size(self, axis: str) -> int:
        return prod(size for size, name in zip(self.shape, self.axes, strict=True) if name == axis)

    def __len__(self) -> int:
        return self.size("link")

    def __iter__(self) -> Iterator[Link]:
        step = max(READ_VALUES // max(self.size("snapshot") * self.size("frequency"), 1), 1)
        for first in range(0, len(self), step):
            run = slice(first, min(first + step, len(self)))
            sides = [
                response(self.trace, {part: self._read(e, run) for part, e in side.items()}) for side in self.sides
            ]
            counted = [
                f"{self.stem}-{index + 1}" if len(self) > 1 else self.stem for index in range(run.start, run.stop)
            ]
            points = self._names("point", run) or counted
            anchors = self._names("anchor", run) or [DEFAULT_ANCHOR] * len(points)
            for point, anchor, *cfr in zip(points, anchors, *sides, strict=True):
                yield rising(Link(point, anchor, self.frequency_hz, *cfr))

    def _read(self, entry: Entry, run: slice) -> Array:
        values = entry.read(tuple(run if axis == "link" else slice(None) for axis in self.axes))
        order = np.argsort([AXES.index(axis) for axis in self.axes], kind="stable")
        return values.transpose(order).reshape(run.stop - run.start, self.size("snapshot"), self.size("frequency"))

    def _names(self, key: str, run: slice) -> list[str]:
        if (entry := self.names.get(key)) is None:
            return []
        if prod(entry.shape) == 1:
            return [text_of(entry.whole().item())] * (run.stop - run.start)
        index = tuple(run if size > 1 else slice(None) for size in entry.shape)
        return [text_of(name) for name in entry.read(index).ravel().tolist()]


def array_links(entries: dict[str, Entry], stem: str, options: ReadOptions) -> ArrayLinks:
    trace, sides = _response(entries, options)
    shapes = {entry.shape for side in sides for entry in side.values()}
    first = next(iter(sides[0].values()))
    if len(shapes) > 1:
        raise InputError(f"the arrays of the response differ in shape: {_contents(entries)}")
    check(prod(first.shape), MAX_STREAMED_VALUES, f"values in {first.name}")
    frequency = _frequency(entries, first, options)
    tones = prod(frequency.shape)
    check(tones, MAX_TONES, "tones")
    unit_hz = meaning(frequency.unit).unit_hz or _meaning(frequency).unit_hz
    frequency_hz = in_hertz(frequency.whole().ravel().astype(float), unit_hz, options, frequency.name)

    folder = first.name[: first.name.rfind("/") + 1]
    names = {key: entries[folder + key] for key in ("point", "anchor") if folder + key in entries}
    links = ArrayLinks(trace, sides, _axes(first, tones, bool(names), options), frequency_hz, names, stem)
    check(links.size("link"), MAX_LINKS, "links")
    check_link(links.size("snapshot"), tones)
    if not len(links):
        raise InputError(f"{first.name} holds no links")
    for entry in names.values():
        count = prod(entry.shape)
        if entry.kind not in ("text", "real") or count not in (1, len(links)) or count not in (1, *entry.shape):
            raise InputError(
                f"{entry.name} should hold one name for each of the {len(links)} links: {_contents(names)}"
            )
    return links


def _contents(entries: dict[str, Entry]) -> str:
    return listed([f"{entry.name} {entry.shape} {entry.kind}" for entry in entries.values()], 12) or "nothing"


def _meaning(entry: Entry) -> Column:
    return meaning(entry.name.rpartition("/")[2])


def _named(entries: dict[str, Entry], name: str) -> Entry:
    if (entry := entries.get(name.strip("/"))) is None or entry.kind not in ("real", "complex"):
        raise InputError(f"there is no numeric array {name!r}; the file holds {_contents(entries)}")
    return entry


def _response(entries: dict[str, Entry], options: ReadOptions) -> tuple[str, list[Side]]:
    """Group the arrays as columns are grouped, by trace, side and part, and take the one whole trace."""
    pool = [entry for entry in entries.values() if entry.kind in ("real", "complex") and entry.shape]
    if options.dataset:
        pool = [_named(entries, name) for name in options.dataset.split(",")]
    elif "cfr" in entries and entries["cfr"].kind == "complex":
        pool = [entries["cfr"]]
    if all(entry.kind == "complex" for entry in pool) and 0 < len(pool) <= (2 if options.dataset else 1):
        return "", [{"complex": entry} for entry in pool]
    whole = _whole_traces(pool)
    if whole and (options.trace or (len(whole) > 1 and all(re.fullmatch(r"S\d\d", name) for name in whole))):
        name = choose({name: _head(sides[0]) for name, sides in whole.items()}, options.trace)
        whole = {name: whole[name]}
    if len(whole) != 1:
        cause = "several arrays could be the response" if whole else "no array holds a complex response, with phase"
        raise InputError(f"{cause}; the file holds {_contents(entries)}. Name it with --dataset")
    return whole.popitem()


def _whole_traces(pool: list[Entry]) -> dict[str, list[Side]]:
    traces: dict[str, dict[str, Side]] = {}
    for entry in pool:
        column, (folder, _, leaf) = _meaning(entry), entry.name.rpartition("/")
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


def _frequency(entries: dict[str, Entry], cfr: Entry, options: ReadOptions) -> Entry:
    if options.frequency_dataset:
        return _named(entries, options.frequency_dataset)
    vectors = [e for e in entries.values() if e.kind == "real" and e.shape and prod(e.shape) == max(e.shape)]
    named = [entry for entry in vectors if _meaning(entry).role == "frequency"]
    fitting = [entry for entry in named or vectors if prod(entry.shape) in cfr.shape]
    if not named:
        fitting = [
            e
            for e in fitting
            if not _meaning(e).role and 1 < prod(e.shape) <= MAX_TONES and (np.diff(e.whole().ravel()) > 0).all()
        ]
    fitting = [e for e in fitting if e.name.rpartition("/")[0] == cfr.name.rpartition("/")[0]] or fitting
    if len(fitting) != 1:
        cause = "several arrays could be" if fitting else "no array fits as"
        raise InputError(
            f"{cause} the frequencies of {cfr.name}; the file holds {_contents(entries)}. See --frequency-dataset"
        )
    return fitting[0]


def _axes(cfr: Entry, tones: int, named: bool, options: ReadOptions) -> tuple[str, ...]:
    shape = cfr.shape
    if options.axes:
        if len(options.axes) != len(shape) or shape[options.axes.index("frequency")] != tones:
            raise InputError(f"--axes does not fit {cfr.name}, which is {shape} with {tones} frequencies")
        return options.axes
    plain = {1: ("frequency",), 2: ("link", "frequency"), 3: AXES}.get(len(shape))
    if plain and shape[-1] == tones and cfr.name.rpartition("/")[2] in ("cfr", "cfr_initiator"):
        return plain
    long = [axis for axis, size in enumerate(shape) if size != 1 or tones == 1]
    tone_axes = [axis for axis in long if shape[axis] == tones]
    others = [axis for axis in long if axis not in tone_axes]
    if len(tone_axes) != 1 or len(others) > 2 or (len(others) == 2 and tone_axes[0] < others[-1]):
        raise InputError(
            f"{cfr.name} is {shape} with {tones} frequencies; name its axes, as in --axes link,snapshot,frequency"
        )
    axes = tuple(
        "frequency" if axis in tone_axes else "link" if [axis] == others[:1] else "snapshot"
        for axis in range(len(shape))
    )
    if others and not named:
        warn(f"reading {cfr.name} {shape} as {','.join(axes)}; --axes says otherwise")
    return axes
