"""Where a link's coarse profile is strongest, and where the eye would put its first path."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.profile import (
    KAISER,
    MAIN_LOBE_CELLS,
    NEAR_S,
    OVER_QUARTILE,
    WEAKEST_PATH,
    coarse_profile,
    has_signal,
    quantile,
    window_weights,
)
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS
from mbrange.model.errors import LinkError
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import power
from mbrange.model.working.together import batched

# A peak is clear if it stands this many times above the sidelobes, and above the mean of so many cells ahead of it.
CLEAR, QUIET_CELLS = 8.0, 12


class Outline(NamedTuple):
    """A profile's strongest delay and its first clear peak; and its lower quartile and median, over its mean."""

    strongest_s: float
    peak_s: float
    quartile: float
    median: float


def plain_outline(grid: Grid, cfr: Array) -> Outline:
    """What `outline_of` finds. The first clear peak is that of a windowed transform, or else it is the strongest."""
    delay_s = coarse_profile(grid, cfr)[0]

    def profile(own: Array) -> Array:
        bands = [(own[:, band], grid.steering(delay_s)[band].conj()) for band in grid.bands]
        return np.sum([power(tones @ turns) / power(tones).sum(1, keepdims=True) for tones, turns in bands], (0, 1))

    plain, windowed = profile(cfr), profile(cfr * _taper(grid)[0])
    peak_s = strongest_s = delay_s[plain.argmax()]
    for at in np.flatnonzero(_may_lead(grid, delay_s, windowed, strongest_s)):
        is_peak = windowed[at - 1] <= windowed[at] > windowed[at + 1]
        if is_peak and windowed[at] > CLEAR * windowed[at - _ahead(grid, delay_s)].mean():
            peak_s = min(peak_s, delay_s[at])
    return Outline(strongest_s, peak_s, *(quantile(plain, share) / plain.mean() for share in (0.25, 0.5)))


def outline_of(grid: Grid, cfr: Array, filled: Array) -> Outline:
    """The first clear peak is sought in `filled`. Raises `LinkError` if there is only noise."""
    if (outline := _outlines(grid, len(cfr), (cfr, filled[:: -(-len(cfr) // FEW_SNAPSHOTS)]))) is None:
        raise LinkError("no-signal", "no delay stands out from the noise")
    return outline


@batched()
def _outlines(grid: Grid, snapshots: int, items: list[tuple[Array, Array]]) -> list[Outline | None]:
    cfr, filled = map(np.array, zip(*items, strict=True))
    delay_s, share = coarse_profile(grid, cfr)
    strongest_s, levels = delay_s[share.argmax(1)], [quantile(share, each) * len(delay_s) for each in (0.25, 0.5)]
    outlines = np.column_stack([strongest_s, _leading_peaks(grid, filled, strongest_s), *levels]).tolist()
    return [
        Outline(*own) if real else None for own, real in zip(outlines, has_signal(grid, share, snapshots), strict=True)
    ]


def _leading_peaks(grid: Grid, cfr: Array, strongest_s: Array) -> Array:
    delay_s, share = coarse_profile(grid, cfr * _taper(grid)[0])
    (link, at), ahead = np.nonzero(_may_lead(grid, delay_s, share, strongest_s[:, None])), _ahead(grid, delay_s)
    top, before = share[link, at], share[link[:, None], at[:, None] - ahead].sum(1)
    clear = (share[link, at - 1] <= top) & (top > share[link, at + 1]) & (top * len(ahead) > CLEAR * before)
    peak_s = strongest_s.copy()
    np.minimum.at(peak_s, link[clear], delay_s[at[clear]])
    return peak_s


def _may_lead(grid: Grid, delay_s: Array, share: Array, strongest_s: Array) -> Array:
    """Which of the (…, delays) are ahead of the strongest, and above its sidelobes and the noise."""
    # The 1.2 allows for a peak that falls between two samples.
    weakest = max(WEAKEST_PATH / 1.2, CLEAR * _taper(grid)[1]) * share.max(-1)
    least = np.maximum(weakest, OVER_QUARTILE * quantile(share, 0.25))[..., None]
    # More than half a period ahead, a peak is more likely a late echo that has wrapped round.
    earliest_s = np.maximum(strongest_s - grid.period_s / 2, NEAR_S)
    return (delay_s >= earliest_s) & (delay_s < strongest_s - grid.resolution_s) & (share >= least)


def _ahead(grid: Grid, delay_s: Array) -> Array:
    """How many samples ahead of a peak the quiet ones lie."""
    cell = grid.resolution_s / (delay_s[1] - delay_s[0])
    first, last = round(MAIN_LOBE_CELLS * cell), round((MAIN_LOBE_CELLS + QUIET_CELLS) * cell)
    return np.arange(first, min(last, len(delay_s) // 4))


@lru_cache(maxsize=16)
def _taper(grid: Grid) -> tuple[Array, float]:
    """The window, and the highest sidelobe that holes in the bands still leave."""
    taper = window_weights(grid, KAISER)
    delay_s, share = coarse_profile(grid, taper[None].astype(complex))
    beside = np.abs(delay_s) > MAIN_LOBE_CELLS / grid.widths_hz.min()
    return taper, float(share[beside].max(initial=0) / share.max())
