"""Paths outside the delays that the user allows, such as a cable's connector, fitted and taken out."""

import numpy as np

from mbrange.estimation.methods.path_list import listed_paths
from mbrange.model.grid import Grid
from mbrange.model.link import Array

# An unwanted path may be spread in delay, so it is fitted at these resolution cells round its delay.
CELLS = np.arange(-4, 5) / 2


def is_within(delay_s: Array | float, bounds_s: tuple[float, float], period_s: float) -> Array:
    """Delays repeat with the period, so between two bounds a delay's repeats count too."""
    earliest_s, latest_s = bounds_s
    after_s = np.subtract(delay_s, earliest_s)
    return after_s >= 0 if np.isinf(latest_s) else after_s % period_s <= latest_s - earliest_s


def without_outside(grid: Grid, cfr: Array, first_s: float, bounds_s: tuple[float, float]) -> Array | None:
    """The response less its paths outside the bounds, of which `first_s` is one. None if no path is left."""
    start_s = min(first_s, bounds_s[0])
    listed_s = np.append(first_s, listed_paths(grid, cfr, start_s, None).delay_s[1:])
    wanted = is_within(listed_s, bounds_s, grid.period_s)
    if not wanted.any():
        return None
    unwanted_s = (listed_s[~wanted, None] + CELLS / grid.bandwidth_hz).ravel()
    unwanted_s = unwanted_s[~is_within(unwanted_s, bounds_s, grid.period_s)]
    rest = _without(grid, cfr, unwanted_s, listed_s[wanted])
    # Paths that were too weak to be listed beside the unwanted ones show now, and must not be taken for them.
    listed_s = listed_paths(grid, rest, listed_s[wanted][0], None).delay_s
    return _without(grid, cfr, unwanted_s, listed_s[is_within(listed_s, bounds_s, grid.period_s)])


def _without(grid: Grid, cfr: Array, unwanted_s: Array, wanted_s: Array) -> Array:
    paths = grid.steering(np.append(unwanted_s, wanted_s))
    amplitude = np.linalg.lstsq(paths, cfr.T, rcond=1e-3)[0]
    return cfr - (paths[:, : len(unwanted_s)] @ amplitude[: len(unwanted_s)]).T
