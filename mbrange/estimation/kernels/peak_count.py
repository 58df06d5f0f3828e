"""How many peaks a room's response shows from the first path on, by CLEAN (Högbom, A&A Suppl. 15, 1974).

The strongest peak of the windowed matched filter is taken out with its sidelobes, and then the next, for as long as
one stands above the noise and above the skirts of those before it.
"""

from functools import lru_cache

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel, model_of
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.peaks import MAX_GRID, MOST_PATHS, STEPS_PER_LOBE
from mbrange.estimation.signal.profile import OVER_QUARTILE, window_weights
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power
from mbrange.model.working.together import batched

# No path is more than 45 dB below the strongest. Sidelobes are taken out here, so Kaiser's window can be a light one.
WEAKEST, LIGHT_KAISER = 10**-4.5, 4.0
# Paths whose responses share more than this much of their power count as one.
ALIKE = 0.3
# Each path is spread in delay. Another must stand above this share of its power, over (1 + their distance in cells)².
SKIRT = 0.1


def plain_peak_count(channel: Channel, first_s: float) -> int:
    """What `peak_count` finds in the first snapshot of a one-way link."""
    tones, late_s = channel.tones, _patterns(model_of(channel), channel.grid, channel.reach_s)[0]
    steering, taper = tones.steering(first_s + late_s[late_s < channel.latest_s - first_s]), _taper(tones, channel.grid)
    filters, left, taken = steering.conj().T * taper / (taper @ tones.weight**2), channel.data[:, 0], [0]
    noise = OVER_QUARTILE * np.log(4 / 3) * channel.noise * power(filters[0]).sum()
    bar = np.full(len(filters), max(noise, WEAKEST * power(filters @ left).max()))
    while True:
        amplitude, path = filters[taken[-1]] @ left, steering[:, taken[-1]]
        left = left - amplitude * path
        bar += power(amplitude) * _skirt(filters @ path, late_s[: len(bar)] - late_s[taken[-1]], channel.grid)
        height = np.where(bar < np.inf, power(filters @ left), np.inf)
        peaks = [at for at in range(1, len(bar) - 1) if height[at] > max(height[at - 1], height[at + 1], bar[at])]
        if not peaks:
            return len(taken)
        taken.append(max(peaks, key=lambda at: height[at]))


def peak_count(channel: Channel, data: Array, first_s: float) -> int:
    """Of (virtual tones, snapshots), within the channel's window. `first_s` is on the channel's own scale."""
    data = data[:, :: -(-data.shape[1] // FEW_SNAPSHOTS)]
    item = data.T, first_s, channel.latest_s - first_s, channel.noise
    # A two-way product makes each echo four times as strong.
    return _counts(model_of(channel), channel.grid, channel.reach_s, channel.passes**2, data.shape[1], item)


@batched(late=10, most=1 << 14)
def _counts(
    model: DmcModel,
    grid: Grid,
    length_s: float,
    gain: int,
    snapshots: int,
    items: list[tuple[Array, float, float, float]],
) -> list[int]:
    """Arrays are (links, snapshots, delays), or (links, delays). A link drops out of them when it has no peak left."""
    data, first_s, span_s, noise = map(np.array, zip(*items, strict=True))
    late_s, filters, sidelobes, skirts = _patterns(model, grid, length_s)
    held = max(int(np.searchsorted(late_s, span_s.max())), 3)
    turned = (data * model.turns(first_s)[:, None]).astype(np.complex64)
    left = (turned.reshape(-1, len(filters)) @ filters[:, :held]).reshape(len(items), snapshots, held)
    # The lower quartile of a noise's power is ln(4/3) of its mean.
    least = OVER_QUARTILE * np.log(4 / 3) / snapshots**0.5 * noise * power(filters[:, 0]).sum()
    least = np.maximum(least, WEAKEST * power(left).mean(1).max(1))[:, None].astype(np.float32)
    bar = np.where(late_s[:held] < span_s[:, None], least, np.inf)

    links, at, counts = np.arange(len(items)), np.zeros(len(items), int), np.zeros(len(items), int)
    while len(links) and counts.max() < MOST_PATHS:
        counts[links] += 1
        amplitude = left[np.arange(len(links)), :, at]
        left -= amplitude[..., None] * sidelobes[at, None, :held]
        bar += (power(amplitude).mean(1)[:, None] + 1e-30) * skirts[at, :held]
        height = np.where(bar < np.inf, power(left).mean(1), np.inf)
        inner = height[:, 1:-1]
        peaks = np.where((inner > height[:, :-2]) & (inner >= height[:, 2:]) & (inner > gain * bar[:, 1:-1]), inner, 0)
        at = peaks.argmax(1) + 1
        if not (going := peaks.any(1)).all():
            links, at, left, bar = links[going], at[going], left[going], bar[going]
    return list(counts.tolist())


@lru_cache(maxsize=12)
def _patterns(model: DmcModel, grid: Grid, length_s: float) -> tuple[Array, Array, Array, Array]:
    """The delays after the first path, and their filters; and for a path at each, its sidelobes and its skirt."""
    tones, count = model.tones, int(np.clip(STEPS_PER_LOBE * length_s * model.tones.aperture_hz, 8, MAX_GRID))
    taper = tones.weight * _taper(tones, grid)
    late_s = np.arange(count) * length_s / count
    filters = model.turns(late_s).T * (taper / (taper @ tones.weight)).astype(np.float32)[:, None]
    after = tones.weight.astype(np.float32) @ filters
    sidelobes, skirts = (
        np.lib.stride_tricks.sliding_window_view(np.append(each[:0:-1].conj(), each), count)[::-1]
        for each in (after, _skirt(after, late_s, grid).astype(np.float32))
    )
    return late_s, filters, sidelobes, skirts


def _taper(tones: Tones, grid: Grid) -> Array:
    return np.interp(tones.offset_hz, grid.offset_hz, window_weights(grid, LIGHT_KAISER))


def _skirt(sidelobes: Array, apart_s: Array, grid: Grid) -> Array:
    """CLEAN leaves more of a path than a fit of its delay does, so its skirts are half as high again."""
    return np.where(power(sidelobes) > ALIKE, np.inf, 1.5 * SKIRT / (1 + np.abs(apart_s) * grid.bandwidth_hz) ** 2)
