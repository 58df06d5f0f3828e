"""Steps in phase within a band: all its tones from some place on are turned by one angle.

A step is a claim about half a band, and a notch or a few bad tones can imitate one. So the band is turned only where
that explains the data better than doubting tones does, and leaves the tones beside the step above suspicion.
An analyser's smoothing spreads a step over many tones. Those stay doubted, and the tones to either side must show it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.preparation.profile import FEW_SNAPSHOTS
from mbrange.estimation.preparation.runs import LEAST_NOISE, RUN_TONES, Prior, Runs, alike, roughness, rounded, slowing
from mbrange.estimation.preparation.trust import SLIGHT, Doubts, Trusted, doubts_of
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import phasor

# The log-likelihood by which a step must beat the doubts that it replaces.
STEP_COST = 14.0
MOST_STEPS = 6
# In radians. Signs and Wi-Fi's rotations turn the phase by quarter turns, and an instrument that switches range by
# less than this. A step that is further than this from every quarter turn means separate captures.
SMALL_STEP = 0.4
# So many tones to each side count as beside a step. One that hides in less than thrice as many is seen as sharp.
BESIDE = 3


class _Step(NamedTuple):
    """`factor` undoes it, as (snapshots, tones). `first` is the first tone turned."""

    factor: Array
    first: int
    explained: bool


async def trusted(grid: Grid, cfr: Array, passes: int = 1) -> list[Trusted]:
    """The link with each tone's trust; and the same without its steps in phase, if it seems to have any."""
    (factor, slow), stepped = await _slowings(grid, len(cfr), cfr), False
    doubts = await doubts_of(grid, slow, passes)

    def reading() -> Trusted:
        filled = cfr if doubts.trust is None else cfr - (doubts.slow - doubts.filled) / factor
        return Trusted(grid, cfr, doubts.trust, filled, stepped)

    readings = [reading()]
    tried = np.zeros(cfr.shape[1], bool)
    for _ in range(MOST_STEPS):
        if (step := await _likeliest_step(grid, doubts, tried)) is None:
            break
        beside = slice(max(step.first - BESIDE, 0), step.first + BESIDE)
        turned, tried[beside] = doubts.slow * step.factor, True
        # Among many snapshots, one has a slight step by chance. It has raised no doubts, so none need be learned anew.
        if doubts.spare(beside) and replace(doubts, slow=turned).evidence < doubts.evidence + STEP_COST:
            break
        rival = await doubts_of(grid, turned, passes)
        if rival.evidence > doubts.evidence + STEP_COST / 2 and rival.spare(beside):
            cfr, doubts, stepped = cfr * step.factor, rival, stepped or not step.explained
            readings[1:] = [reading()]
    if doubts.trust is not None and (turn := _hidden_steps(grid, doubts.slow, doubts.trust)) is not None:
        cfr, doubts = cfr * turn, await doubts_of(grid, doubts.slow * turn, passes)
        readings[1:] = [reading()]
    return readings


def _hidden_steps(grid: Grid, slow: Array, trust: Array) -> Array | None:
    """What undoes the half turns that lie within stretches of doubted tones, if there are any."""
    turn = np.ones(len(trust))
    # The ends of a spread step look innocent, so the tones beside doubted ones are left out too.
    spoilt = np.convolve(trust < 1, np.ones(2 * BESIDE - 1), "same") > 0
    for band in grid.bands:
        kept = band.start + np.flatnonzero(~spoilt[band])
        for at in np.flatnonzero(np.diff(kept) > 3 * BESIDE) + 1:
            middle, near = (kept[at - 1] + kept[at]) // 2 + 1, kept[max(at - RUN_TONES // 2, 0) : at + RUN_TONES // 2]
            if min(at, len(kept) - at) > BESIDE and trust[kept[at - 1] : kept[at]].min() ** 2 < SLIGHT:
                own = slow[:FEW_SNAPSHOTS, near] * turn[near]
                plain, turned = roughness(grid.frequency_hz[near], np.array([own, np.where(near < middle, own, -own)]))
                if turned + STEP_COST < plain:
                    turn[middle : band.stop] *= -1
    return turn if turn.min() < 0 else None


