"""Whether the snapshots of a link are of one range. They are not if measurements were joined that should not be."""

import numpy as np

from mbrange.estimation.estimator import estimate
from mbrange.estimation.result import Settings
from mbrange.model.errors import LinkError, warn
from mbrange.model.link import Link, measured
from mbrange.model.units import SPEED_OF_LIGHT

# Snapshots that are this alike, whatever their phase, have the same delays to within the resolution.
ALIKE = 0.9
# Ranges must be this many error bars apart, and further than the antennas of one device.
SIGMAS, LEAST_GAP_M = 6.0, 0.3
# Ranging a snapshot is slow, so it is done for the first unlike links, and then for one in so many.
FIRST_LINKS, ONE_IN = 3, 300
MOST_SNAPSHOTS = 16


class Agreement:
    """Warns once."""

    def __init__(self, settings: Settings) -> None:
        self._settings = Settings(two_way=settings.two_way)
        self._unlike, self._warned = 0, False

    def check(self, link: Link) -> None:
        if self._warned or len(link.cfr) < 2 or (pair := _least_alike(link)) is None:
            return
        self._unlike += 1
        if self._unlike > FIRST_LINKS and self._unlike % ONE_IN:
            return
        snapshots = (link.with_sides(link.frequency_hz, [side[[at]] for side in link.sides]) for at in pair)
        try:
            with np.errstate(all="ignore"):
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


def _least_alike(link: Link) -> tuple[int, int] | None:
    """The first snapshot with tones, and the one that is least like it, if any is unlike."""
    rows = np.unique(np.linspace(0, len(link.cfr) - 1, MOST_SNAPSHOTS).round().astype(int))
    with np.errstate(all="ignore"):
        cfr = np.prod([side[rows] for side in link.sides], axis=0)
        cfr = np.where(measured(cfr), cfr, 0)
        size = np.linalg.norm(cfr, axis=1)
        live = (size > 0) & np.isfinite(size)
        if live.sum() < 2:
            return None
        rows, unit = rows[live], cfr[live] / size[live, None]
    likeness = np.abs(unit @ unit[0].conj())
    return (int(rows[0]), int(rows[likeness.argmin()])) if likeness.min() < ALIKE else None
