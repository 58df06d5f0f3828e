"""From a link to its first path: the steps around whichever method finds the paths."""

from dataclasses import replace

import numpy as np

from mbrange.estimation.mbwde.first_path import bare_estimate
from mbrange.estimation.methods import method_named
from mbrange.estimation.preparation.channel import Channel, prepare, with_room_ahead
from mbrange.estimation.preparation.cleaning import usable
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.two_way import bridgeable, square_root
from mbrange.estimation.refinement.refine import refined
from mbrange.estimation.result import Estimate, Paths, Settings
from mbrange.model.errors import LinkError
from mbrange.model.link import Array, Link

# Calibration can leave a short range a little below zero; a metre below is a wrong sign or a wrap.
NEGATIVE_S = -3.3e-9


def estimate(link: Link, settings: Settings | None = None) -> Estimate:
    """The one-way delay of a link's first path. Raises `LinkError` if the link has none."""
    settings = settings or Settings()
    link = usable(link)
    try:
        if link.cfr_reflector is None:
            found = _first_path(link.frequency_hz, link.cfr, settings)
        else:
            found = _two_way(link.frequency_hz, link.cfr, link.cfr_reflector, settings)
    except np.linalg.LinAlgError as error:
        raise LinkError("no-fit", f"the fit broke down: {error}") from error
    if not np.isfinite([found.delay_s, found.delay_std_s]).all():
        raise LinkError("no-fit", "the fit gave no finite delay")
    if found.status == "incoherent":
        return found
    if found.delay_s < NEGATIVE_S - 3 * found.delay_std_s:
        return replace(found, status="negative")
    # In the far half of the period, a delay is as likely to be a negative one that has wrapped round.
    if found.delay_s * len(link.sides) > grid_of(link.frequency_hz).period_s / 2:
        return replace(found, status="aliased")
    return found


def all_paths(link: Link, settings: Settings | None = None) -> Paths:
    """Every path that the method finds, with power in the data's units. Two-way data gives those of its root."""
    settings = settings or Settings()
    link = one_way(link, settings)
    channel = prepare(link.frequency_hz, link.cfr)
    paths = method_named(settings.method)(channel, settings)
    longer = with_room_ahead(channel, bare_estimate(channel, paths).delay_s)
    if longer is not channel:
        paths = method_named(settings.method)(longer, settings)
    return Paths(paths.delay_s + longer.centre_s, paths.power * np.abs(link.cfr).max() ** 2)


def one_way(link: Link, settings: Settings) -> Link:
    """The link's usable part, with a two-way exchange reduced to its square root."""
    link = usable(link)
    if link.cfr_reflector is None:
        return link
    guide_s = estimate(link, replace(settings, two_way="product")).delay_s
    root = square_root(grid_of(link.frequency_hz), link.cfr, link.cfr_reflector, guide_s)
    return link.with_sides(link.frequency_hz, [root.cfr])


def _first_path(frequency_hz: Array, cfr: Array, settings: Settings, passes: int = 1) -> Estimate:
    channel = prepare(frequency_hz, cfr)
    found = _solve(channel, settings, passes)
    if (longer := with_room_ahead(channel, found.delay_s)) is not channel:
        found = _solve(longer, settings, passes)
    return replace(found, delay_s=found.delay_s / passes, delay_std_s=found.delay_std_s / passes)


def _solve(channel: Channel, settings: Settings, passes: int) -> Estimate:
    if settings.refine and settings.method == "mbwde":
        return refined(channel, settings, passes)
    return bare_estimate(channel, method_named(settings.method)(channel, settings))


def _two_way(frequency_hz: Array, initiator: Array, reflector: Array, settings: Settings) -> Estimate:
    """The product always works. Where the root's signs are certain too, the two estimates are averaged."""
    grid = grid_of(frequency_hz)
    initiator, reflector = (side / np.abs(side).max() for side in (initiator, reflector))
    squared = settings.paths and min(settings.paths * (settings.paths + 1) // 2, 64)
    product = _first_path(frequency_hz, initiator * reflector, replace(settings, paths=squared), passes=2)
    if settings.two_way == "product" or (settings.two_way == "auto" and not bridgeable(grid)):
        return product
    root = square_root(grid, initiator, reflector, product.delay_s)
    if settings.two_way == "root":
        found = _first_path(frequency_hz, root.cfr, settings)
        return found if root.certain.all() and bridgeable(grid) else replace(found, status="ambiguous")
    if root.certain.mean() < 0.5 or product.status == "incoherent":
        return product
    return _average(product, _first_path(frequency_hz, root.cfr[root.certain], settings))


def _average(product: Estimate, root: Estimate) -> Estimate:
    """Both come from the same data, so the error bar does not shrink; it grows if they disagree."""
    if root.status == "incoherent":
        return product
    gap_s = abs(product.delay_s - root.delay_s)
    if gap_s > 3 * np.hypot(product.delay_std_s, root.delay_std_s):
        return replace(root, delay_std_s=gap_s / 2, status="ambiguous")
    std_s = float(np.hypot(min(product.delay_std_s, root.delay_std_s), gap_s / 2))
    return replace(root, delay_s=(product.delay_s + root.delay_s) / 2, delay_std_s=std_s)
