"""How far each tone can be trusted, learned from the link itself.

    tone i = the channel + noise of variance Dᵢ

Within a run of tones the channel is a Gaussian process, whose paths spread round their mean delay. With P the inverse
covariance, the other tones miss tone i by (Py)ᵢ/Pᵢᵢ, and that says what Dᵢ is. Neighbours tend to share their D, and so
does the same place in other channels. A notch, a spur, an interferer and a noisy edge are all tones with a large D.
They are weighed down and not repaired, so a doubt that was not needed costs only what those tones knew.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid, grid_of
from mbrange.estimation.preparation.profile import FEW_SNAPSHOTS, WITNESSES, quantile
from mbrange.estimation.preparation.runs import LEAST_NOISE, Prior, Runs, runs_of
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import power

# D is the link's usual noise times one of these: steps of 9 dB.
LADDER = 8.0 ** np.arange(-2, 7)
# The log-likelihood that each tone pays for a D that is not the usual one. Echoes that the model lacks come and go
# by a few decibels, and this keeps them from counting as flaws.
ODDITY = 1.0
# A change of D pays the log of how rare changes are, and one of these margins in each round. Flaws hide each other,
# so the early rounds doubt freely, and the later ones acquit.
MARGINS = (0, -2, -2, -1, 0, 2, 4, 4)
# Doubts are slight if no tone is left with less than this trust, and no more than this share of all is lost.
SLIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Trusted:
    """A link's (snapshots, tones) response, with a weight of at most 1 for each tone; none if all are trusted alike.

    `filled` has the doubted tones moved towards what their neighbours say, for the steps that cannot weigh tones.
    `stepped` says that the phase had a step which nothing explains.
    """

    grid: Grid
    cfr: Array
    trust: Array | None
    filled: Array
    stepped: bool = False

    @property
    def weighted(self) -> Array:
        """The response with even noise."""
        return self.cfr if self.trust is None else self.cfr * self.trust

    @property
    def fillable(self) -> bool:
        """Whether the filled tones will do in place of weights, so that the link can share matrices with others.

        Among many channels a slight flaw counts for little, and matrices of the link's own would cost most.
        """
        many = len(self.grid.channels) * SLIGHT > 1
        return many and self.trust is not None and self.trust.min() > SLIGHT > 1 - np.mean(self.trust**2)

    @staticmethod
    def wholly(frequency_hz: Array, cfr: Array) -> "Trusted":
        return Trusted(grid_of(frequency_hz), cfr, None, cfr)


@dataclass(frozen=True, eq=False)
class Doubts:
    """What was learned of `slow`. `noise` is D, and `cost` what its changes have paid in log-likelihood.

    `first` is the prior that suited it with no tone doubted, and `last` the one that goes with `variance`, which is D
    as it grows in a product.
    """

    runs: Runs
    slow: Array
    noise: Array
    filled: Array
    cost: float
    first: Prior
    last: Prior
    variance: Array

    @cached_property
    def trust(self) -> Array | None:
        """The weights that make the noise even."""
        trust = np.minimum(quantile(self.noise, 0.25) / self.noise, 1) ** 0.5
        return trust if trust.min() < 1 else None

    @cached_property
    def evidence(self) -> float:
        fit = self.runs.evidence(self.last, self.slow, self.variance)
        return float(fit * min(WITNESSES / len(self.slow), 1) - self.cost)


class _Prediction(NamedTuple):
    """Of one link: the prior that suits it, Py and P's diagonal."""

    prior: Prior
    solved: Array
    diagonal: Array


async def doubts_of(grid: Grid, slow: Array, passes: int) -> Doubts:
    """`slow` is (snapshots, tones), as `runs.slowing` makes it."""
    runs, tones = runs_of(grid), slow.shape[1]
    # Each side's noise is multiplied by the other side, so a two-way product is noisier where it is stronger.
    growth = np.maximum(np.abs(slow).mean(0), 1) if passes == 2 else np.ones(tones)
    first = found = await _predictions(runs, len(slow), True, (slow, slow, growth))
    even = noise = np.full(tones, usual := float(first.prior.noise))
    rung, changes, missed = np.zeros(tones, int), 0, power(found.solved).mean(0)
    for margin in MARGINS:
        cost, assumed = max(math.log(tones / (1 + changes)) + margin, 1), noise * growth if changes else noise
        before, item = rung, (missed, found.diagonal, assumed, growth, usual, cost)
        rung, changes = await _rungs_of(grid, len(slow), item)
        if not changes:
            return Doubts(runs, slow, np.full(tones, usual), slow, 0, first.prior, first.prior, even)
        if (rung == before).all() and math.isclose(
            max(usual * LADDER[rung.min()], LEAST_NOISE), noise.min(), rel_tol=0.1
        ):
            continue  # only the margin has changed
        filled = _filled(slow[:FEW_SNAPSHOTS], found.solved[:FEW_SNAPSHOTS], noise, growth)
        noise = np.maximum(usual * LADDER[rung], LEAST_NOISE)
        found = await _predictions(runs, len(slow), False, (slow, filled, noise * growth))
        missed, quiet = power(found.solved).mean(0), noise <= (usual := float(quantile(noise, 0.25)))
        usual = max(usual * (missed @ quiet) / (found.diagonal @ quiet), LEAST_NOISE)
    filled = _filled(slow, found.solved, noise, growth)
    return Doubts(runs, slow, noise, filled, cost * changes, first.prior, found.prior, noise * growth)


