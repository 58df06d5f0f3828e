"""Jumps in phase within a band: all its tones from some place on are turned by one angle.

A jump is a claim about half a band, and a notch or a few bad tones can imitate one. So the band is turned only where
that explains the data better than weighing down tones does, and leaves the tones beside the jump above suspicion.
An analyser's smoothing spreads a jump over many tones. Those keep their low weights, and the tones to either side must
show it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.kernels.blocks import BLOCK_TONES, bulk_delay_removal, roughness
from mbrange.estimation.signal.kernels.jump_places import JUMP_COST, crossing, jump_place
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.estimation.signal.weights.tone_weights import SLIGHT_LOSS, ToneNoise, Weighted, tone_noise_of
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import phasor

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
    """The jump that gains most with even weights, if there is one."""
    blocks, centred = noise_fit.blocks, noise_fit.centred
    if (found := jump_place(grid, blocks, centred, noise_fit.first, tried)) is None:
        return None
    block, at, cross = found
    first, tones = int(blocks.tones[block, at + 1]), np.arange(centred.shape[1])
    later = (tones >= first) & (tones < next(band.stop for band in grid.bands if first < band.stop))
    # The jump has blurred the prior that found it, so its angle is measured again once it is roughly undone.
    angle = -np.angle(-cross).astype(float)
    turned = centred * phasor(np.outer(angle, later))
    real, imaginary = crossing(blocks, blocks.prior_for(turned[None]), turned[None]).cross[0, block, ..., at]
    rest = real + 1j * imaginary
    angle -= np.angle(-rest)
    off = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    quarter_turn = 2 * np.abs(rest) * (1 - np.cos(off)) < JUMP_COST / 4
    factor = phasor(np.outer(angle - off * quarter_turn, later))
    return _Jump(factor, first, bool((quarter_turn | (np.abs(off) < SMALL_JUMP)).all()))
