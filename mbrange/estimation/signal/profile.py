"""A coarse power-delay profile over the whole period: is there a signal, and where?"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.model.grid import NEGATIVE_SHARE, Grid
from mbrange.model.link import Array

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
KAISER, MAIN_LOBE_CELLS = 6.0, 2.2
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


def quantile(values: Array, share: float) -> Array:
    """Along the last axis and without interpolation, at a tenth of the cost of numpy's."""
    return np.sort(values)[..., int(share * values.shape[-1])]


@lru_cache(maxsize=16)
def window_weights(grid: Grid, shape: float) -> Array:
    """A Kaiser window over each band, which also evens out the density of a logarithmic or segmented sweep."""
    middles_hz = grid.frequency_hz[grid.band_starts] + (grid.widths_hz - grid.spacing_hz) / 2
    place = 2 * (grid.frequency_hz - middles_hz[grid.band]) / grid.widths_hz[grid.band]
    return np.i0(shape * np.sqrt(1 - place**2)) / np.i0(shape) * grid.steps_hz / grid.steps_hz.max()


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
