"""From a link to its first path, or to all its paths."""

from dataclasses import replace

import numpy as np

from mbrange.estimation.delay import as_one_way, by_default, first_delay, passes_of
from mbrange.estimation.listing.bounds import is_within, without_outside
from mbrange.estimation.listing.path_list import listed_paths
from mbrange.estimation.methods import method_paths
from mbrange.estimation.preparation.cleaning import one_stretch, usable
from mbrange.estimation.preparation.grid import NEGATIVE_SHARE, grid_of
from mbrange.estimation.preparation.profile import NEAR_S
from mbrange.estimation.preparation.wifi import derotated, without_nulls
from mbrange.estimation.result import Estimate, Paths, Settings
from mbrange.model.errors import LinkError
from mbrange.model.link import Link
from mbrange.model.tones import power


def tones_used(link: Link, settings: Settings) -> Link:
    """Only the default estimate knows motion, so only it keeps the tones' times."""
    if settings.refined and link.timing and (np.diff(link.frequency_hz) == 0).any():
        return usable(link)  # Wi-Fi visits no tone twice
    link = derotated(usable(without_nulls(link if settings.refined else link.at_rest())))
    return link if settings.refined else one_stretch(link)


def estimate(link: Link, settings: Settings | None = None) -> Estimate:
    """The one-way delay of a link's first path. Raises `LinkError` if the link has none."""
    settings = settings or Settings()
    return within_bounds(tones_used(link, settings), settings)[0]


def within_bounds(link: Link, settings: Settings) -> tuple[Estimate, Link]:
    """For a link as `tones_used` gives it: the estimate, and the link less any paths that were out of bounds."""
    earliest_s, latest_s = settings.bounds_s
    for _ in range(4):  # taking out a strong path can uncover a weaker one that is out of bounds too
        found, grid = first_delay(link, settings), grid_of(np.unique(link.frequency_hz))
        if earliest_s <= found.delay_s <= latest_s:
            settled = found.status == "aliased" and latest_s - earliest_s < grid.period_s / passes_of(link, settings)
            return replace(found, status="ok") if settled else found, link
        link, settings = as_one_way(link, settings), replace(settings, two_way="auto")
        bounds_s = (earliest_s if np.isfinite(earliest_s) else -NEGATIVE_SHARE * grid.period_s, latest_s)
        if not is_within(found.delay_s, bounds_s, grid.period_s):
            if (rest := without_outside(grid, link.cfr, found.delay_s, bounds_s)) is None:
                break
            link = replace(link, cfr=rest)
        if np.isfinite(earliest_s):  # what is left before the lower bound then counts as leakage
            settings = replace(settings, zero_s=earliest_s - NEAR_S)
    raise LinkError("out-of-range", "no path lies between --min-range and --max-range")


def all_paths(link: Link, settings: Settings | None = None) -> tuple[Estimate, Paths]:
    """The estimate, and every path with its power in the data's units. Two-way data gives those of its root."""
    settings = settings or Settings()
    link = tones_used(link, settings)
    first, rest = within_bounds(link, settings)
    link = as_one_way(link, settings) if rest is link else rest
    if not settings.refined:
        channel, paths = method_paths(link.frequency_hz, link.cfr, settings)
        return first, Paths(paths.delay_s + channel.centre_s, paths.power * np.abs(link.cfr).max() ** 2)
    channel, (_, best) = by_default(link.frequency_hz, link.cfr, settings)
    if best.paths and abs(best.paths.delay_s[0] + channel.centre_s - first.delay_s) <= first.delay_std_s:
        delay_s = np.append(first.delay_s, best.paths.delay_s[1:] + channel.centre_s)
        return first, Paths(delay_s, best.paths.power * np.abs(link.cfr).max() ** 2)
    grid, cfr = grid_of(link.frequency_hz), link.cfr
    if channel.stretch == 1:
        grid, cfr = channel.grid, channel.cfr * (best.instrument.on_tones(channel) if best.instrument else 1)
    cfr = cfr * np.sqrt(power(link.cfr).mean() / power(cfr).mean())
    return first, listed_paths(grid, cfr, first.delay_s, settings.paths)


def one_way(link: Link, settings: Settings) -> Link:
    """The link's usable part, with a two-way exchange reduced to its square root."""
    return as_one_way(tones_used(link, settings), settings)
