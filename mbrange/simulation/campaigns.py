"""Seeded campaigns with their truth. Each link has its own random stream, so links can be made one by one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mbrange.model.link import Array, Link
from mbrange.model.moments import numbered
from mbrange.model.survey import Places
from mbrange.model.units import SPEED_OF_LIGHT
from mbrange.simulation.radio import Radio
from mbrange.simulation.room import Room
from mbrange.simulation.scenario import Scenario

# After the first, each link's paths are moved by up to this much.
SHIFT_S = 60e-9
# A room's SNR is that of a clear direct path of this length.
SNR_RANGE_M = 5.0


@dataclass(frozen=True)
class TrueLink:
    point: str
    anchor: str
    range_m: float
    los: bool


@dataclass(frozen=True)
class Campaign:
    truth: list[TrueLink]
    make: Callable[[int], Link]
    anchors: Places | None = None
    points: Places | None = None

    def links(self) -> Iterator[Link]:
        return map(self.make, range(len(self.truth)))

    def timed(self, interval_s: float) -> "Campaign":
        """The same points, visited one after another."""
        stop = numbered(link.point for link in self.truth).tolist()
        return replace(self, make=lambda index: replace(self.make(index), time_s=round(stop[index] * interval_s, 9)))


def _names(count: int) -> list[str]:
    return [f"P{index:0{len(str(count))}d}" for index in range(1, count + 1)]


def path_campaign(scenario: Scenario, radio: Radio, count: int, seed: int, bias_m: float = 0.0) -> Campaign:
    shifts_s = np.append(0, np.random.default_rng(seed).uniform(0, SHIFT_S, count - 1))
    ranges_m = (min(scenario.delays_s) + shifts_s) * SPEED_OF_LIGHT
    truth = [TrueLink(name, "A1", float(range_m), True) for name, range_m in zip(_names(count), ranges_m, strict=True)]

    def make(index: int) -> Link:
        rng = np.random.default_rng([seed, index, 1])
        cfr = scenario.channel(rng, shifts_s[index])
        return radio.measure(rng, (truth[index].point, "A1"), scenario.frequency_hz, cfr, scenario.noise, bias_m)

    return Campaign(truth, make)


def room_campaign(
    room: Room,
    scenario: Scenario,
    radio: Radio,
    count: int,
    seed: int,
    biases_m: tuple[float, ...],
    blocked: float = 0.0,
    interval_s: float = np.inf,
) -> Campaign:
    """An anchor per bias, along the walls, and a figure of eight between them. `blocked` is the share of such links.

    With `interval_s` from one point to the next, the node walks on while a radio that takes its time measures.
    """
    size_m = np.array(room.size_m)
    angle = 2 * np.pi * (np.arange(len(biases_m)) + 0.5) / len(biases_m)
    ring = np.column_stack([np.cos(angle), np.sin(angle)])
    anchors = _places(
        [f"A{index + 1}" for index in range(len(ring))], 0.42 * ring / np.abs(ring).max(1, keepdims=True), size_m
    )
    walk = 2 * np.pi * (np.arange(count) + 0.3) / count
    points = _places(_names(count), 0.33 * np.column_stack([np.cos(walk), np.sin(2 * walk)]), size_m)
    heading = 0.33 * np.column_stack([-np.sin(walk), 2 * np.cos(2 * walk), 0 * walk]) * size_m
    velocity_m_s = heading * 2 * np.pi / (count * interval_s)
    clear = np.random.default_rng(seed).random((count, len(ring))) >= blocked
    ranges_m = np.linalg.norm(points.position_m[:, None] - anchors.position_m, axis=-1)
    truth = [
        TrueLink(points.name[p], anchors.name[a], float(ranges_m[p, a]), bool(clear[p, a]))
        for p, a in np.ndindex(clear.shape)
    ]
    noise = 10 ** (-scenario.snr_db / 10) / SNR_RANGE_M**2

    def make(index: int) -> Link:
        rng, (point, anchor) = np.random.default_rng([seed, index, 1]), divmod(index, len(ring))
        ends_m = anchors.position_m[anchor], points.position_m[point]
        time_s = radio.tone_times(rng, len(scenario.frequency_hz)) if radio.duration_s else None
        shift_m = None if time_s is None else np.outer(time_s, velocity_m_s[point])
        cfr = room.channel(rng, scenario.frequency_hz, *ends_m, scenario.snapshots, not clear[point, anchor], shift_m)
        names = points.name[point], anchors.name[anchor]
        return replace(
            radio.measure(rng, names, scenario.frequency_hz, cfr, noise, biases_m[anchor]), tone_time_s=time_s
        )

    return Campaign(truth, make, anchors, points)


def _places(names: list[str], offset: Array, size_m: Array) -> Places:
    """`offset` is from the room's middle, as a share of its size. All stand at one height."""
    return Places(names, (np.column_stack([0.5 + offset, np.full(len(names), 0.45)]) * size_m).round(3))
