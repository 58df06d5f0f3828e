"""A weight for each tone, learned from the link itself.

Within a block of tones the channel is a Gaussian process, whose paths spread round their mean delay. `tone_noise`
learns each tone's noise D from that. Noisy tones are weighed down and not repaired, so a low weight that was not needed
costs only what those tones knew.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mbrange.estimation.signal.kernels.blocks import BlockPrior, Blocks, blocks_of
from mbrange.estimation.signal.kernels.predictions import Prediction, prediction_of
from mbrange.estimation.signal.profile import quantile
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS, effective_count
from mbrange.estimation.signal.weights.tone_noise import learned_noise
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array

# Weights are near 1 if none is less than this, and no more than this share of all is lost.
SLIGHT_LOSS = 0.1


@dataclass(frozen=True, eq=False)
class Weighted:
    """A link's (snapshots, tones) response, with a weight of at most 1 for each tone; none if all are alike.

    `filled` has the noisy tones moved towards what their neighbours say, for the steps that cannot weigh tones.
    `jumped` says that the phase had a jump which nothing explains. `floor` is the share of the power that is known to
    be neither paths nor noise, as a gate's ripple is. `unsure_s` adds to the error bar.
    """

    grid: Grid
    cfr: Array
    weights: Array | None
    filled: Array
    jumped: bool = False
    floor: float = 0.0
    unsure_s: float = 0.0

    @property
    def fillable(self) -> bool:
        """Whether the filled tones will do in place of weights, so that the link can share matrices with others.

        Among many channels a slight flaw counts for little, and matrices of the link's own would cost most.
        """
        many = len(self.grid.channels) * SLIGHT_LOSS > 1
        return many and self.weights is not None and self.weights.min() > SLIGHT_LOSS > 1 - np.mean(self.weights**2)

    def at_most(self, weights: Array | None) -> "Weighted":
        """With no weight above these, which are known beforehand."""
        return (
            self
            if weights is None
            else replace(self, weights=np.minimum(weights, 1 if self.weights is None else self.weights))
        )

    @staticmethod
    def evenly(frequency_hz: Array, cfr: Array) -> "Weighted":
        return Weighted(grid_of(frequency_hz), cfr, None, cfr)


@dataclass(frozen=True, eq=False)
class ToneNoise:
    """What was learned of `centred`. `noise` is D, and `cost` what its changes have paid in log-likelihood.

    `first` is the prior that suited it with even weights, and `last` the one that goes with `variance`, which is D
    as it grows in a product.
    """

    blocks: Blocks
    centred: Array
    noise: Array
    filled: Array
    cost: float
    first: BlockPrior
    last: BlockPrior
    variance: Array

    @cached_property
    def weights(self) -> Array | None:
        """The weights that make the noise even."""
        weights = np.minimum(quantile(self.noise, 0.25) / self.noise, 1) ** 0.5
        return weights if weights.min() < 1 else None

    def spare(self, tones: slice) -> bool:
        return self.weights is None or self.weights[tones].min() == 1

    @cached_property
    def evidence(self) -> float:
        fit = self.blocks.evidence(self.last, self.centred, self.variance)
        return float(fit * effective_count(len(self.centred)) / len(self.centred) - self.cost)


def tone_noise_of(grid: Grid, centred: Array, passes: int) -> ToneNoise:
    """`centred` is (snapshots, tones), as `bulk_delay_removal` makes it."""
    blocks, tones = blocks_of(grid), centred.shape[1]
    # Each side's noise is multiplied by the other side, so a two-way product is noisier where it is stronger.
    growth = np.maximum(np.abs(centred).mean(0), 1) if passes == 2 else np.ones(tones)

    def filled(found: Prediction[BlockPrior], rows: slice) -> Array:
        return centred[rows] - found.solved[rows] * (growth * found.excess)

    def predicted(before: Prediction[BlockPrior], noise: Array) -> Prediction[BlockPrior]:
        return prediction_of(blocks, centred, filled(before, slice(FEW_SNAPSHOTS)), noise, growth)

    first = prediction_of(blocks, centred, centred[:FEW_SNAPSHOTS], None, growth)
    last, cost = learned_noise(first, predicted, growth, grid)
    if last is first:
        return ToneNoise(blocks, centred, first.noise, centred, cost, first.model, first.model, first.noise)
    return ToneNoise(
        blocks, centred, last.noise, filled(last, slice(None)), cost, first.model, last.model, last.noise * growth
    )
