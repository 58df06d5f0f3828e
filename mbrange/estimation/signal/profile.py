"""A coarse power-delay profile over the whole period: is there a signal, and where?"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.model.errors import LinkError
from mbrange.model.grid import NEGATIVE_SHARE, Grid
from mbrange.model.link import Array
from mbrange.model.working.together import batched

# The chance that a link of pure noise passes for a signal.
FALSE_ALARM = 1e-6
# Tones off the common spacing go to a lattice this much finer: at most π/8 of phase error.
LATTICE_REFINEMENT = 8
# Bounds the memory of a transform.
MAX_TRANSFORM = 1 << 22
# The weakest first path, as a share of the strongest: 25 dB down, and a margin for its noise.
WEAKEST_PATH = 10**-2.65
# A weak path nearer than this (30 cm), or before zero, is leakage too.
NEAR_S = 1e-9
# The window that an engineer would use: its sidelobes are 44 dB down, and its main lobe ends 2.2 cells out.
KAISER = 6.0
MAIN_LOBE_CELLS = 2.2
# A peak is clear if it stands this many times above the sidelobes, and above the mean of the cells ahead of it.
CLEAR = 8.0
QUIET_CELLS = 12
# Noise passes this multiple of the profile's lower quartile once in 400,000 cells.
OVER_QUARTILE = 45.0


def coarse_profile(grid: Grid, cfr: Array) -> tuple[Array, Array]:
    """From (…, snapshots, tones) to delays, and (…, delays) of shares in power. Each band and snapshot has one vote."""
    lattice = _lattice(grid)
    bands, links = [cfr[..., band] for band in grid.bands], cfr.shape[:-2]
    votes = [np.maximum(np.vecdot(band, band).real, 1e-300)[..., None] ** -0.5 for band in bands]
    spectrum: Array = np.zeros((*links, lattice.size))
    batch = max(MAX_TRANSFORM // (len(bands) * lattice.size * math.prod(links)), 1)
    for rows in (slice(first, first + batch) for first in range(0, cfr.shape[-2], batch)):
        padded: Array = np.zeros((len(bands), *cfr[..., rows, :].shape[:-1], lattice.size), np.complex64)
        for into, band, vote, (place, runs) in zip(padded, bands, votes, lattice.places, strict=True):
            values = band[..., rows, :] * vote[..., rows, :]
            into[..., place] = values if len(runs) == values.shape[-1] else np.add.reduceat(values, runs, -1)
        parts = np.fft.ifft(padded, out=padded).view(np.float32)
        parts = np.square(parts, out=parts).sum(0).sum(-2)
        spectrum += parts[..., ::2] + parts[..., 1::2]
    total = spectrum[..., lattice.shown]
    return lattice.delay_s, total / total.sum(-1, keepdims=True)


def has_signal(grid: Grid, share: Array, snapshots: int) -> Array:
    """For each profile in (…, delays), whether some stretch holds more power than noise would put there.

    In white noise the share of a stretch is Beta distributed; this is Chernoff's bound on its DMC.
    """
    tones, delays = len(grid), share.shape[-1]
    cells = tones / len(grid.bands)
    running = np.cumsum(np.concatenate([0 * share[..., :1], share, share], -1), -1)
    found, expected = [share.max(-1) * delays / cells], [1 / cells]
    width = math.ceil(2 * delays / cells)
    while width <= delays // 2:
        found.append((running[..., width:] - running[..., :-width]).max(-1))
        expected.append(width / delays)
        width *= 2
    p = np.clip(expected, 1e-12, 1 - 1e-9)
    q = np.clip(np.stack(found, -1), p, 1 - 1e-12)
    surprise = tones * snapshots * (q * np.log(q / p) + (1 - q) * np.log((1 - q) / (1 - p)))
    return surprise.max(-1) > np.log(cells / FALSE_ALARM)


class Outline(NamedTuple):
    """A profile's strongest delay and its first clear peak; and its lower quartile and median, over its mean."""

    strongest_s: float
    peak_s: float
    quartile: float
    median: float


