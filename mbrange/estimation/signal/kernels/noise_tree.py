"""Each tone's likeliest rung on a ladder of noise levels, where neighbours tend to share theirs.

The tones are the leaves of a binary tree, in which a node pays a cost to take another rung than its parent.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.kernels.blocks import LEAST_NOISE
from mbrange.estimation.signal.profile import quantile
from mbrange.estimation.signal.snapshot_counts import effective_count
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.working.together import batched

# D is the link's usual noise times one of these: steps of 9 dB.
LADDER = 8.0 ** np.arange(-2, 7)
# The log-likelihood that each tone pays for a D that is not the usual one. Echoes that the model lacks come and go
# by a few decibels, and this keeps them from counting as flaws.
ODDITY = 1.0


class Misses(NamedTuple):
    """Per tone: the mean power of Py, P's diagonal, the noise that P was made with, and how that noise grows.

    The ladder stands on the `usual` noise, and each change of rung has this `cost` in log-likelihood.
    """

    missed: Array
    diagonal: Array
    assumed: Array
    growth: Array
    usual: float
    cost: float


def plain_rungs(misses: Misses, snapshots: int) -> list[int]:
    """What `rungs_of` finds in one channel, whose tones number a power of two."""
    noise = np.maximum(misses.usual * LADDER[:, None], LEAST_NOISE) * misses.growth
    variance = np.maximum(1 / misses.diagonal - misses.assumed, 0) + noise
    costs = misses.missed / misses.diagonal**2 / variance + np.log(variance) + ODDITY * (LADDER[:, None] != 1)

    def under(parent: int, choices: list[tuple[float, list[int]]]) -> tuple[float, list[int]]:
        return min((paid + misses.cost * (rung != parent), own) for rung, (paid, own) in enumerate(choices))

    def choices(table: Array) -> list[tuple[float, list[int]]]:
        """For each rung of a node: the least cost of its (rungs, tones), and their rungs."""
        if table.shape[1] == 1:
            return [(paid, [rung]) for rung, paid in enumerate(table[:, 0])]
        left, right = map(choices, np.hsplit(table, 2))
        halves = [(under(rung, left), under(rung, right)) for rung in range(len(LADDER))]
        return [(one[0] + other[0], one[1] + other[1]) for one, other in halves]

    return min(choices(effective_count(snapshots) * costs))[1]


def rungs_of(grid: Grid | None, misses: Misses, snapshots: int) -> tuple[Array, int]:
    """Each tone's rung, and how many changes that takes. On a `grid`, the same place in all channels has a tree too."""
    return _rungs_of(grid, len(misses.missed), snapshots, misses)


@batched()
def _rungs_of(grid: Grid | None, _: int, snapshots: int, items: list[Misses]) -> list[tuple[Array, int]]:
    """Tables are (links, rungs, tones)."""
    missed, diagonal, assumed, growth, usual, cost = (np.array(each, np.float32) for each in zip(*items, strict=True))
    missed, unsure = missed / diagonal**2, np.maximum(1 / diagonal - assumed, 0)
    levels = np.maximum(usual[:, None] * LADDER.astype(np.float32), LEAST_NOISE)
    variance = unsure[:, None] + levels[..., None] * growth[:, None]
    table = missed[:, None] / variance + np.log(variance) + np.float32(ODDITY) * (LADDER != 1)[:, None]
    table = (table.min(1, keepdims=True) - table) * effective_count(snapshots)
    rung, changes = _rungs(grid, table, cost[:, None, None])
    return list(zip(rung, changes.tolist(), strict=True))


def _rungs(grid: Grid | None, table: Array, cost: Array) -> tuple[Array, Array]:
    own, changes = _on_a_tree(table, cost)
    if grid is None or len(grid.channels) == 1:
        return own, changes
    tones, place = _places(grid)
    # A tone that is noisy for a reason of its own has little to say against the same place in other channels.
    if changes.any():
        noisy, best = own > quantile(own, 0.25)[:, None], np.take_along_axis(table, own[:, None], 1)
        table = np.where(noisy[:, None], np.maximum(table, best - cost / 2), table)
    padded = np.concatenate([table, np.zeros_like(table[..., :1])], 2)
    shared, more = _on_a_tree(padded.take(tones, 2).sum(2), cost)
    return np.where(shared[:, place] > shared.min(1)[:, None], np.maximum(own, shared[:, place]), own), changes + more


def _on_a_tree(table: Array, cost: Array) -> tuple[Array, Array]:
    """Viterbi's method on the tree over the last axis."""
    links, rungs, count = table.shape
    layer, layers = np.zeros((links, rungs, 1 << (count - 1).bit_length()), np.float32), []
    layer[..., :count] = table
    while layer.shape[2] > 1:
        layers.append((layer, floor := layer.max(1, keepdims=True) - cost))
        free = np.maximum(layer, floor)
        layer = free[..., ::2] + free[..., 1::2]
    rung, changes = layer.argmax(1), np.zeros(links, int)
    if (layer.max((1, 2)) < table.sum(2).max(1) * (1 - 1e-5) + 1e-2).all():  # one rung for all is as good
        return rung.repeat(count, 1), changes
    for layer, floor in reversed(layers):
        rung = rung.repeat(2, 1)
        link, at = np.nonzero(floor[:, 0] > layer[np.arange(links)[:, None], rung, np.arange(rung.shape[1])])
        if len(link):
            rung[link, at] = layer[link, :, at].argmax(1)
            changes += np.bincount(link, minlength=links)
    return rung[:, :count], changes


@lru_cache(maxsize=16)
def _places(grid: Grid) -> tuple[Array, Array]:
    """The tones at each place in a channel, as (channels, places) padded with −1; and each tone's place."""
    offset_hz = np.concatenate([hz - (hz[0] + hz[-1]) / 2 for run in grid.channels for hz in [grid.frequency_hz[run]]])
    _, place, counts = np.unique(np.floor(offset_hz / grid.spacing_hz + 0.25), return_inverse=True, return_counts=True)
    tones = np.full((len(counts), counts.max()), -1)
    tones[np.arange(counts.max()) < counts[:, None]] = np.argsort(place, kind="stable")
    return tones.T.copy(), place
