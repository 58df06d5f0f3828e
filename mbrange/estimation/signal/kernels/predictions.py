"""How far its neighbours miss each tone: by (Py)ᵢ/Pᵢᵢ, where P is the inverse covariance of its block."""

from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mbrange.estimation.signal.kernels.blocks import BLOCK_NOISES, SPREADS, BlockPrior, Blocks, block_covariance
from mbrange.estimation.signal.profile import quantile
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import power
from mbrange.model.working.together import batched

M = TypeVar("M")


class Prediction(NamedTuple, Generic[M]):
    """Py as (snapshots, tones) and P's diagonal, for the `noise` D; and whatever else the `model` must remember."""

    solved: Array
    diagonal: Array
    noise: Array
    model: M

    @property
    def excess(self) -> Array:
        """Each tone's noise beyond the usual."""
        return np.maximum(self.noise - quantile(self.noise, 0.25), 0)


def plain_prediction(grid: Grid, centred: Array, noise: Array | None) -> Prediction[tuple[float, float]]:
    """What `prediction_of` finds for one block. It remembers the likeliest spread, and that one's cost."""
    signal = power(centred).mean()

    def cost(spread: float, even_noise: float) -> float:
        covariance = block_covariance(grid, spread, signal, even_noise)
        misfit = np.vdot(centred.T, np.linalg.solve(covariance, centred.T)).real
        return float(misfit / len(centred) + np.linalg.slogdet(covariance)[1])

    least, spread, even_noise = min((cost(*each), *each) for each in product(SPREADS, BLOCK_NOISES))
    noise = np.full(len(grid), even_noise) if noise is None else noise
    precision = np.linalg.inv(block_covariance(grid, spread, signal, noise))
    return Prediction(centred @ precision, precision.diagonal(), noise, (spread, least))


def prediction_of(
    blocks: Blocks, centred: Array, filled: Array, noise: Array | None, growth: Array
) -> Prediction[BlockPrior]:
    """The prior is chosen on a few `filled` snapshots. Each tone's `noise` has its `growth`; with none, it is even."""
    return _predictions(blocks, len(centred), noise is None, (centred, filled, noise, growth))


@batched()
def _predictions(blocks: Blocks, _: int, even: bool, items: list[tuple[Array, ...]]) -> list[Prediction[BlockPrior]]:
    centred, filled, noises, growth = zip(*items, strict=True)
    prior = blocks.prior_for(np.array(filled, np.complex64))
    noise = prior.noise[:, None].repeat(len(blocks.home), 1) if even else np.array(noises)
    solved, diagonal = blocks.solved(prior, np.array(centred, np.complex64), noise if even else noise * growth)
    return list(map(Prediction, solved, diagonal, noise, map(BlockPrior, *prior)))
