"""Subcarrier indices as Wi-Fi tools write them: signed, in FFT order, from the band's edge, or only the used ones."""

import numpy as np

from mbrange.formats.common.options import ReadOptions
from mbrange.model.errors import InputError, warn
from mbrange.model.link import Array, measured
from mbrange.model.tones import power
from mbrange.model.wifi import INTEL_5300, LEGACY_SPACING_HZ, maps_at

# A tone with less than this share of the median magnitude carries nothing.
NULL_SHARE = 0.05
# Guard tones that hold noise still show the order, if they have less than this share of the others' magnitude.
GUARD_SHARE = 0.4
# One order's misfit across the channel's centre must be this many times the other's.
CONTRAST = 3.0
# A curve of this degree follows a room across 20 MHz. One list of tones must fit it better by this log-likelihood.
CURVE_DEGREE, DECISIVE = 9, 3.0


def signed_indices(index: Array, sides: Array, spacing_hz: float, options: ReadOptions) -> tuple[Array, Array]:
    """Each entry's index counted from the channel's centre, and whether it is an empty null tone.

    `sides` is (sides of the exchange, entries).
    """
    values = sides[0]
    if (index != index.round()).any() or not (np.abs(index) < 1 << 20).all():
        raise InputError("a subcarrier index is empty or not a whole number")
    distinct, first, place = np.unique(index.astype(int), return_index=True, return_inverse=True)
    level = np.bincount(place, np.nan_to_num(np.abs(values), posinf=0)) / np.bincount(place)
    live = level > NULL_SHARE * np.median(level[level > 0]) if level.any() else level == 0

    if distinct[0] >= 0:
        options.applied("tone_order")
        if (packed := _packed(distinct, sides[:, first], spacing_hz, options.tone_order)) is not None:
            return packed[place], np.zeros(len(index), bool)
        size = 1 << int(distinct[-1] - 1).bit_length()
        distinct = distinct - (distinct[-1] == size and distinct[0] > 0)  # counted from 1
        size = 1 << int(distinct[-1]).bit_length()
        sweep, levels = np.zeros(size, complex), np.zeros(size)
        sweep[distinct], levels[distinct] = np.nan_to_num(values[first], posinf=0, neginf=0), level
        # Rows that run from the upper indices to the lower ones are in rising frequency, with the transform's numbers.
        wrapped = np.flatnonzero(np.diff(first) < 0).tolist() == [np.searchsorted(distinct, size // 2) - 1]
        if (options.tone_order or ("fft" if wrapped else _order_of(sweep, levels, spacing_hz))) == "fft":
            distinct = (distinct + size // 2) % size - size // 2
        else:
            distinct = distinct - (size if distinct[live][0] > 1 else distinct[-1] + 1) // 2
    guard = (distinct < distinct[live].min()) | (distinct > distinct[live].max()) | (np.abs(distinct) <= 1)
    return distinct[place], (guard & ~live)[place]


def _packed(distinct: Array, sides: Array, spacing_hz: float, order: str | None) -> Array | None:
    """The true indices of a list that numbers only the used tones, if it is as long as one of Wi-Fi's."""
    if distinct[0] > 1 or np.ptp(distinct) + 1 != len(distinct):
        return None
    if len(distinct) == len(INTEL_5300) and spacing_hz == LEGACY_SPACING_HZ and order != "fft":
        warn("30 tones are read as the Intel 5300's at 20 MHz; for 40 MHz, give --subcarrier-spacing 1.25MHz")
        return INTEL_5300
    lists = []
    for tones in maps_at(spacing_hz):
        lists.append((tones.name, tones.used(True)))
        if tones.pilots:
            lists.append((f"{tones.name} without its pilots", tones.used(False)))
    lists = [(name, used) for name, used in lists if len(used) == len(distinct)]
    if not lists:
        return None
    if order is None:
        raise _unknown_order(distinct)
    shift = len(distinct) // 2 * (order == "fft")
    return np.roll(_smoothest(lists, np.roll(sides, -shift, 1)), shift)


def _smoothest(lists: list[tuple[str, Array]], sides: Array) -> Array:
    """Of lists that are equally long, the one whose holes are where the response jumps."""
    if len(lists) == 1:
        return lists[0][1]
    held = np.logical_and.reduce(measured(sides))
    if held.sum() > len(held) / 2:
        misfits = [sum(_curve_misfit(index[held], side[held]) for side in sides) for _, index in lists]
        if np.ptp(misfits) > DECISIVE:
            return lists[int(np.argmin(misfits))][1]
    warn(
        f"{len(held)} tones are read as {lists[0][0]}, but could be {lists[1][0]}, which would make the ranges 7% "
        "shorter; give each tone its signed index to be sure"
    )
    return lists[0][1]


def _curve_misfit(index: Array, values: Array) -> float:
    """The negative log-evidence for the best smooth curve through the response, once its mean delay is out."""
    step = np.angle((values[1:] * values[:-1].conj())[np.diff(index) == 1].sum())
    slow = values * np.exp(-1j * step * index) / np.abs(values).max()
    slow *= np.exp(-1j * np.polyfit(index, np.unwrap(np.angle(slow)), 1, w=np.abs(slow))[0] * index)
    curves = np.linalg.qr(np.polynomial.legendre.legvander(index / index.max(), CURVE_DEGREE))[0]
    left = np.maximum(power(slow).sum() - np.cumsum(power(slow @ curves)), 1e-12)
    return float(np.min(len(index) * np.log(left) + np.log(len(index)) * np.arange(CURVE_DEGREE + 1)))


def _order_of(sweep: Array, level: Array, spacing_hz: float) -> str:
    """FFT order has the guard tones in the middle, and centred order at both ends."""
    size, used = len(level), np.flatnonzero(level)
    if size >= 8 and len(used):
        middle, ends = level[[size // 2 - 2, size // 2 + 2]], level[[2, size - 2]]
        usual = GUARD_SHARE * np.median(level[used])
        if middle.max() < min(usual, GUARD_SHARE * ends.min()):
            return "fft"
        if ends.max() < min(usual, GUARD_SHARE * middle.min()) and abs(used[0] + used[-1] - size) <= 1:
            return "centred"
        # From 160 MHz on, both places are empty. The true centre is then the gap that the channel carries on across.
        wide = [tones for tones in maps_at(spacing_hz) if tones.size == size > 256 and len(tones.runs) > 1]
        for inner, _ in (tones.runs[0] for tones in wide):
            centred, fft = (_misfit_across(each, size // 2, inner) for each in (sweep, np.fft.fftshift(sweep)))
            if max(centred, fft) > CONTRAST * min(centred, fft) or max(centred, fft) < 0.02:
                return "centred" if centred < fft else "fft"
    raise _unknown_order(used if len(used) else np.arange(size))


def _misfit_across(sweep: Array, centre: int, inner: int) -> float:
    """How unlike the tones on the two sides of a gap are, whatever sign the standard's rotation gave them."""
    step = np.exp(1j * np.angle(np.sign(sweep[1:] * sweep[:-1].conj()).sum()))
    beyond = np.arange(inner, inner + 10)
    below, above = (
        np.polyfit(beyond, sweep[centre + sign * beyond] * step ** (-sign * beyond), 1)[1] for sign in (-1, 1)
    )
    return float(min(abs(above - below), abs(above + below)) ** 2 / (abs(above) ** 2 + abs(below) ** 2 + 1e-300))


def _unknown_order(used: Array) -> InputError:
    return InputError(
        f"subcarriers run from {used[0]} to {used[-1]} with no guard tones to show their order; "
        "give --tone-order fft or --tone-order centred"
    )
