"""Where in a block of tones a jump in phase is likeliest.

Turning the tones after some place changes the misfit yᴴPy only through the cross term c = Σ conj(yᵢ)·Pᵢⱼ·yⱼ, over the
tones i up to that place and j after it. The best turn gains 2·(|c| + Re c).
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.kernels.blocks import (
    LEAST_NOISE,
    SPREADS,
    BlockPrior,
    Blocks,
    alike,
    block_covariance,
    rounded,
)
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.working.together import batched

# The log-likelihood by which a jump must beat the weights that it replaces.
JUMP_COST = 14.0


def plain_jump_place(grid: Grid, centred: Array, prior: BlockPrior) -> tuple[int, complex]:
    """The place and the cross term that `jump_place` finds in one snapshot of one block, if it has a jump."""
    precision = np.linalg.inv(block_covariance(grid, SPREADS[int(prior.spread)], prior.signal[0], prior.noise))
    cross = np.array([centred[:at].conj() @ precision[:at, at:] @ centred[at:] for at in range(1, len(grid))])
    return (at := int((np.abs(cross) + cross.real).argmax())), cross[at]


def jump_place(
    grid: Grid, blocks: Blocks, centred: Array, prior: BlockPrior, tried: Array
) -> tuple[int, int, Array] | None:
    """The block, the place and each snapshot's cross term; none unless that gains more than weighing down any tone."""
    return _jump_places(blocks, 1 / len(grid.bands), len(centred), (centred, prior, tried))


@batched()
def _jump_places(
    blocks: Blocks, band_share: float, _: int, items: list[tuple[Array, BlockPrior, Array]]
) -> list[tuple[int, int, Array] | None]:
    """Arrays are (links, blocks, snapshots, places)."""
    centred, priors, tried = zip(*items, strict=True)
    prior = BlockPrior(*map(np.array, zip(*priors, strict=True)))
    cross, missed, misfit = crossing(blocks, prior, np.array(centred, np.complex64))
    untried, real, imaginary = ~np.array(tried)[:, blocks.tones], cross[:, :, 0], cross[:, :, 1]
    # All snapshots were brought to one level, which has left the weak ones noisier than P says.
    quieter = np.minimum(misfit.mean(1, keepdims=True) / misfit, 1)[:, None, :, None]
    size = np.sqrt(real * real + imaginary * imaginary)
    gains = 2 * (size + real)
    # A jump that changes the link by less than the least flaw is not worth undoing.
    changed = (gains / np.maximum(size, 1e-9)).mean(2) * band_share / 2
    gain = ((gains * quieter).max(2) * (changed > LEAST_NOISE))[..., :-1] * untried[..., 1:]
    gain = (gain * (gain > ((missed * quieter).max(2) * untried).max(2, keepdims=True))).reshape(len(items), -1)
    places = zip(gain.max(1), *np.divmod(gain.argmax(1), untried.shape[2] - 1), real, imaginary, strict=True)
    return [
        (block, at, re[block, :, at] + 1j * im[block, :, at]) if best >= JUMP_COST else None
        for best, block, at, re, im in places
    ]


class Crossing(NamedTuple):
    """`cross` is the cross term at each place, with an axis for its two parts.

    `missed` is what weighing down each tone would gain, and `misfit` is (links, snapshots).
    """

    cross: Array
    missed: Array
    misfit: Array


def crossing(blocks: Blocks, prior: BlockPrior, centred: Array) -> Crossing:
    """With even weights. `centred` is (links, snapshots, tones)."""
    (signal, ratio), length = rounded(prior.signal, prior.noise[:, None]), blocks.tones.shape[1]
    parts = blocks.gathered(centred).reshape(*signal.shape, 2, -1, length)
    cross, missed = np.empty(parts.shape, np.float32), np.empty(parts[:, :, 0].shape, np.float32)
    misfit, upper = np.empty(missed.shape[:3], np.float32), np.tri(length, dtype=np.float32).T

    def times(rows: Array, matrix: Array) -> Array:
        return (rows.reshape(-1, length) @ matrix).reshape(rows.shape)

    for at, kind in alike(prior.spread[:, None], blocks.layout, ratio):
        precision, scale = blocks.precision(*kind), signal[at].astype(np.float32)[:, None, None] ** -0.5
        own = np.multiply(parts[at].swapaxes(0, 1), scale, order="C")
        solved, skewed = times(own, precision), times(own, precision * (upper.T - upper))
        # From one place to the next, the cross term changes by these.
        steps = np.array([own[0] * skewed[0] + own[1] * skewed[1], own[0] * solved[1] - own[1] * solved[0]])
        cross[at] = times(steps, upper).swapaxes(0, 1)
        missed[at], misfit[at] = np.square(solved).sum(0) / precision.diagonal(), np.vecdot(own, solved).sum(0)
    return Crossing(cross, missed, misfit.sum(1))
