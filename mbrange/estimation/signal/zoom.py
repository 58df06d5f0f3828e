"""A wide sweep, brought to the size that the DMC model is made for, with none of its aperture left out.

A sweep of gigahertz resolves thousands of delays, but only the few dozen round the first path say where that path
is. A filter along frequency keeps those and thins the sweep to about a hundred tones. Frequencies are then rescaled so
that the window is as long as the usual one. The model's echoes and delay spreads thereby shrink with the resolution,
and a spread becomes a slow change of each path's amplitude and phase across the sweep.
"""

from functools import lru_cache

import numpy as np

from mbrange.estimation.signal.channel import SHORTEST_WINDOW_S, Channel, decibels, require_signal
from mbrange.estimation.signal.kernels.outline import outline_of
from mbrange.estimation.signal.passband import passband
from mbrange.estimation.signal.profile import window_weights
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.estimation.signal.window import window_of
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array
from mbrange.model.tones import phasor, power

# With more spectrum than this, the usual window would have over 140 dimensions.
WIDE_HZ = 700e6
TONES = 96
# The rescaled tones start here, so that all wide sweeps share their prepared matrices.
CARRIER_HZ = 3e9
# The filter is flat over two thirds of the window, and fades out over as much again, a third on each side.
FADE = 1 / 3
# In new tones: how far the filter reaches, and how many at a band's edge see too little of it.
FILTER_REACH = 6
EDGE_TONES = 4
# Where the first clear peak is put, as a share of the window.
PEAK_PLACE = -0.15
# A path further ahead of that peak than this many resolution cells would have shown as a peak of its own.
HIDDEN_CELLS = 6


def is_wide(frequency_hz: Array) -> bool:
    return grid_of(frequency_hz).bandwidth_hz > WIDE_HZ


def zoomed(link: Weighted, passes: int = 1) -> Channel:
    require_signal(link)
    frequency_hz, cfr = link.grid.frequency_hz, link.filled * (1 / np.abs(link.filled).max())
    band = passband(grid_of(frequency_hz), cfr)
    grid, level, noise = grid_of(frequency_hz[band.passed]), band.level[band.passed], band.noise[band.passed]
    snr_db = decibels(power(cfr[:, band.passed]).mean() / noise.mean() - 1)
    flat = cfr[:, band.passed] * (1 / level)
    peak_s = (outline_of(grid, flat * np.sqrt(window_weights(grid, 0)), flat)).peak_s

    step_hz, tones_hz, taps = _thinning(grid)
    centre_s = peak_s - PEAK_PLACE / step_hz
    # Turned to the peak first, where the filter is exact even if the tones are uneven.
    turned = (flat * phasor(2 * np.pi * peak_s * grid.offset_hz)).T
    data = np.array([weights @ turned[run] for run, weights in taps]) if taps else turned
    data *= np.exp(2j * np.pi * (centre_s - peak_s) * (tones_hz - tones_hz[0]))[:, None]

    stretch = 1 / (step_hz * SHORTEST_WINDOW_S)
    small = grid_of(CARRIER_HZ + ((tones_hz - tones_hz[0]) * stretch).round())
    window = window_of(small, SHORTEST_WINDOW_S)
    projected, place_s = window.project(data), PEAK_PLACE * SHORTEST_WINDOW_S
    return Channel(
        grid=small,
        window=window,
        gains=(1.0,) * len(small.bands),
        data=projected,
        noise=float(np.mean(noise / level**2)) * len(tones_hz) / len(level),
        noise_known=False,
        snr_db=snr_db,
        centre_s=centre_s,
        earliest_s=place_s - min(HIDDEN_CELLS * small.resolution_s, SHORTEST_WINDOW_S / 5),
        peak_s=place_s,
        strongest_s=SHORTEST_WINDOW_S * (0.5 - FADE / 2),
        reach_s=SHORTEST_WINDOW_S * (0.5 + FADE / 2) - place_s,  # to where the filter has faded out
        cfr=data.T,
        stretch=stretch,
        passes=passes,
        floor=link.floor * len(tones_hz) / len(level),
    )


@lru_cache(maxsize=4)
def _thinning(grid: Grid) -> tuple[float, Array, list[tuple[slice, Array]]]:
    """The new step, the new tones, and for each the measured tones and weights that make it: none if they stay."""
    step_hz = grid.bandwidth_hz / (TONES + 2 * EDGE_TONES * min(len(grid.bands), 4))
    coarsest_hz = float(np.quantile(grid.steps_hz, 0.99))
    if step_hz < (1 + FADE) * coarsest_hz:
        if len(grid) < 2 * TONES and coarsest_hz < 1.1 * grid.spacing_hz:
            return grid.spacing_hz, grid.frequency_hz, []
        step_hz = min((1 + FADE) * coarsest_hz, grid.bandwidth_hz / (4 * EDGE_TONES))
    tones_hz, taps = [], []
    for band in grid.bands:
        source_hz = grid.frequency_hz[band]
        steps = int(np.ptp(source_hz) / step_hz)
        count = steps + 1 - 2 * min(EDGE_TONES, steps // 5)
        for tone_hz in (source_hz[0] + source_hz[-1]) / 2 + (np.arange(count) - (count - 1) / 2) * step_hz:
            first, last = band.start + np.searchsorted(source_hz, tone_hz + FILTER_REACH * step_hz * np.array([-1, 1]))
            run = slice(first, max(last, first + 1))
            weights = np.interp(np.abs(grid.frequency_hz[run] - tone_hz) / step_hz, *_filter()) * grid.steps_hz[run]
            if weights.sum() > np.abs(weights).sum() / 4:  # otherwise the tone lies in a hole
                tones_hz.append(tone_hz)
                taps.append((run, weights / weights.sum()))
    return step_hz, np.array(tones_hz), taps


@lru_cache
def _filter() -> tuple[Array, Array]:
    """Meyer's scaling function. What fades out on one side folds in on the other, so the noise stays white."""
    delay = (np.arange(200) + 0.5) / 200 * (1 + FADE) / 2
    fading = ((delay - (1 - FADE) / 2) / FADE).clip(0)
    distance = np.linspace(0, FILTER_REACH, 600)
    response = np.cos(np.pi / 2 * fading**2 * (3 - 2 * fading))
    return distance, np.cos(2 * np.pi * np.outer(distance, delay)) @ response * (1 - (distance / FILTER_REACH) ** 8)
