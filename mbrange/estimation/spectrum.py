"""Peak search, shared by the methods that scan a spectrum."""

from collections.abc import Callable

import numpy as np

from mbrange.model.link import Array

ZOOMS = 6


def local_maxima(values: Array, count: int) -> Array:
    """Indices of the highest local maxima, weakest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(values[peaks])[-count:]]


def spectrum_peaks(spectrum: Callable[[Array], Array], grid_s: Array, count: int) -> Array:
    """The `count` highest peaks, each followed off the grid. Ranked afterwards, as a grid can miss a sharp top."""
    delay_s, step_s = grid_s[local_maxima(spectrum(grid_s), 3 * count)], grid_s[1] - grid_s[0]
    for _ in range(ZOOMS):
        trial_s = delay_s[:, None] + np.linspace(-step_s, step_s, 9)
        best = spectrum(trial_s.ravel()).reshape(trial_s.shape).argmax(1)
        delay_s, step_s = trial_s[np.arange(len(best)), best], step_s / 4
    return delay_s[np.argsort(spectrum(delay_s))[-count:]]
