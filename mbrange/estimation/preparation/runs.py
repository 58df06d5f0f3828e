"""A response as a Gaussian process over short runs of tones, which predicts each tone from its neighbours."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.preparation.profile import FEW_SNAPSHOTS
from mbrange.model.bands import spacing_hz
from mbrange.model.link import Array

RUN_TONES = 64
# The paths' power falls off exponentially to both sides of their mean delay, over these shares of the period.
SPREADS = 0.0025 * 2.0 ** np.arange(7)
# As a share of the signal's power. A flaw below this is too small to move a range.
LEAST_NOISE = 1e-3
# The prior is chosen on about this many runs.
RUNS_JUDGED = 8


class Prior(NamedTuple):
    """An index into SPREADS, each run's signal power, and the noise that suits all tones best.

    `cost` is the negative log-likelihood of one snapshot, on the runs that were judged.
    """

    spread: int
    signal: Array
    noise: float
    cost: float


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs overlap by a quarter, so that no tone is only ever at the edge of one. Short ones are padded.

    `tones` and `held` are (runs, length). `home` is each tone's place in the flattened runs, where it is most central.
    `kernel` and `vectors` are (spreads, layouts, length, length), and `layout` says which is each run's.
    """

    tones: Array
    held: Array
    home: Array
    layout: Array
    kernel: Array
    values: Array
    vectors: Array

    def gathered(self, cfr: Array) -> Array:
        """(runs, length, 2 × snapshots): real and imaginary parts, since a real matrix needs only real products."""
        return np.ascontiguousarray(cfr.T[self.tones] * self.held[..., None]).view(float)

    def prior_for(self, slow: Array) -> Prior:
        pairs = self.gathered(slow[:FEW_SNAPSHOTS])
        signal = (pairs**2).sum((1, 2)) / (self.held.sum(1) * len(slow[:FEW_SNAPSHOTS]))
        judged = slice(None, None, -(-len(pairs) // RUNS_JUDGED))
        layout = self.layout[judged]
        seen = ((self.vectors[:, layout].mT @ pairs[judged]) ** 2).sum(-1) / len(slow[:FEW_SNAPSHOTS])
        noise = LEAST_NOISE * 2.0 ** np.arange(14)
        variance = (self.values[:, layout] * signal[judged, None])[..., None] + noise
        cost = ((seen[..., None] / variance + np.log(variance)) * self.held[judged, ::-1, None]).sum((1, 2))
        spread, level = divmod(int(cost.argmin()), len(noise))
        return Prior(spread, signal, float(noise[level]), float(cost.min()))

    def even_precision(self, prior: Prior) -> Array:
        """The inverse covariance with the prior's own noise on every tone: (runs, length, length)."""
        vectors, values = self.vectors[prior.spread, self.layout], self.values[prior.spread, self.layout]
        variance = np.where(self.held[:, ::-1], values * prior.signal[:, None] + prior.noise, 1)
        return (vectors / variance[:, None]) @ vectors.mT

    def precision(self, prior: Prior, noise: Array) -> Array:
        """The same with a noise for each tone."""
        covariance = self.kernel[prior.spread, self.layout] * prior.signal[:, None, None]
        covariance.reshape(len(covariance), -1)[:, :: covariance.shape[1] + 1] += np.where(
            self.held, noise[self.tones], 1
        )
        return np.linalg.inv(covariance)

    def solved(self, precision: Array, slow: Array) -> tuple[Array, Array]:
        """Py as (snapshots, tones), and P's diagonal, each tone's from its home run."""
        solved = (precision @ self.gathered(slow)).view(complex).reshape(-1, len(slow))
        return solved[self.home].T, precision.diagonal(0, 1, 2).ravel()[self.home]


def slowing(grid: Grid, cfr: Array) -> Array:
    """The factors that bring each snapshot to a median power of 1 and a mean delay of 0. Every tone has one vote."""
    steps_hz = np.diff(grid.frequency_hz)
    neighbours = np.abs(steps_hz / grid.spacing_hz - 1) < 0.2
    turn = np.angle(np.sign(cfr[:, 1:] * cfr[:, :-1].conj()) @ neighbours)
    level = np.partition(np.abs(cfr), cfr.shape[1] // 2)[:, cfr.shape[1] // 2]
    return np.exp(np.outer(turn, -1j * grid.offset_hz / grid.spacing_hz)) / level[:, None]


def roughness(frequency_hz: Array, cfr: Array) -> float:
    """How badly one run of tones follows from itself, gaps and all, as a negative log-likelihood."""
    grid = _one_band((frequency_hz - frequency_hz[0]).tobytes())
    return runs_of(grid).prior_for(cfr * slowing(grid, cfr)).cost * min(len(cfr), FEW_SNAPSHOTS)


@lru_cache(maxsize=8)
def _one_band(axis: bytes) -> Grid:
    frequency_hz = np.frombuffer(axis)
    return Grid(frequency_hz, [slice(0, len(frequency_hz))], spacing_hz(frequency_hz))


@lru_cache(maxsize=8)
def runs_of(grid: Grid) -> Runs:
    bounds = []
    for channel in grid.channels:
        count = channel.stop - channel.start
        size = count if count < 1.5 * RUN_TONES else RUN_TONES
        starts = np.linspace(channel.start, channel.stop - size, 1 + -(-(count - size) * 4 // (3 * RUN_TONES)))
        bounds += [(start, size) for start in starts.round().astype(int)]
    first, size = np.array(bounds).T[..., None]
    along = np.arange(size.max())
    held, tones = along < size, first + np.minimum(along, size - 1)
    depth = np.minimum(along, size - 1 - along).ravel()
    order = np.lexsort([depth, tones.ravel()])
    home = order[np.searchsorted(tones.ravel()[order], np.arange(len(grid.frequency_hz)), "right") - 1]

    steps = np.where(held, (grid.frequency_hz[tones] - grid.frequency_hz[first]) / grid.spacing_hz, -1)
    kinds: dict[bytes, int] = {}
    layout = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in (20 * steps).round()])
    steps = steps[np.unique(layout, return_index=True)[1]]
    lag, both = 2 * np.pi * (steps[:, :, None] - steps[:, None]), (steps[:, :, None] >= 0) & (steps[:, None] >= 0)
    kernel = both / (1 + (lag * SPREADS[:, None, None, None]) ** 2)
    # Padding gets a negative eigenvalue, so that it is not mixed with the tones' smallest.
    values, vectors = np.linalg.eigh(kernel - np.eye(len(along)) * (steps < 0)[:, None])
    return Runs(tones, held, home, layout, kernel, values.clip(0), vectors)
