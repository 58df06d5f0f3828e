"""The matched filter of a link's looks, over the delays where its first path may lie."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbrange.estimation.mbwde.delay_search import local_maxima
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.room_model import Look, RoomModel, model_of
from mbrange.model.link import Array
from mbrange.model.tones import power

STEPS_PER_LOBE = 4
MAX_STEPS = 8192
LOBES_KEPT = 5


@dataclass(frozen=True, eq=False)
class Lobes:
    """`height` is the power at each delay. `peak_s` are the highest peaks up to the very highest, which is last."""

    delay_s: Array
    turns: Array
    height: Array
    peak_s: Array

    def share_at(self, delay_s: float) -> float:
        """The power at a delay, relative to the highest."""
        return float(np.interp(delay_s, self.delay_s, self.height) / self.height.max())


def lobes_of(channel: Channel, looks: list[Look]) -> Lobes:
    model = model_of(channel)
    delay_s, turns = _scan(model, channel.earliest_s, channel.window.length_s)
    count = int(np.searchsorted(delay_s, channel.strongest_s + channel.grid.resolution_s)) + 1
    delay_s, turns = delay_s[:count], turns[:count]
    height = power(turns @ np.array([look.data * model.direct for look in looks], np.complex64).T).sum(1)
    peaks = local_maxima(height[: height.argmax() + 1], LOBES_KEPT).clip(1, len(height) - 2)
    before, top, after = height[peaks - 1], height[peaks], height[peaks + 1]
    between = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-20)
    return Lobes(delay_s, turns, height, delay_s[peaks] + between.clip(-1, 1) * (delay_s[1] - delay_s[0]))


@lru_cache(maxsize=12)
def _scan(model: RoomModel, earliest_s: float, length_s: float) -> tuple[Array, Array]:
    count = int(np.clip(STEPS_PER_LOBE * (length_s / 2 - earliest_s) * model.tones.aperture_hz, 64, MAX_STEPS))
    delay_s = np.linspace(earliest_s, length_s / 2, count)
    return delay_s, model.turns(delay_s)
