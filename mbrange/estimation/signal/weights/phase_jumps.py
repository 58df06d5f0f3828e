"""Jumps in phase within a band: all its tones from some place on are turned by one angle.

A jump is a claim about half a band, and a notch or a few bad tones can imitate one. So the band is turned only where
that explains the data better than weighing down tones does, and leaves the tones beside the jump above suspicion.
An analyser's smoothing spreads a jump over many tones. Those keep their low weights, and the tones to either side must
show it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.estimation.signal.weights.blocks import (
    BLOCK_TONES,
    LEAST_NOISE,
    BlockPrior,
    Blocks,
    alike,
    bulk_delay_removal,
    roughness,
    rounded,
)
from mbrange.estimation.signal.weights.tone_weights import SLIGHT_LOSS, ToneNoise, Weighted, tone_noise_of
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import phasor
from mbrange.model.working.together import batched

# The log-likelihood by which a jump must beat the weights that it replaces.
JUMP_COST = 14.0
MOST_JUMPS = 6
# In radians. Signs and Wi-Fi's rotations turn the phase by quarter turns, and an instrument that switches range by
# less than this. A jump that is further than this from every quarter turn means separate captures.
SMALL_JUMP = 0.4
# So many tones to each side count as beside a jump. One that hides in less than thrice as many is seen as sharp.
BESIDE = 3


class _Jump(NamedTuple):
    """`factor` undoes it, as (snapshots, tones). `first` is the first tone turned."""

    factor: Array
    first: int
    explained: bool


def weighted_links(grid: Grid, cfr: Array, passes: int = 1, floor: float = 0.0) -> list[Weighted]:
    """The link with each tone's weight; and the same without its jumps in phase, if it seems to have any."""
    factor, jumped = bulk_delay_removal(grid, single := cfr.astype(np.complex64)), False
    centred = single * factor
    noise_fit = tone_noise_of(grid, centred, passes)

    def version() -> Weighted:
        filled = cfr if noise_fit.weights is None else cfr - (noise_fit.centred - noise_fit.filled) / factor
        return Weighted(grid, cfr, noise_fit.weights, filled, jumped, floor)

    versions = [version()]
    tried = np.zeros(cfr.shape[1], bool)
    for _ in range(MOST_JUMPS):
        if (jump := _likeliest_jump(grid, noise_fit, tried)) is None:
            break
        beside = slice(max(jump.first - BESIDE, 0), jump.first + BESIDE)
        turned, tried[beside] = noise_fit.centred * jump.factor, True
        # Among many snapshots, one has a slight jump by chance. It has lowered no weights, so none need be learned
        # anew.
        if noise_fit.spare(beside) and replace(noise_fit, centred=turned).evidence < noise_fit.evidence + JUMP_COST:
            break
        rival = tone_noise_of(grid, turned, passes)
        if rival.evidence > noise_fit.evidence + JUMP_COST / 2 and rival.spare(beside):
            cfr, noise_fit, jumped = cfr * jump.factor, rival, jumped or not jump.explained
            versions[1:] = [version()]
    if (
        noise_fit.weights is not None
        and (turn := _hidden_jumps(grid, noise_fit.centred, noise_fit.weights)) is not None
    ):
        cfr, noise_fit = cfr * turn, tone_noise_of(grid, noise_fit.centred * turn, passes)
        versions[1:] = [version()]
    return versions


def _hidden_jumps(grid: Grid, centred: Array, weights: Array) -> Array | None:
    """What undoes the half turns that lie within stretches of noisy tones, if there are any."""
    turn = np.ones(len(weights))
    # The ends of a spread jump look innocent, so the tones beside noisy ones are left out too.
    spoilt = np.convolve(weights < 1, np.ones(2 * BESIDE - 1), "same") > 0
    for band in grid.bands:
        kept = band.start + np.flatnonzero(~spoilt[band])
        for at in np.flatnonzero(np.diff(kept) > 3 * BESIDE) + 1:
            middle, near = (
                (kept[at - 1] + kept[at]) // 2 + 1,
                kept[max(at - BLOCK_TONES // 2, 0) : at + BLOCK_TONES // 2],
            )
            if min(at, len(kept) - at) > BESIDE and weights[kept[at - 1] : kept[at]].min() ** 2 < SLIGHT_LOSS:
                own = centred[:FEW_SNAPSHOTS, near] * turn[near]
                plain, turned = roughness(grid.frequency_hz[near], np.array([own, np.where(near < middle, own, -own)]))
                if turned + JUMP_COST < plain:
                    turn[middle : band.stop] *= -1
    return turn if turn.min() < 0 else None


def _likeliest_jump(grid: Grid, noise_fit: ToneNoise, tried: Array) -> _Jump | None:
    """The jump that gains most with even weights, if it gains more than weighing down any one tone of its block."""
    blocks, centred = noise_fit.blocks, noise_fit.centred
    if (found := _jump_places(blocks, 1 / len(grid.bands), len(centred), (centred, noise_fit.first, tried))) is None:
        return None
    block, at, cross = found
    first, tones = int(blocks.tones[block, at + 1]), np.arange(centred.shape[1])
    later = (tones >= first) & (tones < next(band.stop for band in grid.bands if first < band.stop))
    # The jump has blurred the prior that found it, so its angle is measured again once it is roughly undone.
    angle = -np.angle(-cross).astype(float)
    turned = centred * phasor(np.outer(angle, later))
    real, imaginary = _crossing(blocks, blocks.prior_for(turned[None]), turned[None]).cross[0, block, ..., at]
    rest = real + 1j * imaginary
    angle -= np.angle(-rest)
    off = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    quarter_turn = 2 * np.abs(rest) * (1 - np.cos(off)) < JUMP_COST / 4
    factor = phasor(np.outer(angle - off * quarter_turn, later))
    return _Jump(factor, first, bool((quarter_turn | (np.abs(off) < SMALL_JUMP)).all()))


@batched()
def _jump_places(
    blocks: Blocks, band_share: float, _: int, items: list[tuple[Array, BlockPrior, Array]]
) -> list[tuple[int, int, Array] | None]:
    """Per link, its jump's block and place, and the cross term there. Arrays are (links, blocks, snapshots, places)."""
    centred, priors, tried = zip(*items, strict=True)
    prior = BlockPrior(*map(np.array, zip(*priors, strict=True)))
    cross, missed, misfit = _crossing(blocks, prior, np.array(centred, np.complex64))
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


class _Crossing(NamedTuple):
    """`cross` is Σ conj(yᵢ)·Pᵢⱼ·yⱼ over the tones i up to each place and j after it, with an axis for its two parts.

    `missed` is what weighing down each tone would gain, and `misfit` is (links, snapshots).
    """

    cross: Array
    missed: Array
    misfit: Array


def _crossing(blocks: Blocks, prior: BlockPrior, centred: Array) -> _Crossing:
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
    return _Crossing(cross, missed, misfit.sum(1))
