"""A response as a Gaussian process over short blocks of tones, which predicts each tone from its neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.profile import quantile
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import phasor

BLOCK_TONES = 64
# The paths' power falls off exponentially to both sides of their mean delay, over these shares of the period.
SPREADS = 0.0025 * 2.0 ** np.arange(7)
# As a share of the signal's power. A flaw below this is too small to move a range.
LEAST_NOISE = 1e-3
BLOCK_NOISES = LEAST_NOISE * 2.0 ** np.arange(14)
# Where blocks must share their matrices, the noise over the signal is rounded to one of these, which lie 1.5 dB apart.
RATIOS = LEAST_NOISE * 2.0 ** np.arange(-12, 26, 0.5)
# The prior is chosen on about this many blocks.
BLOCKS_JUDGED = 8


def block_covariance(grid: Grid, spread: float, signal: float, noise: Array | float) -> Array:
    """The process as it stands, for tones that make one block. `Blocks` holds the same by its eigenvectors."""
    lag = 2 * np.pi * (grid.offset_hz[:, None] - grid.offset_hz) / grid.spacing_hz
    return signal / (1 + (lag * spread) ** 2) + noise * np.eye(len(grid))


class BlockPrior(NamedTuple):
    """Per link: an index into SPREADS, each block's signal power, and the noise that suits all tones best.

    `cost` is the negative log-likelihood of one snapshot, on the blocks that were judged.
    """

    spread: Array
    signal: Array
    noise: Array
    cost: Array


@dataclass(frozen=True, eq=False)
class Blocks:
    """Blocks overlap by a quarter, so that no tone is only ever at the edge of one. Short ones are padded.

    `tones` and `held` are (blocks, length). `home` is each tone's place in the flattened blocks, where it is most
    central. The kernel's `values` and `vectors` are (spreads, layouts, …), and `layout` says which is each block's. P
    is a block's inverse covariance.
    """

    tones: Array
    held: Array
    home: Array
    layout: Array
    values: Array
    vectors: Array

    def gathered(self, cfr: Array) -> Array:
        """(links, snapshots, tones) as (links, blocks, 2 × snapshots, length): the real parts, then the imaginary."""
        parts = np.concatenate([cfr.real, cfr.imag], 1, dtype=np.float32).take(self.tones, 2)
        return (parts if self.held.all() else parts * self.held).transpose(0, 2, 1, 3)

    def prior_for(self, centred: Array) -> BlockPrior:
        """`centred` is (links, snapshots, tones)."""
        parts, snapshots = self.gathered(centred[:, :FEW_SNAPSHOTS]), min(centred.shape[1], FEW_SNAPSHOTS)
        level = np.vecdot(parts, parts).sum(2) / (self.held.sum(1) * snapshots)
        judged = np.arange(0, len(self.tones), -(-len(self.tones) // BLOCKS_JUDGED))
        cost = np.empty((len(centred), len(judged), len(SPREADS), len(BLOCK_NOISES)))
        for layout in set(self.layout[judged].tolist()):
            blocks = judged[same := self.layout[judged] == layout]
            cost[:, same] = self._costs(layout, parts[:, blocks], level[:, blocks])
        total = cost.sum(1).reshape(len(centred), -1)
        spread, noise = np.divmod(total.argmin(1), len(BLOCK_NOISES))
        return BlockPrior(spread, level, BLOCK_NOISES[noise], total.min(1))

    def _costs(self, layout: int, parts: Array, level: Array) -> Array:
        """For blocks of one layout: the negative log-likelihood of a snapshot, as (links, blocks, spreads, noises)."""
        (inverse, log_det), (signal, ratio) = self._evenly, rounded(level.reshape(-1, 1), BLOCK_NOISES)
        seen = np.square(parts.reshape(-1, parts.shape[3]) @ self.vectors[:, layout])
        seen = seen.reshape(len(SPREADS), -1, *parts.shape[2:]).sum(2)
        table = seen @ inverse[:, layout] / (parts.shape[2] / 2 * signal) + log_det[:, layout, None]
        table += self.held[self.layout == layout][0].sum() * np.log(signal)
        chosen = table[:, np.arange(len(ratio))[:, None], ratio]
        return chosen.swapaxes(0, 1).reshape(*level.shape, len(SPREADS), len(BLOCK_NOISES))

    @cached_property
    def _evenly(self) -> tuple[Array, Array]:
        """For a signal of 1 and each of the RATIOS of noise: P's eigenvalues, and the covariance's log-determinant."""
        variance = self.values[..., None] + RATIOS
        held = self.held[np.unique(self.layout, return_index=True)[1], ::-1, None]
        return (1 / variance).astype(np.float32), (np.log(variance) * held).sum(2)

    def solved(self, prior: BlockPrior, centred: Array, noise: Array) -> tuple[Array, Array]:
        """Py as (links, snapshots, tones), and P's diagonal, from each tone's home block. `noise` is (links, tones)."""
        parts, noise = self.gathered(centred), noise[:, self.tones]
        solved, diagonal = np.empty(parts.shape, np.float32), np.empty(noise.shape)
        for at, (spread, layout, uneven) in alike(prior.spread[:, None], self.layout, (noise != noise[..., :1]).any(2)):
            variance = self.values[spread, layout] * prior.signal[at][:, None]
            solve = _solved_unevenly if uneven else _solved_evenly
            solved[at], diagonal[at] = solve(self.vectors[spread, layout], variance, noise[at], parts[at])
        solved = solved.transpose(0, 2, 1, 3).reshape(len(centred), 2, centred.shape[1], -1).take(self.home, 3)
        joined = np.empty(centred.shape, np.complex64)
        joined.real, joined.imag = solved[:, 0], solved[:, 1]
        return joined, diagonal.reshape(len(centred), -1).take(self.home, 1)

    def evidence(self, prior: BlockPrior, centred: Array, noise: Array) -> float:
        """The log-likelihood of one link."""
        parts, noise = self.gathered(centred[None])[0], noise[self.tones]
        misfit, log_det = 0.0, np.log(noise)[self.held].sum()
        for (blocks,), (layout, uneven) in alike(self.layout, (noise != noise[:, :1]).any(1)):
            vectors, own = self.vectors[prior.spread, layout], noise[blocks]
            variance = self.values[prior.spread, layout] * prior.signal[blocks, None]
            solve = _solved_unevenly if uneven else _solved_evenly
            misfit += np.vdot(parts[blocks], solve(vectors, variance, own, parts[blocks])[0])
            if uneven:
                root = _root(vectors, variance, own)
                log_det += np.linalg.slogdet(root.mT @ (root / own[..., None]) + np.eye(root.shape[2]))[1].sum()
            else:
                log_det += np.log1p(variance / own).sum()
        return float(-misfit - len(centred) * log_det)

    def precision(self, spread: int, layout: int, ratio: int) -> Array:
        """P for a signal of 1, and an even noise that is one of the RATIOS."""
        vectors = self.vectors[spread, layout]
        return (vectors * self._evenly[0][spread, layout, :, ratio]) @ vectors.T


def rounded(signal: Array, noise: Array) -> tuple[Array, Array]:
    """The nearest signal power that leaves each of the BLOCK_NOISES one of the RATIOS; and for this `noise`, which."""
    signal = np.fmax(
        np.fmin(signal, BLOCK_NOISES[0] / RATIOS[0]), BLOCK_NOISES[-1] / RATIOS[-1]
    )  # an overflow may have left NaN
    signal = 2 ** (np.rint(2 * np.log2(signal, dtype=float)) / 2)
    return signal, np.rint(2 * np.log2(noise / signal / RATIOS[0])).astype(int)


def alike(*labels: Array) -> Iterator[tuple[tuple[Array, ...], list[int]]]:
    """For arrays of whole numbers that broadcast: the places of each combination, and that combination."""
    sizes = [int(label.max()) + 1 for label in labels]
    code = np.ravel_multi_index(labels, sizes)
    for each in sorted(set(code.ravel().tolist())):
        yield np.nonzero(code == each), [int(part) for part in np.unravel_index(each, sizes)]


def _solved_evenly(vectors: Array, variance: Array, noise: Array, parts: Array) -> tuple[Array, Array]:
    """The kernel's eigenvectors do the work. Arrays are (blocks, …, length)."""
    inverse = (1 / (variance + noise[:, :1])).astype(np.float32)
    seen = (parts.reshape(-1, len(vectors)) @ vectors).reshape(parts.shape) * inverse[:, None]
    return (seen.reshape(-1, len(vectors)) @ vectors.T).reshape(parts.shape), inverse @ np.square(vectors).T


