"""A link, centred on a delay and projected onto a window of delays round it."""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.window import Window
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import phasor, power
from mbrange.model.working.together import batched


class View(NamedTuple):
    """A link through one window: what is inside, and per band the energy and sample count outside.

    `left` and `spare` are the sums of those two.
    """

    window: Window
    centre_s: float
    data: Array
    outside: Array
    left: float
    samples: Array
    spare: int

    @property
    def noise(self) -> float:
        return self.left / max(self.spare, 1)


def plain_view(grid: Grid, window: Window, cfr: Array, centre_s: float) -> View:
    """What `view_of` finds."""
    turned = cfr.T / grid.steering(np.array([centre_s]))
    inside = [basis.T @ turned[run] for run, basis in window.pieces]
    rest = turned - np.vstack([basis @ own for (_, basis), own in zip(window.pieces, inside, strict=True)])
    outside, samples = np.array([power(rest[band]).sum() for band in grid.bands]), window.spare * len(cfr)
    return View(window, centre_s, np.vstack(inside), outside, outside.sum(), samples, samples.sum())


def view_of(grid: Grid, window: Window, cfr: Array, centre_s: float) -> View:
    return _views(grid, window, len(cfr), (cfr, centre_s))


@batched()
def _views(grid: Grid, window: Window, snapshots: int, items: list[tuple[Array, float]]) -> list[View]:
    """Arrays are (tones, links, snapshots)."""
    cfr, centre_s = map(np.array, zip(*items, strict=True))
    turns = phasor(2 * np.pi * np.outer(grid.offset_hz, centre_s))[..., None]
    turned = np.multiply(cfr.transpose(2, 0, 1), turns, order="C")
    data = window.project(turned.reshape(len(turned), -1)).reshape(-1, *turned.shape[1:])
    energy = np.add.reduceat(np.vecdot(turned, turned).real, grid.band_starts)
    inside = np.add.reduceat(np.vecdot(data, data).real, window.tones.band_starts)
    outside, samples = np.maximum(energy - inside, 0).T, window.spare * snapshots
    links = zip(centre_s.tolist(), data.swapaxes(0, 1), outside, outside.sum(1).tolist(), strict=True)
    return [View(window, *own, samples, int(samples.sum())) for own in links]
