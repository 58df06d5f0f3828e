"""Tones that are wrong although their neighbours vouch for them: those that were clipped, and those of a drop-out."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.profile import quantile
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.model.grid import Grid
from mbrange.model.link import Array

# The shares of a receiver's values at its limit from which it clips; from which the range is in doubt; and from which
# the other tones, which all lie in fades, are too few to do without them.
CLIPPED_SHARES = (0.03, 0.25, 0.5)
# The response steps down by this much (−13 dB) into a drop-out, which lasts for at least so many tones.
DROP, DROP_TONES = 0.05, 4


class Spoilt(NamedTuple):
    """`tones` is a mask, if there are any and the link can do without them. Too many may have been `clipped`."""

    tones: Array | None = None
    clipped: bool = False


def spoilt_tones(grid: Grid, sides: tuple[Array, ...]) -> Spoilt:
    """Arrays are (sides, snapshots, tones). A receiver limits each value's size, or else its two parts."""
    tones, share, cfr = np.zeros(len(grid), bool), 0.0, np.array([side[:FEW_SNAPSHOTS] for side in sides])
    sizes = np.concatenate([np.abs(cfr), np.maximum(np.abs(cfr.real), np.abs(cfr.imag))])
    sizes *= 1 / (top := sizes.max((1, 2), keepdims=True))
    at_limit = sizes > 0.9999
    for size, own, count in zip(sizes, at_limit, at_limit.sum((1, 2)).tolist(), strict=True):
        # At a response's own peaks, as many values lie just below the largest.
        if count > max(CLIPPED_SHARES[0] * size.size, 3) and (size > 0.98).sum() < min(2 * count, size.size):
            tones, share = tones | own.any(0), max(share, count / size.size)
    level = np.square(sizes[: len(cfr)]).sum(1)
    low = level < DROP * quantile(level, 0.6)[:, None]
    for side in (at for at, count in enumerate(low.sum(1).tolist()) if count >= DROP_TONES):
        for run in _drop_outs(grid, cfr[side] / top[side], level[side], low[side]):
            tones[run] = True
    kept = 0 < np.count_nonzero(tones) < CLIPPED_SHARES[2] * len(tones)
    return Spoilt(tones if kept else None, share > CLIPPED_SHARES[1])


def _drop_outs(grid: Grid, cfr: Array, level: Array, low: Array) -> Iterator[slice]:
    """A fade is as deep, but has no step. Whole channels have gains of their own, so those must hold only noise."""
    for first, last in (run.span() for run in re.finditer(b"\1" * DROP_TONES + b"+", low.tobytes())):
        borders, own = {0, *(run.stop for run in grid.channels)}, cfr[:, first:last]
        beside = {first: level[max(first - 2, 0) : first], last: level[last : last + 2]}
        steps = [level[first:last].max() < DROP * each.min() for at, each in beside.items() if at not in borders]
        if any(steps) if steps else abs(np.vdot(own[:, 1:], own[:, :-1])) < np.vdot(own, own).real / 2:
            yield slice(first, last)
