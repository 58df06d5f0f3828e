"""Whether the snapshots of a link are of one range. They are not if measurements were joined that should not be."""

import numpy as np

from mbrange.estimation.estimator import estimate
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.profile import coarse_profile
from mbrange.estimation.result import Settings
from mbrange.model.errors import LinkError, warn
from mbrange.model.link import Array, Link, measured
from mbrange.model.units import SPEED_OF_LIGHT

# Snapshots that are this alike, whatever their phase, have the same delays to within the resolution.
ALIKE = 0.9
# Ranges must be this many error bars apart, and further than the antennas of one device.
SIGMAS, LEAST_GAP_M = 6.0, 0.3
# Ranging a snapshot is slow, so it is done only where the leading edges of two transforms are further apart than in
# the links that were found to agree. That bar grows at most fourfold with one link, and sinks by this much with each,
# down to a tenth of a resolution cell.
SINKING = 0.997
# The leading edge is where a transform first reaches this share of its peak.
EDGE = 0.25
MOST_SNAPSHOTS = 16


class Agreement:
    """Warns once."""

    def __init__(self, settings: Settings) -> None:
        self._settings = Settings(two_way="multiplied" if settings.two_way == "multiplied" else "product")
        self._bar_m, self._warned = 0.0, False

    def check(self, link: Link) -> None:
        if self._warned or len(link.cfr) < 2 or (pair := _least_alike(link)) is None:
            return
        snapshots = [link.with_sides(link.frequency_hz, [side[rows] for side in link.sides]) for rows in pair]
        edges_m = abs(_leading_edge_m(snapshots[0]) - _leading_edge_m(snapshots[1]))
        cell_m = SPEED_OF_LIGHT * grid_of(np.unique(link.frequency_hz)).resolution_s / len(link.sides)
        self._bar_m = max(SINKING * self._bar_m, LEAST_GAP_M / 2, cell_m / 10)
        if edges_m < self._bar_m:
            return
        self._bar_m = min(edges_m, 4 * self._bar_m)
        try:
            one, other = (estimate(each, self._settings) for each in snapshots)
        except LinkError:
            return
        gap_m = SPEED_OF_LIGHT * abs(one.delay_s - other.delay_s)
        std_m = SPEED_OF_LIGHT * np.hypot(one.delay_std_s, other.delay_std_s)
        if one.status == other.status == "ok" and gap_m > max(SIGMAS * std_m, LEAST_GAP_M):
            self._warned = True
            warn(
                f"the snapshots of {link.point}/{link.anchor} disagree by {gap_m:.2g} m, so its one range may be none "
                "of theirs, and other links may too; if the node moved, give each measurement a name or a time_s"
            )


def _leading_edge_m(snapshots: Link) -> float:
    snapshots = snapshots.at_rest()
    with np.errstate(all="ignore"):
        cfr = np.prod(snapshots.sides, axis=0)
        delay_s, share = coarse_profile(grid_of(snapshots.frequency_hz), np.where(measured(cfr), cfr, 0))
    risen = np.maximum.accumulate(share)
    return SPEED_OF_LIGHT * float(np.interp(EDGE * risen[-1], risen, delay_s)) / len(snapshots.sides)


def _least_alike(link: Link) -> tuple[Array, Array] | None:
    """A few snapshots like the first, and a few of the last unlike it. In a lone one the first path may fade."""
    rows = np.unique(np.linspace(0, len(link.cfr) - 1, MOST_SNAPSHOTS).round().astype(int))
    with np.errstate(all="ignore"):
        cfr = np.prod([side[rows] for side in link.sides], axis=0)
        cfr = np.where(measured(cfr), cfr, 0)
        size = np.linalg.norm(cfr, axis=1)
        live = (size > 0) & np.isfinite(size)
        if live.sum() < 2:
            return None
        rows, unit = rows[live], cfr[live] / size[live, None]
    unlike = np.abs(unit @ unit[0].conj()) < ALIKE
    rows, few = rows[np.argsort(unlike, kind="stable")], max(len(rows) // 4, 1)
    return (rows[:few], rows[-min(few, unlike.sum()) :]) if unlike.any() else None
