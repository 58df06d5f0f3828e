"""Channel Sounding subevents, however they were logged, and how the two sides' are paired into procedures."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from mbrange.formats.csi.bluetooth_steps import Burst, Procedure, Step, decode, paired
from mbrange.formats.csi.bluetooth_timing import StepTiming
from mbrange.model.errors import InputError

# Channels hop at random, so a subevent's counter and first few channels name it even where the counter starts again.
NAMING_STEPS = 4
INTERVAL_UNIT_S = 625e-6
# The done status of a procedure or of a subevent, other than complete.
PARTIAL, ABORTED = 1, 15
NO_LEVEL = 127


@dataclass
class Subevent:
    """`initiator` is None until it is decoded, and if it was aborted or its step data is missing or damaged.

    `settings` are the configuration then in force, and `length` the bytes of step data that the log promises.
    """

    time_s: float | None
    settings: dict[str, int]
    counter: int = -1
    paths: int = 1
    level_db: int = 0
    length: int | None = None
    status: int = 0
    procedure_status: int = PARTIAL
    data: bytearray = field(default_factory=bytearray)
    initiator: bool | None = None
    steps: list[Step] = field(default_factory=list)

    @property
    def timing(self) -> StepTiming | None:
        first, second, change, tone = (self.settings.get(f"t_{name}_time_us") for name in ("ip1", "ip2", "fcs", "pm"))
        phy = self.settings.get("cs_sync_phy", 1)
        return StepTiming(first, second, change, tone, phy) if first and second and change and tone else None

    @property
    def name(self) -> tuple[int, ...]:
        return self.counter, *(step.channel for step in self.steps[:NAMING_STEPS])

    def decoded(self) -> "Subevent":
        """A console drops lines when it is busy, which the stated length shows."""
        if self.length in (None, len(self.data)) and self.status != ABORTED:
            gain = 10 ** (self.level_db / 20) if abs(self.level_db) < NO_LEVEL else 1.0
            with suppress(ValueError):
                self.initiator, self.steps = decode(bytes(self.data), self.paths, gain)
        self.length = len(self.data)
        self.data.clear()
        return self


def procedures(events: Iterable[Subevent], multiplied: bool = False) -> Iterator[Procedure]:
    """From both sides' subevents, in the initiator's order. If its tones are `multiplied`, its own are enough."""
    own: list[Subevent] = []
    others: dict[tuple[int, ...], list[Subevent]] = {}
    damaged: dict[int, None] = {}
    dumped = False
    for event in events:
        dumped |= bool(event.length)
        if event.initiator is None:
            damaged[event.counter] = None
        else:
            (own if event.initiator else others.setdefault(event.name, [])).append(event)
    if not dumped:
        raise InputError(
            "this Channel Sounding log has no step data, so there are no tones to range with. Stock firmware prints "
            "only its own distances; make it print its Raw step data, or capture its HCI traffic (docs/bluetooth.md)"
        )
    lone = multiplied and not others
    if bool(own) != bool(others) and not lone:
        have, lack = ("initiator", "reflector") if own else ("reflector", "initiator")
        remedy = ", or --two-way multiplied if its tones are the product of both sides" if own else ""
        raise InputError(
            f"this is the {have}'s log, and one side alone gives no distance; give the {lack}'s log too{remedy}"
        )
    for parts in _by_procedure(own):
        bursts = []
        for index, part in enumerate(parts):
            if lone or others.get(part.name):
                mate = part if lone else others[part.name].pop(0)
                bursts.append(Burst(paired(part.steps, mate.steps), *_start(parts, index)))
        yield Procedure(str(parts[0].counter), bursts, parts[0].time_s, parts[0].timing, lone)
    lost = {*damaged, *(name[0] for name, left in others.items() if left)} - {event.counter for event in own}
    yield from (Procedure(str(counter), []) for counter in sorted(lost))


def goes_on(parts: list[Subevent], event: Subevent) -> bool:
    """A counter that starts again may stay the same, but then the procedure was done, or a subevent recurs."""
    unfinished = parts[-1].counter == event.counter and parts[-1].procedure_status == PARTIAL
    return unfinished and not (event.steps and any(part.name == event.name for part in parts))


def _by_procedure(events: list[Subevent]) -> list[list[Subevent]]:
    groups: list[list[Subevent]] = []
    for event in events:
        if groups and goes_on(groups[-1], event):
            groups[-1].append(event)
        else:
            groups.append([event])
    return groups


def _start(parts: list[Subevent], index: int) -> tuple[float, bool]:
    """When a procedure's subevent began, and whether that is exact: it is within one event of the configuration."""
    first, own = parts[0], parts[index]
    interval_s = INTERVAL_UNIT_S * first.settings.get("subevent interval", 0)
    if first.timing and interval_s and index < first.settings.get("subevents per event", 1):
        return index * interval_s, True
    return (own.time_s or 0.0) - (first.time_s or 0.0) if first.timing else 0.0, False
