"""What there is to see of one link: its delay profile, its paths, and the first path chosen."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.estimator import all_paths, one_way
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.result import Estimate, Paths, Settings
from mbrange.model.link import Array, Link
from mbrange.model.tones import power, steering

AHEAD_S = 25e-9
BEHIND_S = 80e-9
POINTS = 1200
SNAPSHOTS = 16


@dataclass(frozen=True, eq=False)
class LinkView:
    """`joint` adds the bands in phase, with the sidelobes that their gaps cause; `apart` adds them in power."""

    name: str
    delay_s: Array
    joint: Array
    apart: Array
    paths: Paths
    first: Estimate
    true_range_m: float | None = None


def view_of(link: Link, true_range_m: float | None = None) -> LinkView:
    first, paths = all_paths(link)
    single = one_way(link, Settings())
    grid = grid_of(single.frequency_hz)
    delay_s = first.delay_s + np.linspace(-AHEAD_S - min(grid.resolution_s, BEHIND_S), BEHIND_S, POINTS)
    parts = [single.cfr[:SNAPSHOTS, band] @ steering(grid.offset_hz[band], -delay_s) for band in grid.bands]
    tones = len(grid.frequency_hz)
    joint = power(np.sum(parts, axis=0)).mean(0) / tones**2
    by_band = [power(part).mean(0) / (band.stop - band.start) for part, band in zip(parts, grid.bands, strict=True)]
    apart = np.sum(by_band, axis=0) / tones
    return LinkView(f"{link.point} / {link.anchor}", delay_s, joint, apart, paths, first, true_range_m)
