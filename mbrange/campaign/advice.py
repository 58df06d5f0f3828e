"""Warnings about a campaign's frequencies and sign convention, each given once."""

from collections.abc import Iterable, Iterator

import numpy as np

from mbrange.estimation.preparation.cleaning import STRETCH_HZ, too_wide, usable
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.profile import coarse_profile, has_signal
from mbrange.model.bands import APERTURE_LIMIT, aperture_share, spacing_hz
from mbrange.model.errors import LinkError, warn
from mbrange.model.link import BadLink, Link
from mbrange.model.units import SPEED_OF_LIGHT, hertz

# Indoors, paths of this length still arrive, so a shorter period folds them over.
ROOM_PATHS_M = 75.0
# The sign convention is a property of the instrument, so the first few links tell.
LINKS_CHECKED = 3


def advised(links: Iterable[Link | BadLink]) -> Iterator[Link | BadLink]:
    checked, last = 0, b""
    for link in links:
        if isinstance(link, BadLink):
            warn(link.message)
        elif len(link.frequency_hz) > 1:
            if link.frequency_hz.tobytes() != last:
                last = link.frequency_hz.tobytes()
                _check_axis(link)
            if checked < LINKS_CHECKED and looks_conjugated(link):
                warn("the data has negative delays, so it looks conjugated; if it is, add --conjugate")
            checked += 1
        yield link


def unambiguous_range_m(link: Link) -> float:
    return SPEED_OF_LIGHT / spacing_hz(link.frequency_hz) / len(link.sides)


def _check_axis(link: Link) -> None:
    if (reach_m := unambiguous_range_m(link)) < ROOM_PATHS_M:
        step = hertz(float(f"{spacing_hz(link.frequency_hz):.3g}"))
        warn(f"a spacing of {step} makes the range ambiguous: it repeats every {reach_m:.3g} m")
    if too_wide(link.frequency_hz):
        warn(f"the aperture is too wide, so an estimate uses only {hertz(STRETCH_HZ)} of it; see --bands")
    elif (share := aperture_share(link.frequency_hz)) > APERTURE_LIMIT:
        warn(f"the aperture is {share:.1%} of the carrier; beyond {APERTURE_LIMIT:.0%} the paper saw its model fail")


def looks_conjugated(link: Link) -> bool:
    """Whether the strongest delay is clearly negative, or lies in the far half of the period, which wraps."""
    try:
        link = usable(link)
    except LinkError:
        return False
    cfr = np.prod([side[:16] / np.abs(side).max() for side in link.sides], axis=0)
    grid = grid_of(link.frequency_hz)
    delay_s, share = coarse_profile(grid, cfr)
    peak_s = delay_s[share.argmax()]
    return has_signal(grid, share, len(cfr)) and not -max(grid.resolution_s / 3, 2e-9) <= peak_s <= grid.period_s / 2