def _solved_unevenly(vectors: Array, variance: Array, noise: Array, parts: Array) -> tuple[Array, Array]:
    """Woodbury's identity, through a root of the kernel."""
    root = _root(vectors, variance, noise)
    scaled = root / noise[..., None]
    gain = scaled @ np.linalg.inv(root.mT @ scaled + np.eye(root.shape[2]))
    return parts / noise[:, None] - parts @ gain @ scaled.mT, 1 / noise - np.vecdot(gain, scaled)


def _root(vectors: Array, variance: Array, noise: Array) -> Array:
    """Each block's kernel as (length, rank), from the eigenvectors that reach a hundredth of its least noise."""
    variance = variance * (variance > noise.min(1, keepdims=True) / 100)
    return vectors[:, (used := variance.any(0))] * np.sqrt(variance[:, None, used])


def bulk_delay_removal(grid: Grid, cfr: Array, known: Array | None = None) -> Array:
    """The factors that bring each row of tones to a median power of 1 and a mean delay of 0. Each tone has a vote.

    Those that are not `known` must be zero. The factors are in single precision, so the response must be of a size that
    suits it.
    """
    (neighbours, steps), cfr = _steps(grid), cfr.astype(np.complex64, copy=False)
    size = np.maximum(np.abs(cfr), 1e-30)
    unit = cfr * (1 / size)
    turn = np.angle(np.vecdot(unit[..., :-1] * neighbours, unit[..., 1:]))
    cycles = turn[..., None] * steps
    cycles -= np.rint(cycles)
    usual = quantile(size, 0.5) if known is None else np.nanmedian(np.where(known, size, np.nan), -1)
    return phasor(np.float32(2 * np.pi) * cycles.astype(np.float32), 1 / usual[..., None])


