"""How far each tone can be trusted, learned from the link itself.

Within a run of tones the channel is a Gaussian process, whose paths spread round their mean delay. `tone_noise` learns
each tone's noise D from that. Noisy tones are weighed down and not repaired, so a doubt that was not needed costs only
what those tones knew.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbrange.estimation.preparation.grid import Grid, grid_of
from mbrange.estimation.preparation.profile import FEW_SNAPSHOTS, WITNESSES, quantile
from mbrange.estimation.preparation.runs import Prior, Runs, runs_of
from mbrange.estimation.preparation.tone_noise import Prediction, learned_noise
from mbrange.model.link import Array
from mbrange.model.together import Work, batched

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

    def spare(self, tones: slice) -> bool:
        return self.trust is None or self.trust[tones].min() == 1

    @cached_property
    def evidence(self) -> float:
        fit = self.runs.evidence(self.last, self.slow, self.variance)
        return float(fit * min(WITNESSES / len(self.slow), 1) - self.cost)


async def doubts_of(grid: Grid, slow: Array, passes: int) -> Doubts:
    """`slow` is (snapshots, tones), as `runs.slowing` makes it."""
    runs, tones = runs_of(grid), slow.shape[1]
    # Each side's noise is multiplied by the other side, so a two-way product is noisier where it is stronger.
    growth = np.maximum(np.abs(slow).mean(0), 1) if passes == 2 else np.ones(tones)

    def filled(found: Prediction[Prior], rows: slice) -> Array:
        return slow[rows] - found.solved[rows] * (growth * found.excess)

    def predicted(before: Prediction[Prior], noise: Array) -> Work[Prediction[Prior]]:
        return _predictions(runs, len(slow), False, (slow, filled(before, slice(FEW_SNAPSHOTS)), noise, growth))

    first = await _predictions(runs, len(slow), True, (slow, slow[:FEW_SNAPSHOTS], growth, growth))
    last, cost = await learned_noise(first, predicted, growth, grid)
    if last is first:
        return Doubts(runs, slow, first.noise, slow, cost, first.model, first.model, first.noise)
    return Doubts(runs, slow, last.noise, filled(last, slice(None)), cost, first.model, last.model, last.noise * growth)


@batched()
def _predictions(runs: Runs, _: int, even: bool, items: list[tuple[Array, ...]]) -> list[Prediction[Prior]]:
    """Each item is a link; a few snapshots with doubted tones filled in; and, unless it is `even`, D and its growth."""
    slow, filled, noises, growth = zip(*items, strict=True)
    prior = runs.prior_for(np.array(filled, np.complex64))
    noise = prior.noise[:, None].repeat(len(runs.home), 1) if even else np.array(noises)
    solved, diagonal = runs.solved(prior, np.array(slow, np.complex64), noise if even else noise * growth)
    return list(map(Prediction, solved, diagonal, noise, map(Prior, *prior)))
