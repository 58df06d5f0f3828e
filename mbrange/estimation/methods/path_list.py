"""The paths that a room's response shows, from the first path on.

A room has too many paths to fit them all: a fit that tries pairs up paths that cancel each other. So paths are taken
from the windowed transform one at a time, strongest first, and only where they can be told from those already taken.
"""

import numpy as np

from mbrange.estimation.kernels.path_fits import fitted_delays
from mbrange.estimation.kernels.peak_count import ALIKE, LIGHT_KAISER, SKIRT, WEAKEST
from mbrange.estimation.models.specular_paths import amplitudes
from mbrange.estimation.result import Paths
from mbrange.estimation.signal.peaks import MOST_PATHS
from mbrange.estimation.signal.profile import MAX_TRANSFORM, OVER_QUARTILE, quantile, window_weights
from mbrange.estimation.signal.snapshot_counts import MOST_SNAPSHOTS
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power


def listed_paths(grid: Grid, cfr: Array, first_s: float, count: int | None, counted_s: float = np.inf) -> Paths:
    """Rising delays, of which `first_s` is the first.

    With a `count`, that many are taken up to `counted_s`, however weak they are; and later ones if they stand out.
    """
    weight = np.sqrt(window_weights(grid, LIGHT_KAISER))
    tones = Tones(grid.offset_hz, weight, grid.band)
    data = (cfr[:: -(-len(cfr) // MOST_SNAPSHOTS)] * weight).T / tones.steering(np.array([first_s])) * weight[:, None]
    step_hz = max(grid.spacing_hz / 8, 4 * tones.aperture_hz / MAX_TRANSFORM)
    size = 1 << int(np.ceil(np.log2(4 * tones.aperture_hz / step_hz)))
    place = ((grid.offset_hz - grid.offset_hz[0]) / step_hz).round().astype(int) % size
    late_s = np.arange(size) / (size * step_hz)
    late_s = late_s[late_s < 0.75 * grid.period_s]

    def profile(columns: Array) -> Array:
        total = np.zeros(len(late_s))
        for column in columns.T:
            spread = np.zeros(size, np.complex64)
            np.add.at(spread, place, column * weight)
            total += power(np.fft.ifft(spread, norm="forward")[: len(late_s)])
        return total / (columns.shape[1] * tones.energy**2)

    likeness, whole = profile(weight[:, None]), profile(data)
    least = max(WEAKEST * whole.max(), OVER_QUARTILE / data.shape[1] ** 0.5 * quantile(whole, 0.25))
    fit = amplitudes(tones, data, np.zeros(1))
    counted = (late_s < counted_s - first_s) & bool(count)
    for _ in range(1, max(count or 0, min(MOST_PATHS, len(weight) // 4))):
        left, skirts = profile(fit.residual), np.full(len(late_s), least)
        for delay_s, amplitude in zip(fit.delay_s, fit.amplitude, strict=True):
            apart_s = np.abs(late_s - delay_s)
            left[np.interp(apart_s, late_s, likeness) > ALIKE] = 0
            skirts += SKIRT * power(amplitude).mean() / (1 + apart_s * grid.bandwidth_hz) ** 2
        left *= (left > np.roll(left, 1)) & (left >= np.roll(left, -1)) & (np.roll(left, 1) * np.roll(left, -1) > 0)
        wanted = counted & (np.sum(fit.delay_s < counted_s - first_s) < (count or 0))
        clear = (left > skirts) & (wanted | ~counted)
        left *= clear if clear.any() else wanted
        if not left.any():
            break
        fit = amplitudes(tones, data, np.append(fit.delay_s, late_s[left.argmax()]))
        # The later paths move to their best delays, unless that brings two together. The first is the range.
        later = data - fit.steering[:, :1] @ fit.amplitude[:1]
        moved_s = np.append(0, fitted_delays(tones, later, fit.delay_s[1:], 4))
        gaps_s = np.abs(moved_s[:, None] - moved_s)[np.triu_indices(len(moved_s), 1)]
        if moved_s.min() >= 0 and np.interp(gaps_s, late_s, likeness).max() <= ALIKE:
            fit = amplitudes(tones, data, moved_s)
    return Paths.ordered(first_s + fit.delay_s, power(fit.amplitude).mean(1))
