"""The matched filter of a link's snapshots, over the delays where its first path may lie."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel, model_of
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.peaks import MAX_GRID, RIVAL_LOBES, STEPS_PER_LOBE, highest_peaks, vertex
from mbrange.model.link import Array
from mbrange.model.tones import power
from mbrange.model.working.together import batched


class MatchedFilter(NamedTuple):
    """`height` is the power at each delay, and `top` its most. `peak_s` are the highest peaks up to that one."""

    delay_s: Array
    turns: Array
    height: Array
    peak_s: Array
    top: float

    @property
    def step_s(self) -> float:
        return float(self.delay_s[1] - self.delay_s[0])

    def share_at(self, delay_s: float) -> float:
        """The power at a delay, relative to the highest."""
        return float(np.interp(delay_s, self.delay_s, self.height)) / self.top


def plain_matched_filter(channel: Channel, snapshots: list[Snapshot], delay_s: Array) -> Array:
    """The heights that `matched_filter` finds: Σ |a(τ)ᴴy|² over the snapshots, for a path a of unit energy."""
    paths = channel.tones.steering(delay_s) / channel.tones.energy**0.5
    return power(np.array([snapshot.data for snapshot in snapshots]) @ paths.conj()).sum(0)


def matched_filter(channel: Channel, snapshots: list[Snapshot]) -> MatchedFilter:
    last_s, data = channel.strongest_s + channel.grid.resolution_s, np.array([snapshot.data for snapshot in snapshots])
    return _lobes(model_of(channel), channel.earliest_s, channel.window.length_s, len(snapshots), (data, last_s))


@batched(late=4, most=1 << 15)
def _lobes(
    model: DmcModel, earliest_s: float, length_s: float, snapshots: int, items: list[tuple[Array, float]]
) -> list[MatchedFilter]:
    """Each item is a link's snapshots, and the last delay to try. Arrays are (links, delays)."""
    delay_s, turns = _scan(model, earliest_s, length_s)
    count = (np.searchsorted(delay_s, [last_s for _, last_s in items]) + 1).clip(max=len(delay_s))
    data = (
        (np.array([data for data, _ in items]) * model.tones.direct).astype(np.complex64).reshape(-1, len(model.tones))
    )
    place = np.arange(count.max())
    height = power(data @ turns[: len(place)].T).reshape(len(items), snapshots, -1).sum(1) * (place < count[:, None])
    peaks, real = highest_peaks(np.where(place <= height.argmax(1)[:, None], height, -np.inf), RIVAL_LOBES + 1)
    peaks = peaks.clip(1, count[:, None] - 2)
    between = vertex(*(np.take_along_axis(height, peaks + shift, 1) for shift in (-1, 0, 1)))
    peak_s = delay_s[peaks] + between * (delay_s[1] - delay_s[0])
    each = zip(count.tolist(), height.astype(float), peak_s, real, height.max(1).tolist(), strict=True)
    return [
        MatchedFilter(delay_s[:end], turns[:end], own[:end], own_s[kept], top) for end, own, own_s, kept, top in each
    ]


@lru_cache(maxsize=12)
def _scan(model: DmcModel, earliest_s: float, length_s: float) -> tuple[Array, Array]:
    count = int(np.clip(STEPS_PER_LOBE * (length_s / 2 - earliest_s) * model.tones.aperture_hz, 64, MAX_GRID))
    delay_s = np.linspace(earliest_s, length_s / 2, count)
    return delay_s, model.turns(delay_s)
