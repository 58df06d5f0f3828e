"""A coarse power-delay profile over the whole period: is there a signal, and where?"""

from functools import lru_cache

import numpy as np

from mbrange.estimation.preparation.grid import NEGATIVE_SHARE, Grid
from mbrange.model.link import Array
from mbrange.model.tones import power

# The chance that a link of pure noise passes for a signal.
FALSE_ALARM = 1e-6
# Tones off the common spacing go to a lattice this much finer: at most π/8 of phase error.
LATTICE_REFINEMENT = 8
# Bounds the transform for axes such as a logarithmic sweep, whose usual step is tiny against its span.
MAX_TRANSFORM = 1 << 22
# A peak is a path of its own, not the antennas' smear, if no higher one follows this soon.
APART_S = 25e-9
# It is clear with this share of the highest peak (−17 dB), this many times the sidelobes, and the median.
CLEAR_SHARE = 0.02
OVER_SIDELOBES = 6
OVER_MEDIAN = 20
# Further ahead than this share of the period, a peak may be a late echo that has wrapped round.
WRAPPED_SHARE = 1 / 3
SNAPSHOTS_SEARCHED = 4


def coarse_profile(grid: Grid, cfr: Array) -> tuple[Array, Array]:
    """Delays, and each one's share of the power. Bands and snapshots add in power, each with one vote."""
    places, size, refinement = _lattice(grid)
    spectrum = np.zeros(size)
    batch = max(MAX_TRANSFORM // size, 1)
    for band, place in zip(grid.bands, places, strict=True):
        for first in range(0, len(cfr), batch):
            rows = cfr[first : first + batch, band]
            padded = np.zeros((len(rows), size), np.complex64)
            padded[:, place] = rows * np.vecdot(rows, rows).real[:, None] ** -0.5
            spectrum += power(np.fft.ifft(padded)).sum(0)
    total = np.roll(spectrum, int(size // refinement * NEGATIVE_SHARE))[: size // refinement]
    delay_s = (np.arange(len(total)) - int(len(total) * NEGATIVE_SHARE)) * grid.period_s / len(total)
    return delay_s, total / total.sum()


def has_signal(grid: Grid, share: Array, snapshots: int) -> bool:
    """Whether some stretch of delays holds more power than noise would put there.

    In white noise the share of a stretch is Beta distributed; this is Chernoff's bound on its tail.
    """
    tones = len(grid.frequency_hz)
    cells = tones / len(grid.bands)
    running = np.concatenate([[0], np.cumsum(np.tile(share, 2))])
    found, expected = [share.max() * len(share) / cells], [1 / cells]
    width = int(np.ceil(2 * len(share) / cells))
    while width <= len(share) // 2:
        found.append((running[width:] - running[:-width]).max())
        expected.append(width / len(share))
        width *= 2
    p = np.clip(expected, 1e-12, 1 - 1e-9)
    q = np.clip(found, p, 1 - 1e-12)
    surprise = tones * snapshots * (q * np.log(q / p) + (1 - q) * np.log((1 - q) / (1 - p)))
    return bool(surprise.max() > np.log(cells / FALSE_ALARM))


def leading_peak(grid: Grid, cfr: Array, strongest_s: float) -> float | None:
    """The delay of a clear peak that stands apart ahead of the strongest, as a direct path before a far cluster."""
    earliest_s = max(strongest_s - WRAPPED_SHARE * grid.period_s, 0)
    latest_s = strongest_s - max(APART_S, grid.resolution_s)
    if latest_s < earliest_s:
        return None
    taper, sidelobe = _taper(grid)
    delay_s, share = coarse_profile(grid, cfr[:: -(-len(cfr) // SNAPSHOTS_SEARCHED)] * taper)
    least = max(max(CLEAR_SHARE, OVER_SIDELOBES * sidelobe) * share.max(), OVER_MEDIAN * np.median(share))
    peaks = np.flatnonzero((share >= least) & (share >= np.roll(share, 1)) & (share > np.roll(share, -1)))
    peak_s, height = delay_s[peaks], share[peaks]
    for index in np.flatnonzero((peak_s >= earliest_s) & (peak_s < latest_s)):
        if height[index] >= height[np.abs(peak_s - peak_s[index]) < APART_S].max():
            before, top, after = np.log(share.take(peaks[index] + np.arange(-1, 2), mode="wrap") + 1e-9 * least)
            return float(
                peak_s[index] + (delay_s[1] - delay_s[0]) * (after - before) / (2 * (2 * top - before - after))
            )
    return None


@lru_cache(maxsize=16)
def _taper(grid: Grid) -> tuple[Array, float]:
    """Weights that bring each band's sidelobes down to −31 dB, and the highest that its holes still leave."""
    bands_hz = [grid.frequency_hz[band] for band in grid.bands]
    place = [
        (tones - (tones[0] + tones[-1]) / 2) / width for tones, width in zip(bands_hz, grid.widths_hz, strict=True)
    ]
    taper = 0.6 + 0.4 * np.cos(2 * np.pi * np.concatenate(place))
    delay_s, share = coarse_profile(grid, taper[None])
    beside = np.abs(delay_s) > max(1.6 / np.median(grid.widths_hz), APART_S)
    return taper, float(share[beside].max(initial=0) / share.max())


@lru_cache(maxsize=16)
def _lattice(grid: Grid) -> tuple[list[Array], int, int]:
    steps = [(grid.frequency_hz[band] - grid.frequency_hz[band.start]) / grid.spacing_hz for band in grid.bands]
    even = all(np.abs(step - step.round()).max() < 1 / LATTICE_REFINEMENT for step in steps)
    refinement = 1 if even else LATTICE_REFINEMENT
    longest = max(step[-1] for step in steps) + 1
    size = min(refinement << int(np.ceil(np.log2(2 * longest))), MAX_TRANSFORM)
    return [(step * refinement).round().astype(int) % size for step in steps], size, refinement
