"""Putting links together from their pieces: loose tones, repeated sweeps, bands in separate files."""

import numpy as np

from mbrange.formats.common.limits import check_link
from mbrange.model.errors import InputError
from mbrange.model.link import Array, Link
from mbrange.model.units import hertz

DEFAULT_ANCHOR = "A1"
# No radio measures above this; it also keeps arithmetic on the axis finite.
HIGHEST_HZ = 1e15


def rising(link: Link) -> Link:
    """The link with its tones in order. A tone that two segments of a sweep share is kept once."""
    frequency_hz = link.frequency_hz
    check_link(len(link.cfr), len(frequency_hz))
    if not (np.abs(frequency_hz) < HIGHEST_HZ).all():
        raise InputError("a frequency is not finite, or is absurdly high")
    if (np.diff(frequency_hz) > 0).all():
        return link
    distinct, first = np.unique(frequency_hz, return_index=True)
    if len(distinct) == 1:
        raise InputError(
            f"every point is at {hertz(distinct[0])}: this is a time or power sweep, not one over frequency"
        )
    if len(distinct) < 0.9 * len(frequency_hz):
        raise InputError(
            "many frequencies are duplicates; name what tells the sweeps apart with --point-column or --snapshot-column"
        )
    return link.take(first)


def occurrence(keys: Array) -> Array:
    """For each entry, how many equal ones came before it."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0))
    result = np.empty(len(keys), int)
    result[order] = np.arange(len(keys)) - np.repeat(starts, np.diff(np.append(starts, len(keys))))
    return result


def join(pieces: list[Link]) -> Link:
    """Pieces on the same frequencies are snapshots, and pieces on other frequencies are bands."""
    if len(pieces) == 1:
        return pieces[0]
    if len({len(piece.sides) for piece in pieces}) > 1:
        raise InputError("some of the link's files are two-way and some are not")
    by_axis: dict[bytes, list[Link]] = {}
    for piece in pieces:
        by_axis.setdefault(piece.frequency_hz.tobytes(), []).append(piece)
    bands = sorted(by_axis.values(), key=lambda same: same[0].frequency_hz[:1].tolist())
    counts = {sum(len(piece.cfr) for piece in same) for same in bands}
    frequency_hz = np.concatenate([same[0].frequency_hz for same in bands])
    check_link(max(counts), len(frequency_hz))
    if (np.diff(frequency_hz) < 0).any():
        raise InputError("the link's sweeps overlap on different frequencies, so they are neither snapshots nor bands")
    if len(counts) > 1:
        raise InputError(f"the link's bands have different numbers of snapshots ({sorted(counts)}); is a file missing?")
    sides = [
        np.hstack([np.vstack([piece.sides[side] for piece in same]) for same in bands])
        for side in range(len(pieces[0].sides))
    ]
    return rising(pieces[0].with_sides(frequency_hz, sides))
