"""The first path's delay in one-way or two-way data, by whichever method was chosen."""

from dataclasses import replace

import numpy as np

from mbrange.estimation.mbwde.first_path import bare_estimate
from mbrange.estimation.methods import method_paths
from mbrange.estimation.preparation.channel import Channel, prepare
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.levelling import levelled, unprocessed
from mbrange.estimation.preparation.turns import trusted
from mbrange.estimation.preparation.two_way import bridgeable, retuned, square_root, tracked_root
from mbrange.estimation.preparation.zoom import is_wide, zoomed
from mbrange.estimation.refinement.coherence import likelier
from mbrange.estimation.refinement.refine import Refined, refined
from mbrange.estimation.result import MAX_PATHS, Estimate, Settings
from mbrange.model.errors import LinkError
from mbrange.model.link import Array, Link

# A range this far below zero (10 cm), and by three error bars more, is no range.
NEGATIVE_S = -0.33e-9


def passes_of(link: Link, settings: Settings) -> int:
    """How often the signal that is estimated from has crossed the link."""
    return 2 if link.cfr_reflector is not None or settings.two_way == "multiplied" else 1


def first_delay(link: Link, settings: Settings) -> Estimate:
    """The link has only usable tones. The bounds in `settings` are not looked at."""
    grid, passes = grid_of(link.frequency_hz), passes_of(link, settings)
    if settings.zero_s:
        turn = np.exp(2j * np.pi * settings.zero_s * passes / len(link.sides) * grid.offset_hz)
        link = link.with_sides(link.frequency_hz, [side * turn for side in link.sides])
    try:
        if link.cfr_reflector is not None:
            found = _two_way(link.frequency_hz, link.cfr, link.cfr_reflector, settings)
        elif settings.two_way == "multiplied":
            # A product on one band is Bluetooth's, whose tones share no channel filter.
            found = _product(link.frequency_hz, link.cfr, settings, len(grid.bands) > 1)
        else:
            found = _first_path(link.frequency_hz, link.cfr, settings)
    except np.linalg.LinAlgError as error:
        raise LinkError("no-fit", f"the fit broke down: {error}") from error
    if not np.isfinite([found.delay_s, found.delay_std_s]).all():
        raise LinkError("no-fit", "the fit gave no finite delay")
    return replace(found, delay_s=found.delay_s + settings.zero_s, status=_status(found, grid.period_s / passes))


def _status(found: Estimate, period_s: float) -> str:
    if found.status == "incoherent":
        return found.status
    if found.delay_s < NEGATIVE_S - 3 * found.delay_std_s:
        return "negative"
    # In the far half of the period, a delay is as likely to be a negative one that has wrapped round.
    return "aliased" if found.delay_s > period_s / 2 else found.status


def as_one_way(link: Link, settings: Settings) -> Link:
    """A two-way exchange reduced to its square root."""
    if passes_of(link, settings) == 1:
        return link
    grid, two_way = grid_of(link.frequency_hz), "multiplied" if link.cfr_reflector is None else "product"
    guide_s = first_delay(link, replace(settings, two_way=two_way)).delay_s
    if link.cfr_reflector is None:
        turn = np.exp(2j * np.pi * guide_s * grid.offset_hz)
        return link.with_sides(link.frequency_hz, [tracked_root(link.cfr * turn**2) / turn])
    return link.with_sides(link.frequency_hz, [square_root(grid, link.cfr, link.cfr_reflector, guide_s).cfr])


def _first_path(
    frequency_hz: Array, cfr: Array, settings: Settings, passes: int = 1, filtered: bool = True
) -> Estimate:
    if settings.refined:
        found = by_default(frequency_hz, cfr, settings, passes, filtered)[1].estimate
    else:
        found = bare_estimate(*method_paths(frequency_hz, cfr, settings))
    return replace(found, delay_s=found.delay_s / passes, delay_std_s=found.delay_std_s / passes)


def by_default(
    frequency_hz: Array, cfr: Array, settings: Settings, passes: int = 1, filtered: bool = True
) -> tuple[Channel, Refined]:
    """The default estimate: prepare once, then fit and judge once."""
    grid = grid_of(frequency_hz)
    cfr = levelled(grid, cfr * (1 / np.abs(cfr).max()))
    if passes == 1:  # radios apply no window, and their product's noise fades with the signal as if they did
        frequency_hz, cfr = unprocessed(grid, cfr)
    link = likelier(*trusted(grid_of(frequency_hz), cfr, passes))
    channel = replace(zoomed(link) if is_wide(frequency_hz) else prepare(link), passes=passes)
    found = refined(channel, settings, filtered)
    # A first path well before zero with the strongest one after it shows tones whose phase has the opposite sign.
    early = found.estimate.delay_s < 10 * NEGATIVE_S - 3 * found.estimate.delay_std_s
    if link.stepped or (early and channel.absolute(channel.strongest_s) > 0 and channel.stretch == 1):
        std_s = max(found.estimate.delay_std_s, grid.resolution_s)
        found = found._replace(estimate=replace(found.estimate, delay_std_s=std_s, status="incoherent"))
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
