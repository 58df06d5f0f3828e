"""Subcarrier indices as Wi-Fi tools write them: signed, in FFT order, or counted from the band's edge."""

import numpy as np

from mbrange.model.errors import InputError
from mbrange.model.link import Array

# A tone with less than this share of the median magnitude carries nothing.
NULL_SHARE = 0.05


def signed_indices(index: Array, values: Array, order: str | None) -> tuple[Array, Array]:
    """Each row's index counted from the channel's centre, and whether it is a null tone.

    Guard tones are empty, and that shows the order: FFT order has them in the middle, and centred
    order at both ends.
    """
    if (index != index.round()).any() or not (np.abs(index) < 1 << 20).all():
        raise InputError("a subcarrier index is empty or not a whole number")
    distinct, place = np.unique(index.astype(int), return_inverse=True)
    level = np.bincount(place, np.nan_to_num(np.abs(values), posinf=0)) / np.bincount(place)
    live = level > NULL_SHARE * np.median(level[level > 0]) if level.any() else level == 0

    if distinct[0] >= 0:
        size = 1 << int(distinct[-1] - 1).bit_length()
        distinct = distinct - (distinct[-1] == size and distinct[0] > 0)  # counted from 1
        size = 1 << int(distinct[-1]).bit_length()
        order = order or _order_of(distinct[live], size)
        if order == "fft":
            distinct = (distinct + size // 2) % size - size // 2
        else:
            distinct = distinct - (size if distinct[live][0] > 1 else distinct[-1] + 1) // 2
    guard = (distinct < distinct[live].min()) | (distinct > distinct[live].max()) | (np.abs(distinct) <= 1)
    return distinct[place], (guard & ~live)[place]


def _order_of(used: Array, size: int) -> str:
    middle = np.isin(size // 2 + np.array([-2, 2]), used)
    ends = np.isin([2, size - 2], used)
    if ends.all() and not middle.any():
        return "fft"
    if middle.all() and not ends.any() and abs(used[0] + used[-1] - size) <= 1:
        return "centred"
    raise InputError(
        f"subcarriers run from {used[0]} to {used[-1]} with no guard tones to show their order; "
        "give --tone-order fft or --tone-order centred"
    )
