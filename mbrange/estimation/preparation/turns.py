"""Steps in phase within a band: all its tones from some place on are turned by one angle.

A step is a claim about half a band, and a notch or a few bad tones can imitate one. So the band is turned only where
that explains the data better than doubting tones does, and leaves the tones beside the step above suspicion.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.preparation.runs import slowing
from mbrange.estimation.preparation.trust import Doubts, Trusted, doubts_of
from mbrange.model.link import Array
from mbrange.model.tones import power

# The log-likelihood by which a step must beat the doubts that it replaces.
STEP_COST = 14.0
MOST_STEPS = 6
# In radians. Signs and Wi-Fi's rotations turn the phase by quarter turns, and an instrument that switches range by
# less than this. A step that is further than this from every quarter turn means separate captures.
SMALL_STEP = 0.4


class _Step(NamedTuple):
    """`factor` undoes it, as (snapshots, tones). `first` is the first tone turned."""

    factor: Array
    first: int
    explained: bool


def trusted(grid: Grid, cfr: Array, passes: int = 1) -> list[Trusted]:
    """The link with each tone's trust; and the same without its steps in phase, if it seems to have any."""
    factor, stepped = slowing(grid, cfr), False
    doubts = doubts_of(grid, cfr * factor, passes)
    readings = [Trusted(grid, cfr, doubts.trust, cfr if doubts.trust is None else doubts.filled / factor)]
    tried = np.zeros(cfr.shape[1], bool)
    for _ in range(MOST_STEPS):
        if (step := _likeliest_step(grid, doubts, tried)) is None:
            break
        beside = slice(max(step.first - 3, 0), step.first + 3)
        rival, tried[beside] = doubts_of(grid, doubts.slow * step.factor, passes), True
        if rival.evidence > doubts.evidence + STEP_COST / 2 and (rival.trust is None or rival.trust[beside].min() == 1):
            doubts, stepped = rival, stepped or not step.explained
            readings[1:] = [Trusted(grid, doubts.slow / factor, doubts.trust, doubts.filled / factor, stepped)]
    return readings


def _likeliest_step(grid: Grid, doubts: Doubts, tried: Array) -> _Step | None:
    """The step that gains most with every tone trusted, if it gains more than doubting any one tone of its run."""
    runs, slow, precision = doubts.runs, doubts.slow, doubts.first_precision
    pairs = runs.gathered(slow)
    cross = _cross(precision, pairs)
    gain = 2 * (np.abs(cross) + cross.real).max(-1) * ~tried[runs.tones[:, 1:]]
    if gain.max() < STEP_COST:
        return None
    freed = power((precision @ pairs).view(complex)).max(-1) / precision.diagonal(0, 1, 2)
    gain *= gain > (freed * ~tried[runs.tones]).max(1, keepdims=True)
    run, at = np.unravel_index(gain.argmax(), gain.shape)
    if gain[run, at] < STEP_COST:
        return None
    first, tones = int(runs.tones[run, at + 1]), np.arange(slow.shape[1])
    later = (tones >= first) & (tones < next(band.stop for band in grid.bands if first < band.stop))
    # The step has blurred the prior that found it, so its angle is measured again once it is roughly undone.
    angle = -np.angle(-cross[run, at])
    turned = slow * np.exp(1j * np.outer(angle, later))
    rest = _cross(runs.even_precision(runs.prior_for(turned)), runs.gathered(turned))[run, at]
    angle -= np.angle(-rest)
    off = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    quarter_turn = 2 * np.abs(rest) * (1 - np.cos(off)) < STEP_COST / 4
    factor = np.exp(1j * np.outer(angle - off * quarter_turn, later))
    return _Step(factor, first, bool((quarter_turn | (np.abs(off) < SMALL_STEP)).all()))


def _cross(precision: Array, pairs: Array) -> Array:
    """Σ conj(yᵢ)·Pᵢⱼ·yⱼ over the tones i up to each place and j after it: (runs, places, snapshots)."""
    upper, values = np.triu(precision, 1), pairs.view(complex)
    later, earlier = ((matrix @ pairs).view(complex) for matrix in (upper, upper.mT))
    return np.cumsum(values.conj() * later - earlier.conj() * values, 1)[:, :-1]
