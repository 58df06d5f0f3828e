"""Tones that are wrong although their neighbours vouch for them: those that were clipped, and those of a drop-out."""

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
    tones, share = np.zeros(len(grid), bool), 0.0
    for cfr in (np.ascontiguousarray(side[:FEW_SNAPSHOTS]) for side in sides):
        size, parts = np.abs(cfr), np.abs(cfr.view(cfr.real.dtype))
        for each in (np.maximum(parts[:, ::2], parts[:, 1::2]), size):
            if (at_limit := _at_limit(each)) is not None:
                tones, share = tones | at_limit.any(0), max(share, at_limit.mean())
        for run in _drop_outs(grid, cfr / (top := size.max()), np.square(size / top).sum(0)):
            tones[run] = True
    kept = 0 < np.count_nonzero(tones) < CLIPPED_SHARES[2] * len(tones)
    return Spoilt(tones if kept else None, share > CLIPPED_SHARES[1])


def _at_limit(size: Array) -> Array | None:
    """The values that pile up at the largest, if they do. At a response's own peaks, as many lie just below it."""
    at_limit = size > 0.9999 * (top := size.max())
    count = np.count_nonzero(at_limit)
    piled = count > max(CLIPPED_SHARES[0] * size.size, 3) and (size > 0.98 * top).sum() < min(2 * count, size.size)
    return at_limit if piled else None


def _drop_outs(grid: Grid, cfr: Array, level: Array) -> Iterator[slice]:
    """A fade is as deep, but has no step. Whole channels have gains of their own, so those must hold only noise."""
    if np.count_nonzero(low := level < DROP * quantile(level, 0.6)) < DROP_TONES:
        return
    runs = np.flatnonzero(np.diff(low, prepend=False, append=False)).reshape(-1, 2)
    for first, last in runs[runs[:, 1] - runs[:, 0] >= DROP_TONES].tolist():
        borders, own = {0, *(run.stop for run in grid.channels)}, cfr[:, first:last]
        beside = {first: level[max(first - 2, 0) : first], last: level[last : last + 2]}
        steps = [level[first:last].max() < DROP * each.min() for at, each in beside.items() if at not in borders]
        if any(steps) if steps else abs(np.vdot(own[:, 1:], own[:, :-1])) < np.vdot(own, own).real / 2:
            yield slice(first, last)