def outline_of(grid: Grid, cfr: Array, filled: Array) -> Outline:
    """The first clear peak is sought in `filled`. Raises `LinkError` if there is only noise."""
    if (outline := _outlines(grid, len(cfr), (cfr, filled[:: -(-len(cfr) // FEW_SNAPSHOTS)]))) is None:
        raise LinkError("no-signal", "no delay stands out from the noise")
    return outline


@batched()
def _outlines(grid: Grid, snapshots: int, items: list[tuple[Array, Array]]) -> list[Outline | None]:
    cfr, filled = map(np.array, zip(*items, strict=True))
    delay_s, share = coarse_profile(grid, cfr)
    strongest_s, levels = delay_s[share.argmax(1)], [quantile(share, each) * len(delay_s) for each in (0.25, 0.5)]
    outlines = np.column_stack([strongest_s, _leading_peaks(grid, filled, strongest_s), *levels]).tolist()
    return [
        Outline(*own) if real else None for own, real in zip(outlines, has_signal(grid, share, snapshots), strict=True)
    ]


def _leading_peaks(grid: Grid, cfr: Array, strongest_s: Array) -> Array:
    """What the eye takes for the first path: the first clear peak of a windowed transform, or else the strongest."""
    taper, sidelobe = _taper(grid)
    delay_s, share = coarse_profile(grid, cfr * taper)
    # The 1.2 allows for a peak that falls between two samples.
    least = np.maximum(max(WEAKEST_PATH / 1.2, CLEAR * sidelobe) * share.max(1), OVER_QUARTILE * quantile(share, 0.25))
    # More than half a period ahead, a peak is more likely a late echo that has wrapped round.
    earliest_s = np.maximum(strongest_s - grid.period_s / 2, NEAR_S)
    early = (delay_s >= earliest_s[:, None]) & (delay_s < strongest_s[:, None] - grid.resolution_s)
    link, at = np.nonzero(early & (share >= least[:, None]))
    cell = grid.resolution_s / (delay_s[1] - delay_s[0])
    ahead = np.arange(
        round(MAIN_LOBE_CELLS * cell), min(round((MAIN_LOBE_CELLS + QUIET_CELLS) * cell), len(delay_s) // 4)
    )
    top, before = share[link, at], share[link[:, None], at[:, None] - ahead].sum(1)
    clear = (share[link, at - 1] <= top) & (top > share[link, at + 1]) & (top * len(ahead) > CLEAR * before)
    peak_s = strongest_s.copy()
    np.minimum.at(peak_s, link[clear], delay_s[at[clear]])
    return peak_s


def quantile(values: Array, share: float) -> Array:
    """Along the last axis and without interpolation, at a tenth of the cost of numpy's."""
    return np.sort(values)[..., int(share * values.shape[-1])]


@lru_cache(maxsize=16)
def window_weights(grid: Grid, shape: float) -> Array:
    """A Kaiser window over each band, which also evens out the density of a logarithmic or segmented sweep."""
    middles_hz = grid.frequency_hz[grid.band_starts] + (grid.widths_hz - grid.spacing_hz) / 2
    place = 2 * (grid.frequency_hz - middles_hz[grid.band]) / grid.widths_hz[grid.band]
    return np.i0(shape * np.sqrt(1 - place**2)) / np.i0(shape) * grid.steps_hz / grid.steps_hz.max()


@lru_cache(maxsize=16)
def _taper(grid: Grid) -> tuple[Array, float]:
    """The window, and the highest sidelobe that holes in the bands still leave."""
    taper = window_weights(grid, KAISER)
    delay_s, share = coarse_profile(grid, taper[None].astype(complex))
    beside = np.abs(delay_s) > MAIN_LOBE_CELLS / grid.widths_hz.min()
    return taper, float(share[beside].max(initial=0) / share.max())


class _Lattice(NamedTuple):
    """Per band: where its tones go in a transform of `size`, and the first of the tones that share each place."""

    places: list[tuple[Array | slice, Array]]
    size: int
    shown: Array
    delay_s: Array


@lru_cache(maxsize=16)
def _lattice(grid: Grid) -> _Lattice:
    offset_hz = grid.frequency_hz - grid.frequency_hz[grid.band_starts][grid.band]
    # A logarithmic sweep's usual step is tiny against its span, so its period is cut to what a transform can hold.
    step_hz = max(grid.spacing_hz, offset_hz.max() / (8 * len(offset_hz)))
    steps = offset_hz / step_hz
    refinement = 1 if np.abs(steps - steps.round()).max() < 1 / LATTICE_REFINEMENT else LATTICE_REFINEMENT
    count = 1 << int(np.ceil(np.log2(2 * (steps.max() + 1))))
    refinement = max(min(refinement, MAX_TRANSFORM // count), 1)
    places: list[tuple[Array | slice, Array]] = []
    for own in grid.bands:
        place, runs = np.unique((steps[own] * refinement).round().astype(int), return_index=True)
        places.append((slice(len(place)) if place[-1] < len(place) else place, runs))
    shown = np.arange(count) - int(count * NEGATIVE_SHARE)
    return _Lattice(places, count * refinement, shown, shown / (count * step_hz))
