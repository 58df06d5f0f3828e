"""The delay grid and the peak search, shared by all that scans over delay."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mbrange.model.link import Array
from mbrange.model.tones import Tones, power

# A scan needs the first number. With fewer than the second, learning starts look-alike paths on the wrong sides.
STEPS_PER_LOBE, GRID_STEPS_PER_LOBE = 4, 5
MAX_GRID, MOST_PATHS = 8192, 24
# So many lobes are tried wherever a path may lie on any of several.
RIVAL_LOBES = 4
ZOOMS = 6


@lru_cache(maxsize=8)
def delay_grid(tones: Tones, length_s: float, earliest_s: float | None = None) -> tuple[Array, Array]:
    """Delays across a window, or from `earliest_s` to its end, and their steering matrix."""
    count = int(np.clip(GRID_STEPS_PER_LOBE * length_s * tones.aperture_hz, 64, MAX_GRID))
    before = 0 if earliest_s is None else round((-earliest_s / length_s - 0.5) * count)
    delay_s = (np.arange(-before, count) / count - 0.5) * length_s
    return delay_s, tones.steering(delay_s)


@lru_cache(maxsize=8)
def quick_grid(tones: Tones, length_s: float, earliest_s: float) -> tuple[Array, Array]:
    """The same in single precision, which is enough to propose a path."""
    delay_s, atoms = delay_grid(tones, length_s, earliest_s)
    return delay_s, atoms.astype(np.complex64)


@lru_cache(maxsize=8)
def highest_sidelobe(tones: Tones, length_s: float) -> float:
    """Gaps between bands give every path sidelobes. This is the highest, as a share of the peak's power."""
    delay_s, atoms = delay_grid(tones, length_s)
    pattern = power(tones.weight @ atoms) / tones.energy**2
    return float(pattern[np.abs(delay_s) > 0.8 / tones.aperture_hz].max(initial=0))


def highest_peaks(values: Array, count: int) -> tuple[Array, Array]:
    """Per row: the places of the highest local maxima, weakest first; and which of those exist."""
    is_peak = values > -np.inf
    is_peak[:, 1:] &= values[:, 1:] >= values[:, :-1]
    is_peak[:, :-1] &= values[:, :-1] > values[:, 1:]
    places = np.argsort(np.where(is_peak, values, -np.inf))[:, -count:]
    return places, np.take_along_axis(is_peak, places, 1)


def local_maxima(values: Array, count: int) -> Array:
    """The same for one row."""
    places, real = highest_peaks(values[None], count)
    return places[real]


def vertex(before: Array, top: Array, after: Array) -> Array:
    """Where a parabola through three even samples peaks, in steps from the middle one."""
    rise = after - before
    return rise / np.maximum(2 * (2 * top - before - after), np.abs(rise) + 1e-20)


def spectrum_peaks(spectrum: Callable[[Array], Array], grid_s: Array, count: int) -> Array:
    """The `count` highest peaks, each followed off the grid. Ranked afterwards, as a grid can miss a sharp top."""
    delay_s, step_s = grid_s[local_maxima(spectrum(grid_s), 3 * count)], grid_s[1] - grid_s[0]
    for _ in range(ZOOMS):
        trial_s = delay_s[:, None] + np.linspace(-step_s, step_s, 9)
        best = spectrum(trial_s.ravel()).reshape(trial_s.shape).argmax(1)
        delay_s, step_s = trial_s[np.arange(len(best)), best], step_s / 4
    return delay_s[np.argsort(spectrum(delay_s))[-count:]]
