"""The console log of a Zephyr or Nordic board that dumps its Channel Sounding subevents. Each side has its own."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby

from mbrange.formats.csi.bluetooth_steps import Burst, Procedure, Step, decode, paired
from mbrange.formats.csi.bluetooth_timing import StepTiming
from mbrange.model.errors import InputError

MARK = re.compile(r"CS Subevent result|CS procedures enabled|CS config creation", re.IGNORECASE)
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")
_FIELD = re.compile(
    r"- (Procedure counter|Num antenna paths|Reference power level|Step data buffer length): (-?\d{1,9})"
)
_SETTING = re.compile(
    r"- (t_(?:ip1|ip2|fcs|pm)_time_us|cs_sync_phy|subevents per event|subevent interval): \D{0,20}(\d{1,9})"
)
_CLOCK = re.compile(r"\[(\d{2,6}):(\d\d):(\d\d\.\d{3})(?:,(\d{3}))?\]")
_HEX = re.compile(r"(?:[0-9a-fA-F]{2} {0,2})+")
# Channels hop at random, so a subevent's counter and first few channels name it even where the counter starts again.
NAMING_STEPS = 4
INTERVAL_UNIT_S = 625e-6


@dataclass
class Subevent:
    """`initiator` is None if the step data was missing or damaged. `settings` are the configuration then in force."""

    time_s: float | None
    settings: dict[str, int]
    fields: dict[str, int] = field(default_factory=dict)
    data: bytearray = field(default_factory=bytearray)
    initiator: bool | None = None
    steps: list[Step] = field(default_factory=list)

    @property
    def counter(self) -> int:
        return self.fields.get("Procedure counter", -1)

    @property
    def timing(self) -> StepTiming | None:
        first, second, change, tone = (self.settings.get(f"t_{name}_time_us") for name in ("ip1", "ip2", "fcs", "pm"))
        phy = self.settings.get("cs_sync_phy", 1)
        return StepTiming(first, second, change, tone, phy) if first and second and change and tone else None

    @property
    def name(self) -> tuple[int, ...]:
        return self.counter, *(step.channel for step in self.steps[:NAMING_STEPS])


def subevents(lines: Iterable[str]) -> Iterator[Subevent]:
    event, dumping = None, False
    settings: dict[str, int] = {}
    for line in lines:
        line = _COLOUR.sub("", line)
        if "CS Subevent result" in line:
            yield from [_decoded(event)] if event else []
            dumping, clock = False, _CLOCK.search(line)
            time_s = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] + (clock[4] or "")) if clock else None
            event = Subevent(time_s, settings)
        elif found := _SETTING.search(line):
            settings = settings | {found[1]: int(found[2])}
        elif event and (found := _FIELD.search(line)):
            event.fields[found[1]] = int(found[2])
        elif "Raw step data" in line or "Subevent end" in line:
            dumping = "Raw" in line
        elif event and dumping and _HEX.fullmatch(digits := re.split(r": |\] ", line.partition("|")[0])[-1].strip()):
            event.data += bytes.fromhex(digits)
    yield from [_decoded(event)] if event else []


def _decoded(event: Subevent) -> Subevent:
    """A console drops lines when it is busy, which the stated length shows."""
    if len(event.data) == event.fields.get("Step data buffer length", len(event.data)):
        level_db = event.fields.get("Reference power level", 0)
        gain = 10 ** (level_db / 20) if abs(level_db) < 127 else 1.0  # 127 says that there is none
        with suppress(ValueError):
            event.initiator, event.steps = decode(bytes(event.data), event.fields.get("Num antenna paths", 1), gain)
    event.data.clear()
    return event


def procedures(events: Iterable[Subevent]) -> Iterator[Procedure]:
    """From both sides' subevents, in the initiator's order."""
    own: list[Subevent] = []
    others: dict[tuple[int, ...], list[Subevent]] = {}
    damaged: dict[int, None] = {}
    for event in events:
        if event.initiator is None:
            damaged[event.counter] = None
        else:
            (own if event.initiator else others.setdefault(event.name, [])).append(event)
    if bool(own) != bool(others):
        have, lack = ("initiator", "reflector") if own else ("reflector", "initiator")
        raise InputError(f"this is the {have}'s log, and one side alone gives no distance; give the {lack}'s log too")
    for counter, same in groupby(own, lambda event: event.counter):
        parts = list(same)
        bursts = [
            Burst(paired(part.steps, others[part.name].pop(0).steps), *_start(parts, index))
            for index, part in enumerate(parts)
            if others.get(part.name)
        ]
        yield Procedure(str(counter), bursts, parts[0].time_s, parts[0].timing)
    lost = {*damaged, *(name[0] for name, left in others.items() if left)} - {event.counter for event in own}
    yield from (Procedure(str(counter), []) for counter in sorted(lost))


def _start(parts: list[Subevent], index: int) -> tuple[float, bool]:
    """When a procedure's subevent began, and whether that is exact: it is within one event of the configuration."""
    first, own = parts[0], parts[index]
    interval_s = INTERVAL_UNIT_S * first.settings.get("subevent interval", 0)
    if first.timing and interval_s and index < first.settings.get("subevents per event", 1):
        return index * interval_s, True
    return (own.time_s or 0.0) - (first.time_s or 0.0) if first.timing else 0.0, False
