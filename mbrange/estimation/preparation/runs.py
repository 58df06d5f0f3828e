"""A response as a Gaussian process over short runs of tones, which predicts each tone from its neighbours."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.preparation.profile import FEW_SNAPSHOTS, quantile
from mbrange.model.bands import spacing_hz
from mbrange.model.link import Array
from mbrange.model.tones import phasor

RUN_TONES = 64
# The paths' power falls off exponentially to both sides of their mean delay, over these shares of the period.
SPREADS = 0.0025 * 2.0 ** np.arange(7)
# As a share of the signal's power. A flaw below this is too small to move a range.
LEAST_NOISE = 1e-3
# The prior is chosen on about this many runs.
RUNS_JUDGED = 8


class Prior(NamedTuple):
    """Per link: an index into SPREADS, each run's signal power, and the noise that suits all tones best.

    `cost` is the negative log-likelihood of one snapshot, on the runs that were judged.
    """

    spread: Array
    signal: Array
    noise: Array
    cost: Array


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
        """(…, snapshots, tones) as real pairs, (…, runs, length, 2 × snapshots), which need only real products."""
        by_tone = np.ascontiguousarray(cfr.mT, np.complex64).view(np.float32)
        return by_tone.take(self.tones, -2) * self.held[..., None]

    def prior_for(self, slow: Array) -> Prior:
        """`slow` is (links, snapshots, tones)."""
        pairs, snapshots = self.gathered(slow[:, :FEW_SNAPSHOTS]), min(slow.shape[1], FEW_SNAPSHOTS)
        signal = (np.square(pairs).sum((2, 3)) / (self.held.sum(1) * snapshots)).astype(np.float32)
        noise = (LEAST_NOISE * 2.0 ** np.arange(14)).astype(np.float32)
        cost: Array = np.zeros((len(SPREADS), len(slow), len(noise)))
        for run in range(0, len(self.tones), -(-len(self.tones) // RUNS_JUDGED)):
            layout, held = self.layout[run], self.held[run, ::-1]
            seen = np.square(pairs[:, run].mT.reshape(-1, len(held)) @ self.vectors[:, layout])[..., held]
            seen = seen.reshape(len(SPREADS), len(slow), -1, seen.shape[-1]).sum(2, keepdims=True) / snapshots
            variance = (self.values[:, None, layout, held] * signal[:, run, None])[:, :, None] + noise[:, None]
            cost += np.vecdot(seen, 1 / variance) + np.log(variance).sum(-1)
        cost = cost.transpose(1, 0, 2).reshape(len(slow), -1)
        spread, level = np.divmod(cost.argmin(1), len(noise))
        return Prior(spread, signal, noise[level].astype(float), cost.min(1))

    def precision(self, prior: Prior, noise: Array | None = None) -> Array:
        """The inverse covariance, as (links, runs, length, length), with the prior's noise or one for each tone."""
        noise = prior.noise[:, None, None] if noise is None else noise[:, self.tones]
        kind = prior.spread[:, None], self.layout
        # Where the noise is even, the kernel's eigenvectors do the work.
        variance = np.where(self.held[:, ::-1], self.values[kind] * prior.signal[..., None] + noise[..., :1], 1)
        vectors = self.vectors[kind]
        precision = (vectors * (1 / variance).astype(np.float32)[:, :, None]) @ vectors.mT
        link, run = np.nonzero((noise != noise[..., :1]).any(2))
        if len(link):
            covariance = self.kernel[prior.spread[link], self.layout[run]] * prior.signal[link, run, None, None]
            diagonal = covariance.reshape(len(link), -1)[:, :: covariance.shape[1] + 1]
            diagonal += np.where(self.held[run], noise[link, run], 1)
            precision[link, run] = np.linalg.inv(covariance)
        return precision

    def solved(self, precision: Array, slow: Array) -> tuple[Array, Array]:
        """Py as (links, snapshots, tones), and P's diagonal, each tone's from its home run."""
        solved = (precision @ self.gathered(slow)).view(np.complex64).reshape(len(slow), -1, slow.shape[1])
        return solved[:, self.home].mT, precision.diagonal(0, 2, 3).reshape(len(slow), -1)[:, self.home]


def slowing(grid: Grid, cfr: Array) -> Array:
    """The factors that bring each row of tones to a median power of 1 and a mean delay of 0. Each tone has a vote."""
    neighbours, size = np.abs(np.diff(grid.frequency_hz) / grid.spacing_hz - 1) < 0.2, np.abs(cfr)
    unit = cfr * (1 / np.maximum(size, 1e-300))
    turn = np.angle(np.vecdot(unit[..., :-1] * neighbours, unit[..., 1:]))
    return phasor(turn[..., None] * (grid.offset_hz / -grid.spacing_hz)) * (1 / quantile(size, 0.5))[..., None]


def roughness(frequency_hz: Array, cfr: Array) -> float:
    """How badly one run of tones follows from itself, gaps and all, as a negative log-likelihood."""
    grid = _one_band((frequency_hz - frequency_hz[0]).tobytes())
    return float(runs_of(grid).prior_for((cfr * slowing(grid, cfr))[None]).cost[0]) * min(len(cfr), FEW_SNAPSHOTS)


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
    return Runs(tones, held, home, layout, kernel, values.clip(0).astype(np.float32), vectors.astype(np.float32))
