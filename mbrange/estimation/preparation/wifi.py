"""What Wi-Fi adds to a channel: null tones, and a phase rotation of each 20 MHz segment.

Capture tools differ in what they remove, and other data may share Wi-Fi's spacing. So the standard says where to
look, and the data says whether anything is there.
"""

from functools import lru_cache

import numpy as np

from mbrange.estimation.preparation.grid import Grid, grid_of
from mbrange.model.link import Array, Link
from mbrange.model.tones import power
from mbrange.model.wifi import LEGACY_SPACING_HZ, maps_at

# Guard tones are empty if they miss what their neighbours predict by this share of its power, and by twice as much
# as used tones do.
ODD_GUARD = 0.3
# By the span of the used tones: the last subcarrier before the turn, counted from the first, and the possible turns.
# A 160 MHz channel is two of 80 MHz, each rotated in this way.
ROTATIONS = {116: (57, (1j, -1j)), 244: (57, (-1,))}
SNAPSHOTS = 4


def without_nulls(link: Link) -> Link:
    """The link without its guard and centre tones, where it holds whole Wi-Fi channels whose guards are empty."""
    if link.cfr.size == 0 or len(link.frequency_hz) < 64 or not (layouts := _layouts(grid_of(link.frequency_hz))):
        return link
    cfr, kept = np.nan_to_num(link.cfr[:SNAPSHOTS], posinf=0, neginf=0), np.ones(len(link.frequency_hz), bool)
    cfr = cfr / (np.abs(cfr).max() or 1)
    for tried, (band, choices) in enumerate(layouts):
        if tried == 2 and kept.all():  # one tool made all channels, and two have shown no guards
            break
        step = _step(cfr[:, band])
        for used, edge, outward in choices:
            guard, inner = (_misfit(cfr[:, band], step, edge - inside * outward, outward) for inside in (0, 4))
            if np.mean(guard > ODD_GUARD + 2 * inner.mean()) > 0.8:
                kept[band] = used
                break
    return link if kept.all() else link.take(kept)


def derotated(link: Link) -> Link:
    """The link with the standard's rotation undone, on each side where the phase turns at the standard's place."""
    if not (places := _turning_places(grid_of(link.frequency_hz))):
        return link
    sides = [side.copy() for side in link.sides]
    for side in sides:
        for span, (_, turns) in ROTATIONS.items():
            own = [(band, at, gap) for each, band, at, gap in places if each == span]
            seen = sum(
                (side[:, at] * side[:, at - 1].conj() * _step(side[:, band]).conj() ** gap).sum()
                for band, at, gap in own
            )
            turn = max((1, *turns), key=lambda turn: (seen * np.conj(turn)).real)
            for band, at, _ in own:
                side[:, at : band.stop] *= np.conj(turn)
    return link.with_sides(link.frequency_hz, sides)


def _step(cfr: Array) -> Array:
    """Each snapshot's usual turn from one tone to the next. Every tone has one vote, whatever its size."""
    return np.exp(1j * np.angle(np.sign(cfr[:, 1:] * cfr[:, :-1].conj()).sum(1)))


def _misfit(cfr: Array, step: Array, edge: Array, outward: Array) -> Array:
    """For each edge, how far the two tones beyond it are from its own value carried on, as a share of its power."""
    missed = sum(
        power(cfr[:, edge + far * outward] - cfr[:, edge] * step[:, None] ** (far * outward)) for far in (1, 2)
    )
    return np.sum(missed, axis=0) / (2 * power(cfr[:, edge]).sum(0) + 1e-30)


@lru_cache(maxsize=16)
def _layouts(grid: Grid) -> list[tuple[slice, list[tuple[Array, Array, Array]]]]:
    """Each band that whole channels could fill; and for each way to fill it, the used tones and their outer edges."""
    layouts = []
    for band, width_hz in zip(grid.bands, grid.widths_hz, strict=True):
        count, choices = band.stop - band.start, []
        for tones in maps_at(grid.spacing_hz) if round(width_hz / grid.spacing_hz) == count else ():
            if count % tones.size == 0:
                centres, used = np.arange(tones.size // 2, count, tones.size), tones.used()
                edge, outward = (centres[:, None] + used[[0, -1]]).ravel(), np.tile([-1, 1], len(centres))
                choices.append((np.isin(np.arange(count), centres[:, None] + used), edge, outward))
        if choices:
            layouts.append((band, choices))
    return layouts


@lru_cache(maxsize=16)
def _turning_places(grid: Grid) -> list[tuple[int, slice, int, float]]:
    """Per band that spans a rotated channel: the span, the band, the first turned tone, and the steps before that."""
    places = []
    for band in grid.bands:
        index = (grid.frequency_hz[band] - grid.frequency_hz[band.start]) / LEGACY_SPACING_HZ
        if (span := round(index[-1])) in ROTATIONS and np.abs(index - index.round()).max() < 0.01:
            at = int(np.searchsorted(index, ROTATIONS[span][0] + 0.5))
            places.append((span, band, band.start + at, (index[at] - index[at - 1]) / np.median(np.diff(index))))
    return places