def _filled(slow: Array, solved: Array, noise: Array, growth: Array) -> Array:
    """Less what each tone's noise beyond the usual has most likely added."""
    return slow - solved * (growth * np.maximum(noise - quantile(noise, 0.25), 0))


@batched()
def _predictions(runs: Runs, _: int, even: bool, items: list[tuple[Array, Array, Array]]) -> list[_Prediction]:
    """Each item is a link, the same with its doubted tones filled in, and its tones' noise unless that is `even`."""
    slow, filled, noise = zip(*items, strict=True)
    prior = runs.prior_for(np.array([each[:FEW_SNAPSHOTS] for each in filled], np.complex64))
    variance = prior.noise[:, None].repeat(len(runs.home), 1) if even else np.array(noise)
    return list(map(_Prediction, map(Prior, *prior), *runs.solved(prior, np.array(slow, np.complex64), variance)))


@batched()
def _rungs_of(grid: Grid, snapshots: int, items: list[tuple[Array, ...]]) -> list[tuple[Array, int]]:
    """Per link: each tone's likeliest rung, and how many changes that takes. Tables are (links, rungs, tones).

    An item starts with the mean power of Py, the diagonal of P, and the noise that P was made with.
    """
    missed, diagonal, assumed, growth, usual, cost = map(np.array, zip(*items, strict=True))
    missed, unsure = missed / diagonal**2, np.maximum(1 / diagonal - assumed, 0)
    levels = np.maximum(usual[:, None] * LADDER, LEAST_NOISE)
    variance = unsure[:, None] + levels[..., None] * growth[:, None]
    table = -min(snapshots, WITNESSES) * (
        missed[:, None] / variance + np.log(variance) + ODDITY * (LADDER != 1)[:, None]
    )
    rung, changes = _rungs(grid, table, cost[:, None, None])
    return list(zip(rung, changes.tolist(), strict=True))


def _rungs(grid: Grid, table: Array, cost: Array) -> tuple[Array, Array]:
    own, changes = _on_a_tree(table, cost)
    if len(grid.channels) == 1:
        return own, changes
    order, starts, place = _places(grid)
    # A tone that is doubted for a reason of its own has little to say against the same place in other channels.
    doubted, best = own > quantile(own, 0.25)[:, None], np.take_along_axis(table, own[:, None], 1)
    lenient = np.where(doubted[:, None], np.maximum(table, best - cost / 2), table)
    shared, more = _on_a_tree(np.add.reduceat(lenient[..., order], starts, 2), cost)
    return np.where(shared[:, place] > shared.min(1)[:, None], np.maximum(own, shared[:, place]), own), changes + more


def _on_a_tree(table: Array, cost: Array) -> tuple[Array, Array]:
    """Viterbi's method on a binary tree over the last axis, in which a node pays `cost` to differ from its parent."""
    count = table.shape[2]
    layers = [np.zeros((*table.shape[:2], 1 << (count - 1).bit_length()))]
    layers[0][..., :count] = table
    while layers[-1].shape[2] > 1:
        free = np.maximum(layers[-1], layers[-1].max(1, keepdims=True) - cost)
        layers.append(free[..., ::2] + free[..., 1::2])
    rung, changes = layers[-1].argmax(1), np.zeros(len(table), int)
    rungs = rung.repeat(count, 1)
    if len(uneven := np.flatnonzero(layers[-1].max((1, 2)) >= table.sum(2).max(1) + 1e-3)):
        rung = rung[uneven]
        for layer in (each[uneven] for each in layers[-2::-1]):
            rung = rung.repeat(2, 1)
            differs = layer.max(1) - cost[uneven, 0] > np.take_along_axis(layer, rung[:, None], 1)[:, 0]
            rung = np.where(differs, layer.argmax(1), rung)
            changes[uneven] += differs.sum(1)
        rungs[uneven] = rung[:, :count]
    return rungs, changes


@lru_cache(maxsize=16)
def _places(grid: Grid) -> tuple[Array, Array, Array]:
    """The tones sorted by their distance from their channel's centre; where each distance starts; each tone's."""
    offset_hz = np.concatenate([hz - (hz[0] + hz[-1]) / 2 for run in grid.channels for hz in [grid.frequency_hz[run]]])
    place = np.unique(np.floor(offset_hz / grid.spacing_hz + 0.25), return_inverse=True)[1]
    order = np.argsort(place, kind="stable")
    return order, np.searchsorted(place[order], np.arange(place.max() + 1)), place
