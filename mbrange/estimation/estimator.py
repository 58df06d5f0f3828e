"""From a link to its first path: the steps around whichever method finds the paths."""

from dataclasses import replace

import numpy as np

from mbrange.estimation.mbwde.first_path import bare_estimate
from mbrange.estimation.methods import method_paths
from mbrange.estimation.preparation.channel import Channel, prepare
from mbrange.estimation.preparation.cleaning import one_stretch, usable
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.levelling import levelled, unprocessed
from mbrange.estimation.preparation.mending import mended
from mbrange.estimation.preparation.two_way import bridgeable, retuned, square_root, tracked_root
from mbrange.estimation.preparation.wifi import derotated, without_nulls
from mbrange.estimation.preparation.zoom import is_wide, zoomed
from mbrange.estimation.refinement.path_list import listed_paths
from mbrange.estimation.refinement.refine import Refined, refined
from mbrange.estimation.result import MAX_PATHS, Estimate, Paths, Settings
from mbrange.model.errors import LinkError
from mbrange.model.link import Array, Link
from mbrange.model.tones import power

# Calibration can leave a short range a little below zero; a metre below is a wrong sign or a wrap.
NEGATIVE_S = -3.3e-9


def tones_used(link: Link, settings: Settings) -> Link:
    link = derotated(usable(without_nulls(link)))
    return link if settings.refined else one_stretch(link)


def estimate(link: Link, settings: Settings | None = None) -> Estimate:
    """The one-way delay of a link's first path. Raises `LinkError` if the link has none."""
    settings = settings or Settings()
    link = tones_used(link, settings)
    try:
        if link.cfr_reflector is not None:
            found = _two_way(link.frequency_hz, link.cfr, link.cfr_reflector, settings)
        elif settings.two_way == "multiplied":
            # A product on one band is Bluetooth's, whose tones share no channel filter.
            found = _product(link.frequency_hz, link.cfr, settings, len(grid_of(link.frequency_hz).bands) > 1)
        else:
            found = _first_path(link.frequency_hz, link.cfr, settings)
    except np.linalg.LinAlgError as error:
        raise LinkError("no-fit", f"the fit broke down: {error}") from error
    if not np.isfinite([found.delay_s, found.delay_std_s]).all():
        raise LinkError("no-fit", "the fit gave no finite delay")
    if found.status == "incoherent":
        return found
    if _is_negative(found):
        return replace(found, status="negative")
    # In the far half of the period, a delay is as likely to be a negative one that has wrapped round.
    if found.delay_s * passes_of(link, settings) > grid_of(link.frequency_hz).period_s / 2:
        return replace(found, status="aliased")
    return found


def _is_negative(found: Estimate) -> bool:
    return found.delay_s < NEGATIVE_S - 3 * found.delay_std_s


def passes_of(link: Link, settings: Settings) -> int:
    """How often the signal that is estimated from has crossed the link."""
    return 2 if link.cfr_reflector is not None or settings.two_way == "multiplied" else 1


def all_paths(link: Link, settings: Settings | None = None) -> tuple[Estimate, Paths]:
    """The estimate, and every path with its power in the data's units. Two-way data gives those of its root."""
    settings = settings or Settings()
    first, link = estimate(link, settings), one_way(link, settings)
    if not settings.refined:
        channel, paths = method_paths(link.frequency_hz, link.cfr, settings)
        return first, Paths(paths.delay_s + channel.centre_s, paths.power * np.abs(link.cfr).max() ** 2)
    channel, found = _refined(link.frequency_hz, link.cfr, settings)
    if found.paths and abs(found.paths.delay_s[0] + channel.centre_s - first.delay_s) <= first.delay_std_s:
        delay_s = np.append(first.delay_s, found.paths.delay_s[1:] + channel.centre_s)
        return first, Paths(delay_s, found.paths.power * np.abs(link.cfr).max() ** 2)
    grid, cfr = grid_of(link.frequency_hz), link.cfr
    if channel.stretch == 1:
        grid, cfr = channel.grid, channel.cfr * (found.instrument.on_tones(channel) if found.instrument else 1)
    cfr = cfr * np.sqrt(power(link.cfr).mean() / power(cfr).mean())
    return first, listed_paths(grid, cfr, first.delay_s, settings.paths)


def one_way(link: Link, settings: Settings) -> Link:
    """The link's usable part, with a two-way exchange reduced to its square root."""
    link = tones_used(link, settings)
    if passes_of(link, settings) == 1:
        return link
    grid, two_way = grid_of(link.frequency_hz), "multiplied" if link.cfr_reflector is None else "product"
    guide_s = estimate(link, replace(settings, two_way=two_way)).delay_s
    if link.cfr_reflector is None:
        turn = np.exp(2j * np.pi * guide_s * grid.offset_hz)
        return link.with_sides(link.frequency_hz, [tracked_root(link.cfr * turn**2) / turn])
    return link.with_sides(link.frequency_hz, [square_root(grid, link.cfr, link.cfr_reflector, guide_s).cfr])


def _first_path(
    frequency_hz: Array, cfr: Array, settings: Settings, passes: int = 1, filtered: bool = True
) -> Estimate:
    if settings.refined:
        found = _refined(frequency_hz, cfr, settings, passes, filtered)[1].estimate
    else:
        found = bare_estimate(*method_paths(frequency_hz, cfr, settings))
    return replace(found, delay_s=found.delay_s / passes, delay_std_s=found.delay_std_s / passes)


def _refined(
    frequency_hz: Array, cfr: Array, settings: Settings, passes: int = 1, filtered: bool = True
) -> tuple[Channel, Refined]:
    """The default estimate: prepare once, then fit and judge once."""
    grid = grid_of(frequency_hz)
    cfr, stepped = mended(grid, cfr * (1 / np.abs(cfr).max()))
    cfr = levelled(grid, cfr)
    if passes == 1:  # radios apply no window, and their product's noise fades with the signal as if they did
        frequency_hz, cfr = unprocessed(grid, cfr)
    channel = zoomed(frequency_hz, cfr) if is_wide(frequency_hz) else prepare(frequency_hz, cfr)
    found = refined(replace(channel, passes=passes), settings, filtered)
    # A first path before zero with the strongest one after it shows tones whose phase has the opposite sign.
    if stepped or (
        _is_negative(found.estimate) and channel.centre_s + channel.strongest_s > 0 and channel.stretch == 1
    ):
        std_s = max(found.estimate.delay_std_s, grid.resolution_s)
        found = replace(found, estimate=replace(found.estimate, delay_std_s=std_s, status="incoherent"))
    return channel, found


def _product(frequency_hz: Array, product: Array, settings: Settings, filtered: bool) -> Estimate:
    squared = settings.paths and min(settings.paths * (settings.paths + 1) // 2, MAX_PATHS)
    return _first_path(frequency_hz, product, replace(settings, paths=squared), 2, filtered)


def _two_way(frequency_hz: Array, initiator: Array, reflector: Array, settings: Settings) -> Estimate:
    """The product always works. Where the root's signs are certain too, the two estimates are averaged."""
    grid = grid_of(frequency_hz)
    initiator, reflector = (side / np.abs(side).max() for side in (initiator, reflector))
    filtered = not retuned(initiator, reflector)
    product = _product(frequency_hz, initiator * reflector, settings, filtered)
    if settings.two_way == "product" or (settings.two_way != "root" and not (filtered and bridgeable(grid))):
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
