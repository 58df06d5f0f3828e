"""The part of a link that can be estimated from."""

from operator import is_

import numpy as np

from mbrange.estimation.signal.kernels.blocks import blocks_of, bulk_delay_removal
from mbrange.estimation.signal.profile import quantile
from mbrange.estimation.signal.snapshot_counts import MOST_SNAPSHOTS
from mbrange.estimation.signal.two_way import retuned
from mbrange.estimation.signal.weights.tone_weights import SLIGHT_LOSS
from mbrange.model.errors import LinkError
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array, Link, measured
from mbrange.model.tones import distinct, power

# Fewer tones cannot tell a path from noise.
MIN_TONES = 8
# A value this far (40 dB) above those round it is no response, but a carrier that leaks or an error code.
WILD = 100.0
# The noise of a tone that was not measured, where the signal's power is about 1.
UNMEASURED_NOISE = 1e6


def without_wild(link: Link) -> Link:
    """The link with its wild values marked as not measured. No weight would be small enough for them."""
    sides = [side if (wild := _wild(side)) is None else np.where(wild, np.nan, side) for side in link.sides]
    return link if all(map(is_, sides, link.sides)) else link.with_sides(link.frequency_hz, sides)


def _wild(cfr: Array) -> Array | None:
    size = np.abs(cfr)
    if size.size == 0 or size.max() * size.size <= WILD**0.5 * size.sum() < np.inf:
        return None
    size = np.where(measured(cfr), size, np.inf)
    usual = np.take_along_axis(np.sort(size), np.isfinite(size).sum(1, keepdims=True) // 2, 1)
    row, tone = np.nonzero(wild := (size > WILD * usual) & (size < np.inf))
    # What the antennas pass of a wide sweep may stand as far above the rest, but not above its neighbours.
    around = np.pad(size, ((0, 0), (4, 4)), "reflect")[row[:, None], tone[:, None] + np.arange(9)]
    wild[row, tone] = size[row, tone] > WILD * quantile(np.where(around < np.inf, around, usual[row]), 0.5)
    return wild if wild.any() else None


def completed(link: Link) -> Link:
    """The link with the tones that only some snapshots lack filled in, where their neighbours leave little doubt."""
    if len(link.cfr) < 2 or (good := np.logical_and.reduce([measured(side) for side in link.sides])).all():
        return link
    tones = good.any(0)
    lacking = 1 - good.sum(1) / max(tones.sum(), 1)
    rows = [row for row in np.argsort(lacking, kind="stable") if 0 < lacking[row] < 0.5][: 2 * MOST_SNAPSHOTS]
    if not rows or tones.sum() < MIN_TONES:
        return link
    grid, block = grid_of(link.frequency_hz[tones]), np.ix_(rows, tones)
    sides, known = [np.where(good, side, 0).astype(complex) for side in link.sides], good[block]
    scales = [np.abs(side[block]).max(1, keepdims=True) for side in sides]
    own = [side[block] / scale for side, scale in zip(sides, scales, strict=True)]
    if len(own) == 2 and retuned(*own):  # only the product is smooth, and it may be split in any way
        initiator = np.where(known, own[0], np.abs(own[0]).mean())
        own = [initiator, _sure(grid, own[0] * own[1], known) / initiator]
    else:
        own = [_sure(grid, side, known) for side in own]
    for side, values, scale in zip(sides, own, scales, strict=True):
        side[block] = np.where(known, side[block], values * scale)
    return link.with_sides(link.frequency_hz, sides)


def _sure(grid: Grid, cfr: Array, known: Array) -> Array:
    return np.multiply(*predicted(grid, cfr, known))


def predicted(grid: Grid, cfr: Array, known: Array) -> tuple[Array, Array]:
    """Each value that is not `known` from its neighbours, and where they leave little doubt.

    Such a tone is one with no weight. Each snapshot has a prior of its own, which filling improves.
    """
    blocks, factor = blocks_of(grid), bulk_delay_removal(grid, cfr, known)
    filled = centred = (cfr * factor)[:, None]
    for _ in range(3):
        prior = blocks.prior_for(filled)
        solved, diagonal = blocks.solved(prior, centred, np.where(known, prior.noise[:, None], UNMEASURED_NOISE))
        filled = centred - solved * (UNMEASURED_NOISE * ~known[:, None])
    unsure = 1 / diagonal - UNMEASURED_NOISE + prior.noise[:, None]
    return filled[:, 0] / factor, unsure < SLIGHT_LOSS * quantile(power(filled), 0.5)


def usable(link: Link) -> Link:
    """Drop what was not measured, leaving a full rectangle of snapshots and tones."""
    if link.cfr.size == 0:
        raise LinkError("empty", "the link has no tones")
    good = np.logical_and.reduce([measured(side) for side in link.sides])
    if (whole := good.all()) and len(link.frequency_hz) >= MIN_TONES and not link.timing:
        return link.with_sides(link.frequency_hz, [np.asarray(side, complex) for side in link.sides])
    if not good.any():
        if all(np.isfinite(side).any() for side in link.sides):
            raise LinkError("all-zero", "every value is zero")
        raise LinkError("not-finite", "every value is NaN or infinite")
    snapshots, tones = (slice(None), good[0]) if whole else _largest_rectangle(good)
    link = link.with_sides(link.frequency_hz, [np.asarray(side[snapshots], complex) for side in link.sides])
    link = link if tones.all() else link.take(tones)
    if (count := len(distinct(link.frequency_hz))) < MIN_TONES:
        raise LinkError("few-tones", f"{count} usable tones; at least {MIN_TONES} are needed")
    return link


def _largest_rectangle(good: Array) -> tuple[Array, Array]:
    """Take snapshots from the most complete down, for as long as that adds more values than it costs."""
    order = np.argsort(-good.sum(1), kind="stable")
    common = np.logical_and.accumulate(good[order])
    tones = common.sum(1)
    # Tones buy resolution and snapshots only noise, so tones count for more.
    count = int(np.argmax(tones.astype(float) ** 3 * np.arange(1, len(good) + 1))) + 1
    return np.sort(order[:count]), common[count - 1]
