"""When a table's tones were measured: from a column, or from rows that stand in hopping order."""

import numpy as np

from mbrange.formats.common.assembly import occurrence
from mbrange.formats.text.value_columns import Block
from mbrange.model.link import TIMINGS, Array

# Snapshots share their tones' times if these agree within this share of the link's duration.
SAME_TIME = 0.05


def stated_timing(block: Block) -> str | None:
    """The first of the TIMINGS that the link's rows fill in."""
    filled = (name for name in TIMINGS for at in block.header.having(name) if np.isfinite(block.numbers(at)).any())
    return next(filled, None)


def hops(tone: Array) -> bool:
    """Whether tones in this order go down about as often as up, which a sweep or a list of segments does not."""
    steps = np.diff(tone)
    return bool(np.count_nonzero(steps) > 8 and 0.25 < np.mean(steps[steps != 0] < 0) < 0.75)


def tone_timing(block: Block, row: Array, tone: Array, sweep: Array) -> dict[str, Array]:
    """Per entry: its `row` in the table, its `tone` on the link's axis, and a `sweep` for its snapshot and side."""
    if name := stated_timing(block):
        when = block.numbers(block.header.having(name)[0])[row]
    elif not block.header.wide and hops(tone[sweep == sweep[0]]):
        name, when = "tone_step", occurrence(sweep).astype(float)
    else:
        return {}
    earliest, latest = np.full((2, tone.max() + 1), np.nan)
    np.fmin.at(earliest, tone, when)
    np.fmax.at(latest, tone, when)
    shared = np.nanmax(latest - earliest) <= SAME_TIME * (np.nanmax(latest) - np.nanmin(earliest))
    return {name: (earliest + latest) / 2} if shared else {}
