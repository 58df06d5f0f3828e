"""What Wi-Fi adds to a channel: null tones, and a phase rotation of each 20 MHz segment.

Capture tools differ in what they remove, and other data may share Wi-Fi's spacing. So the standard says where to
look, and the data says whether anything is there.
"""

from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.kernels.blocks import BLOCK_TONES, roughness
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array, Link
from mbrange.model.tones import power
from mbrange.model.wifi import LEGACY_SPACING_HZ, TONE_MAPS, maps_at

# Guard tones are empty if they miss what their neighbours predict by this share of its power, and by twice as much
# as used tones do.
ODD_GUARD = 0.3
# By a channel's number of subcarriers, the possible turns of all but its first UNTURNED, counted from the first that
# is used. A 160 MHz channel is two of 80 MHz, each rotated in this way.
ROTATIONS: dict[int, tuple[complex, ...]] = {128: (1j, -1j), 256: (-1,)}
UNTURNED = 58
# Null tones split a duplicated channel into bands that lie this many steps apart.
DUPLICATE_GAP = 12


class _Channels(NamedTuple):
    """Tones that channels of these `sizes` could fill. `rotations` is (hypotheses, tones), and the first is none."""

    tones: slice
    sizes: tuple[int, ...]
    places: list[int]
    rotations: Array


def without_nulls(link: Link) -> Link:
    """The link without its guard and centre tones, where it holds whole Wi-Fi channels whose guards are empty."""
    if link.cfr.size == 0 or len(link.frequency_hz) < 64 or not (layouts := _layouts(grid_of(link.frequency_hz))):
        return link
    kept = np.ones(len(link.frequency_hz), bool)
    for tried, (band, choices) in enumerate(layouts):
        if tried == 2 and kept.all():  # one tool made all channels, and two have shown no guards
            break
        cfr = np.where(np.isfinite(cfr := link.cfr[:FEW_SNAPSHOTS, band]), cfr, 0)
        step = _step(cfr := cfr * (1 / (np.abs(cfr).max() or 1)))
        for used, edge, outward in choices:
            guard, inner = _misfit(cfr, step, np.append(edge, edge - 4 * outward), np.tile(outward, 2)).reshape(2, -1)
            if np.mean(guard > ODD_GUARD + 2 * inner.mean()) > 0.8:
                kept[band] = used
                break
    return link if kept.all() else link.take(kept)


def is_wifi(link: Link) -> bool:
    """Whether the first band spans just the tones that a Wi-Fi channel uses."""
    grid = grid_of(without_nulls(link).frequency_hz)
    spans_hz = [np.ptp(tones.used()) * tones.spacing_hz for tones in TONE_MAPS]
    return bool(np.isclose(np.ptp(grid.frequency_hz[grid.bands[0]]), spans_hz, rtol=1e-5).any())


def derotated(link: Link) -> Link:
    """The link with the standard's rotation undone, on each side where the phase turns at the standard's place."""
    if not (every := _rotated_channels(grid_of(link.frequency_hz))):
        return link
    sides = [side.copy() for side in link.sides]
    for side, sizes in product(sides, dict.fromkeys(each.sizes for each in every)):
        alike = [each for each in every if each.sizes == sizes]
        misfits = np.sum([_roughness(link.frequency_hz, side, own, at) for own in alike for at in own.places], 0)
        for own in alike:
            side[:, own.tones] /= own.rotations[np.argmin(misfits)]
    return link.with_sides(link.frequency_hz, sides)


def _roughness(frequency_hz: Array, cfr: Array, own: _Channels, at: int) -> Array:
    """That of the tones round a turning place, with each rotation undone."""
    near = slice(max(at - BLOCK_TONES // 2, 0), at + BLOCK_TONES // 2)
    undone = cfr[:FEW_SNAPSHOTS, own.tones][:, near] / own.rotations[:, None, near]
    return roughness(frequency_hz[own.tones][near], undone)


def _step(cfr: Array) -> Array:
    """Each snapshot's usual turn from one tone to the next, in radians. Every tone has one vote, whatever its size."""
    unit = np.sign(cfr)
    return np.angle(np.vecdot(unit[:, :-1], unit[:, 1:]))


def _misfit(cfr: Array, step: Array, edge: Array, outward: Array) -> Array:
    """For each edge, how far the two tones beyond it are from its own value carried on, as a share of its power."""
    beyond, own = np.array([outward, 2 * outward]), cfr[:, edge]
    missed = power(cfr[:, edge + beyond] - own[:, None] * np.exp(1j * step[:, None, None] * beyond))
    return missed.sum((0, 1)) / (2 * power(own).sum(0) + 1e-30)


@lru_cache(maxsize=16)
def _layouts(grid: Grid) -> list[tuple[slice, list[tuple[Array, Array, Array]]]]:
    """Each band that whole channels could fill; and for each way to fill it, the used tones and their edges."""
    layouts = []
    for band, width_hz in zip(grid.bands, grid.widths_hz, strict=True):
        count, choices = band.stop - band.start, []
        for tones in maps_at(grid.spacing_hz) if round(width_hz / grid.spacing_hz) == count else ():
            if count % tones.size == 0:
                centres, used = np.arange(tones.size // 2, count, tones.size), tones.used()
                lower = used[np.diff(used, prepend=-tones.size) >= DUPLICATE_GAP]
                edge = (centres[:, None] + np.append(lower, -lower)).ravel()
                outward = np.tile(np.repeat([-1, 1], len(lower)), len(centres))
                choices.append((np.isin(np.arange(count), centres[:, None] + used), edge, outward))
        if choices:
            layouts.append((band, choices))
    return layouts


@lru_cache(maxsize=16)
def _rotated_channels(grid: Grid) -> list[_Channels]:
    """The stretches that whole channels could fill. Duplicate frames on neighbouring channels form one stretch."""
    hz, bands = grid.frequency_hz, grid.bands
    starts = [
        b.start for a, b in pairwise(bands) if hz[b.start] - hz[a.stop - 1] > (DUPLICATE_GAP + 0.5) * LEGACY_SPACING_HZ
    ]
    whole = [found for tones in bands if (found := _channels_in(hz, tones, duplicate=False))]
    joined = [slice(*pair) for pair in pairwise([0, *starts, len(hz)])]
    joined = [own for own in joined if not any(own.start <= each.tones.start < own.stop for each in whole)]
    return whole + [found for tones in joined if (found := _channels_in(hz, tones, duplicate=True))]


def _channels_in(frequency_hz: Array, tones: slice, duplicate: bool) -> _Channels | None:
    index = (frequency_hz[tones] - frequency_hz[tones.start]) / LEGACY_SPACING_HZ
    length = round(index[-1]) + DUPLICATE_GAP
    sizes = [size for size in ROTATIONS if length == size or (duplicate and length % size == 0)]
    if not sizes or np.abs(index - index.round()).max() > 0.01:
        return None
    turned = [np.where(index.round() % size < UNTURNED, 1, turn) for size in sizes for turn in ROTATIONS[size]]
    places = np.searchsorted(index, np.arange(UNTURNED - 0.5, length, min(sizes)))
    return _Channels(tones, tuple(sizes), places.tolist(), np.array([np.ones(len(index)), *turned]))