@lru_cache(maxsize=8)
def _steps(grid: Grid) -> tuple[Array, Array]:
    """Which tones have a next one a step away; and the cycles that undo a turn of one radian a step."""
    neighbours = np.abs(np.diff(grid.frequency_hz) / grid.spacing_hz - 1) < 0.2
    return neighbours.astype(np.complex64), grid.offset_hz / (-2 * np.pi * grid.spacing_hz)


def roughness(frequency_hz: Array, cfr: Array) -> Array:
    """How badly each of (trials, snapshots, tones) follows from itself, gaps and all, as a negative log-likelihood."""
    grid, cfr = _one_band((frequency_hz - frequency_hz[0]).tobytes()), cfr[:, :FEW_SNAPSHOTS]
    cfr = cfr / np.abs(cfr).max()
    return blocks_of(grid).prior_for(cfr * bulk_delay_removal(grid, cfr)).cost * cfr.shape[1]


@lru_cache(maxsize=8)
def _one_band(axis: bytes) -> Grid:
    frequency_hz = np.frombuffer(axis)
    return Grid.in_bands(frequency_hz, [slice(0, len(frequency_hz))])


@lru_cache(maxsize=8)
def blocks_of(grid: Grid) -> Blocks:
    bounds = []
    for channel in grid.channels:
        count = channel.stop - channel.start
        size = count if count < 1.5 * BLOCK_TONES else BLOCK_TONES
        starts = np.linspace(channel.start, channel.stop - size, 1 + -(-(count - size) * 4 // (3 * BLOCK_TONES)))
        bounds += [(start, size) for start in starts.round().astype(int)]
    first, size = np.array(bounds).T[..., None]
    along = np.arange(size.max())
    held, tones = along < size, first + np.minimum(along, size - 1)
    depth = np.minimum(along, size - 1 - along).ravel()
    order = np.lexsort([depth, tones.ravel()])
    home = order[np.searchsorted(tones.ravel()[order], np.arange(len(grid)), "right") - 1]

    steps = np.where(held, (grid.frequency_hz[tones] - grid.frequency_hz[first]) / grid.spacing_hz, -1)
    kinds: dict[bytes, int] = {}
    layout = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in (20 * steps).round()])
    steps = steps[np.unique(layout, return_index=True)[1]]
    lag, both = 2 * np.pi * (steps[:, :, None] - steps[:, None]), (steps[:, :, None] >= 0) & (steps[:, None] >= 0)
    kernel = both / (1 + (lag * SPREADS[:, None, None, None]) ** 2)
    # Padding gets a negative eigenvalue, so that it is not mixed with the tones' smallest.
    values, vectors = np.linalg.eigh(kernel - np.eye(len(along)) * (steps < 0)[:, None])
    return Blocks(tones, held, home, layout, values.clip(0).astype(np.float32), vectors.astype(np.float32))
