"""What the images and the page draw alike: each tag's colour, which positions are marked, and their ellipses."""

import numpy as np

from mbrange.model.link import Array
from mbrange.reporting.figures.findings import worst_rows
from mbrange.reporting.figures.results import Results

# An ellipse of this many standard deviations holds 95% of a 2-D Gaussian.
ELLIPSE_STDS = 2.448
# Of more positions than this, an even sample and the worst are marked. The track still passes through all.
MOST_MARKS = 400
# One for each tag, or for each tag and anchor.
COLOURS = ("#1f77b4", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#17becf", "#bcbd22", "#7f7f7f")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def marked_rows(results: Results) -> list[int]:
    solved = np.flatnonzero(~results.failed)
    return sorted({*solved[:: len(solved) // MOST_MARKS + 1].tolist(), *worst_rows(results, 50)})


def ellipses(results: Results) -> Array:
    """Per row, the two half-axes in metres and the first one's angle in degrees. NaN where the table lacks them."""
    names = ("x_std_m", "y_std_m", "xy_correlation")
    if not all(name in results.table for name in names):
        return np.full((len(results.keys), 3), np.nan)
    x_m, y_m, correlation = map(results.table.numbers, names)
    mean, lean = (x_m**2 + y_m**2) / 2, (x_m**2 - y_m**2) / 2 + 1j * correlation * x_m * y_m
    axes_m = ELLIPSE_STDS * np.sqrt(np.array([mean + np.abs(lean), mean - np.abs(lean)]).clip(0))
    return np.column_stack([*axes_m, np.degrees(np.angle(lean)) / 2])
