"""Steps in phase within a band: all its tones from some place on are turned by one angle.

A step is a claim about half a band, and a notch or a few bad tones can imitate one. So the band is turned only where
that explains the data better than doubting tones does, and leaves the tones beside the step above suspicion.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.preparation.runs import LEAST_NOISE, Runs, slowing
from mbrange.estimation.preparation.trust import Doubts, Trusted, doubts_of
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import phasor, power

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


async def trusted(grid: Grid, cfr: Array, passes: int = 1) -> list[Trusted]:
    """The link with each tone's trust; and the same without its steps in phase, if it seems to have any."""
    factor, stepped = await _slowings(grid, len(cfr), cfr), False
    doubts = await doubts_of(grid, cfr * factor, passes)
    readings = [Trusted(grid, cfr, doubts.trust, cfr if doubts.trust is None else doubts.filled / factor)]
    tried = np.zeros(cfr.shape[1], bool)
    for _ in range(MOST_STEPS):
        if (step := await _likeliest_step(grid, doubts, tried)) is None:
            break
        beside = slice(max(step.first - 3, 0), step.first + 3)
        rival, tried[beside] = await doubts_of(grid, doubts.slow * step.factor, passes), True
        if rival.evidence > doubts.evidence + STEP_COST / 2 and (rival.trust is None or rival.trust[beside].min() == 1):
            doubts, stepped = rival, stepped or not step.explained
            readings[1:] = [Trusted(grid, doubts.slow / factor, doubts.trust, doubts.filled / factor, stepped)]
    return readings


async def _likeliest_step(grid: Grid, doubts: Doubts, tried: Array) -> _Step | None:
    """The step that gains most with every tone trusted, if it gains more than doubting any one tone of its run."""
    runs, slow = doubts.runs, doubts.slow
    if (found := await _places(runs, 1 / len(grid.bands), len(slow), (slow, doubts.first_precision, tried))) is None:
        return None
    run, at, cross = found
    first, tones = int(runs.tones[run, at + 1]), np.arange(slow.shape[1])
    later = (tones >= first) & (tones < next(band.stop for band in grid.bands if first < band.stop))
    # The step has blurred the prior that found it, so its angle is measured again once it is roughly undone.
    angle = -np.angle(-cross).astype(float)
    turned = slow * phasor(np.outer(angle, later))
    rest = _cross(runs.precision(runs.prior_for(turned[None]))[0, run], runs.gathered(turned)[run])[0][at]
    angle -= np.angle(-rest)
    off = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    quarter_turn = 2 * np.abs(rest) * (1 - np.cos(off)) < STEP_COST / 4
    factor = phasor(np.outer(angle - off * quarter_turn, later))
    return _Step(factor, first, bool((quarter_turn | (np.abs(off) < SMALL_STEP)).all()))


@batched
def _slowings(grid: Grid, _: int, cfr: list[Array]) -> list[Array]:
    return list(slowing(grid, np.array(cfr)))


@batched
def _places(
    runs: Runs, band_share: float, _: int, items: list[tuple[Array, Array, Array]]
) -> list[tuple[int, int, Array] | None]:
    """Per link, the run and place of its step, and `_cross` there. Arrays are (links, runs, places, snapshots)."""
    slow, precision, tried = map(np.array, zip(*items, strict=True))
    (cross, solved), untried = _cross(precision, pairs := runs.gathered(slow)), ~tried[:, runs.tones]
    # All snapshots were brought to one level, which has left the weak ones noisier than P says.
    misfit = np.einsum("lrts,lrts->ls", pairs, solved.view(np.float32)).reshape(len(items), -1, 2).sum(2)
    noisier = np.maximum(misfit / misfit.mean(1, keepdims=True), 1)[:, None, None]
    freed = (power(solved) / noisier).max(-1) / precision.diagonal(0, 2, 3) * untried
    gains = 2 * (np.abs(cross) + cross.real) / noisier
    # A step that changes the link by less than the least flaw is not worth undoing.
    changed = (gains * noisier / np.maximum(np.abs(cross), 1e-9)).mean(-1) * band_share / 2
    gain = gains.max(-1) * untried[..., 1:] * (changed > LEAST_NOISE)
    gain = (gain * (gain > freed.max(2, keepdims=True))).reshape(len(items), -1)
    places = zip(gain.max(1), *np.divmod(gain.argmax(1), cross.shape[2]), cross, strict=True)
    return [(run, at, own[run, at]) if best >= STEP_COST else None for best, run, at, own in places]


def _cross(precision: Array, pairs: Array) -> tuple[Array, Array]:
    """Σ conj(yᵢ)·Pᵢⱼ·yⱼ over the tones i up to each place and j after it, as (…, places, snapshots); and Py."""
    upper, values = precision * np.tri(precision.shape[-1], k=-1, dtype=np.float32).T.copy(), pairs.view(np.complex64)
    later, earlier = ((matrix @ pairs).view(np.complex64) for matrix in (upper, upper.mT))
    cross = np.cumsum(values.conj() * later - earlier.conj() * values, -2)[..., :-1, :]
    return cross, later + earlier + precision.diagonal(0, -2, -1)[..., None] * values