async def _likeliest_step(grid: Grid, doubts: Doubts, tried: Array) -> _Step | None:
    """The step that gains most with every tone trusted, if it gains more than doubting any one tone of its run."""
    runs, slow = doubts.runs, doubts.slow
    if (found := await _places(runs, 1 / len(grid.bands), len(slow), (slow, doubts.first, tried))) is None:
        return None
    run, at, cross = found
    first, tones = int(runs.tones[run, at + 1]), np.arange(slow.shape[1])
    later = (tones >= first) & (tones < next(band.stop for band in grid.bands if first < band.stop))
    # The step has blurred the prior that found it, so its angle is measured again once it is roughly undone.
    angle = -np.angle(-cross).astype(float)
    turned = slow * phasor(np.outer(angle, later))
    real, imaginary = _crossing(runs, runs.prior_for(turned[None]), turned[None]).cross[0, run, ..., at]
    rest = real + 1j * imaginary
    angle -= np.angle(-rest)
    off = (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4
    quarter_turn = 2 * np.abs(rest) * (1 - np.cos(off)) < STEP_COST / 4
    factor = phasor(np.outer(angle - off * quarter_turn, later))
    return _Step(factor, first, bool((quarter_turn | (np.abs(off) < SMALL_STEP)).all()))


@batched()
def _slowings(grid: Grid, _: int, items: list[Array]) -> list[tuple[Array, Array]]:
    """Each link's factors, and the link times them."""
    factor = slowing(grid, cfr := np.array(items, np.complex64))
    return list(zip(factor, cfr * factor, strict=True))


@batched()
def _places(
    runs: Runs, band_share: float, _: int, items: list[tuple[Array, Prior, Array]]
) -> list[tuple[int, int, Array] | None]:
    """Per link, its step's run and place, and the cross term there. Arrays are (links, runs, snapshots, places)."""
    slow, priors, tried = zip(*items, strict=True)
    prior = Prior(*map(np.array, zip(*priors, strict=True)))
    cross, missed, misfit = _crossing(runs, prior, np.array(slow, np.complex64))
    untried, real, imaginary = ~np.array(tried)[:, runs.tones], cross[:, :, 0], cross[:, :, 1]
    # All snapshots were brought to one level, which has left the weak ones noisier than P says.
    quieter = np.minimum(misfit.mean(1, keepdims=True) / misfit, 1)[:, None, :, None]
    size = np.sqrt(real * real + imaginary * imaginary)
    gains = 2 * (size + real)
    # A step that changes the link by less than the least flaw is not worth undoing.
    changed = (gains / np.maximum(size, 1e-9)).mean(2) * band_share / 2
    gain = ((gains * quieter).max(2) * (changed > LEAST_NOISE))[..., :-1] * untried[..., 1:]
    gain = (gain * (gain > ((missed * quieter).max(2) * untried).max(2, keepdims=True))).reshape(len(items), -1)
    places = zip(gain.max(1), *np.divmod(gain.argmax(1), untried.shape[2] - 1), real, imaginary, strict=True)
    return [
        (run, at, re[run, :, at] + 1j * im[run, :, at]) if best >= STEP_COST else None
        for best, run, at, re, im in places
    ]


class _Crossing(NamedTuple):
    """`cross` is Σ conj(yᵢ)·Pᵢⱼ·yⱼ over the tones i up to each place and j after it, with an axis for its two parts.

    `missed` is what doubting each tone would gain, and `misfit` is (links, snapshots).
    """

    cross: Array
    missed: Array
    misfit: Array


def _crossing(runs: Runs, prior: Prior, slow: Array) -> _Crossing:
    """With no tone doubted. `slow` is (links, snapshots, tones)."""
    (signal, ratio), length = rounded(prior.signal, prior.noise[:, None]), runs.tones.shape[1]
    parts = runs.gathered(slow).reshape(*signal.shape, 2, -1, length)
    cross, missed = np.empty(parts.shape, np.float32), np.empty(parts[:, :, 0].shape, np.float32)
    misfit, upper = np.empty(missed.shape[:3], np.float32), np.tri(length, dtype=np.float32).T

    def times(rows: Array, matrix: Array) -> Array:
        return (rows.reshape(-1, length) @ matrix).reshape(rows.shape)

    for at, kind in alike(prior.spread[:, None], runs.layout, ratio):
        precision, scale = runs.precision(*kind), signal[at].astype(np.float32)[:, None, None] ** -0.5
        own = np.multiply(parts[at].swapaxes(0, 1), scale, order="C")
        solved, skewed = times(own, precision), times(own, precision * (upper.T - upper))
        # From one place to the next, the cross term changes by these.
        steps = np.array([own[0] * skewed[0] + own[1] * skewed[1], own[0] * solved[1] - own[1] * solved[0]])
        cross[at] = times(steps, upper).swapaxes(0, 1)
        missed[at], misfit[at] = np.square(solved).sum(0) / precision.diagonal(), np.vecdot(own, solved).sum(0)
    return _Crossing(cross, missed, misfit.sum(1))
