"""The first path's delay in one-way or two-way data, by whichever method was chosen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.estimation.mbwde.first_path import bare_estimate
from mbrange.estimation.methods import method_paths
from mbrange.estimation.motion.search import motion_of, widened_s
from mbrange.estimation.motion.timing import timed_tones, tone_times
from mbrange.estimation.preparation.channel import Channel, prepare
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.levelling import levelled, unprocessed
from mbrange.estimation.preparation.trust import Trusted
from mbrange.estimation.preparation.turns import trusted
from mbrange.estimation.preparation.two_way import bridgeable, retuned, square_root, tracked_root
from mbrange.estimation.preparation.zoom import is_wide, zoomed
from mbrange.estimation.refinement.coherence import likelier
from mbrange.estimation.refinement.explanations import Motion
from mbrange.estimation.refinement.instrument import Instrument
from mbrange.estimation.refinement.onset import find_onset
from mbrange.estimation.refinement.posterior import HOPELESS
from mbrange.estimation.refinement.refine import Refined, moving, refined
from mbrange.estimation.refinement.room.looks import independent_looks
from mbrange.estimation.result import MAX_PATHS, Estimate, Paths, Settings
from mbrange.model.errors import LinkError
from mbrange.model.link import Array, Link
from mbrange.model.together import gathered
from mbrange.model.units import SPEED_OF_LIGHT

# A range this far below zero (10 cm), and by three error bars more, is no range.
NEGATIVE_S = -0.33e-9


class Found(NamedTuple):
    """An estimate, with what was fitted on the way to it. Only one-way data at rest leaves its `channel`."""

    estimate: Estimate
    channel: Channel | None = None
    paths: Paths | None = None
    instrument: Instrument | None = None
    motion: Motion | None = None


def passes_of(link: Link, settings: Settings) -> int:
    """How often the signal that is estimated from has crossed the link."""
    return 2 if link.cfr_reflector is not None or settings.two_way == "multiplied" else 1


async def first_delay(link: Link, settings: Settings) -> Found:
    """The link is as `tones_used` gives it. The bounds in `settings` are not looked at."""
    passes = passes_of(link, settings)
    if settings.zero_s:
        turn = np.exp(2j * np.pi * settings.zero_s * passes / len(link.sides) * link.frequency_hz)
        link = link.with_sides(link.frequency_hz, [side * turn for side in link.sides])
    resting = link.at_rest()
    grid = grid_of(resting.frequency_hz)
    # Bluetooth retunes for every tone, so its tones share no channel filter. A product on one band is Bluetooth's.
    filtered = not retuned(*resting.sides) if len(link.sides) == 2 else passes == 1 or len(grid.bands) > 1
    tones = timed_tones(link, passes, filtered) if settings.refined else None
    motion = motion_of(tones) if tones else None
    if motion and motion.posterior.evidence > HOPELESS:
        fitted = Found(_per_pass(await moving(motion, grid, passes), passes))
    elif len(link.sides) == 2:
        fitted = Found(await _two_way(resting, settings, filtered, motion))
    else:
        fitted = await first_path(resting.frequency_hz, resting.cfr, settings, passes, filtered, motion)
    found = fitted.estimate
    if not np.isfinite([found.delay_s, found.delay_std_s]).all():
        raise LinkError("no-fit", "the fit gave no finite delay")
    if tones:
        found = replace(found, delay_std_s=widened_s(found.delay_std_s, tones, motion))
    if motion and link.tone_time_s is not None:
        speed_m_s, doubt = motion.chance * motion.speed_m_s, motion.chance * (1 - motion.chance)
        std_m_s = float(np.sqrt(motion.speed_std_m_s**2 + doubt * motion.speed_m_s**2))
        found = replace(found, speed_m_s=speed_m_s, speed_std_m_s=std_m_s)
    found = replace(found, delay_s=found.delay_s + settings.zero_s, status=_status(found, grid.period_s / passes))
    reusable = passes == 1 and not motion and not settings.zero_s
    return fitted._replace(estimate=found) if reusable else Found(found, motion=motion)


async def plain_delay_s(link: Link, settings: Settings) -> float:
    """Where a plain room would start, with no doubts, instrument or verdict: a quick look at a link at rest."""
    passes = passes_of(link, settings)
    channel = await _prepared(Trusted.wholly(link.frequency_hz, link.product()), passes)
    onsets = await gathered(find_onset(channel, look) for look in independent_looks(channel))
    return channel.absolute(min(onset.posterior.mode_s for onset in onsets)) / passes


async def _prepared(link: Trusted, passes: int) -> Channel:
    return await (zoomed(link, passes) if is_wide(link.grid.frequency_hz) else prepare(link, passes=passes))


def _status(found: Estimate, period_s: float) -> str:
    if found.status == "incoherent":
        return found.status
    if found.delay_s < NEGATIVE_S - 3 * found.delay_std_s:
        return "negative"
    # In the far half of the period, a delay is as likely to be a negative one that has wrapped round.
    return "aliased" if found.delay_s > period_s / 2 else found.status


def as_one_way(link: Link, settings: Settings, found: Found) -> Link:
    """The link at rest, with a two-way exchange reduced to its square root."""
    link = _stilled(link, passes := passes_of(link, settings), found.motion)
    if passes == 1:
        return link
    grid, guide_s = grid_of(link.frequency_hz), found.estimate.delay_s
    if link.cfr_reflector is None:
        turn = np.exp(2j * np.pi * guide_s * grid.offset_hz)
        return link.with_sides(link.frequency_hz, [tracked_root(link.cfr * turn**2) / turn])
    return link.with_sides(link.frequency_hz, [square_root(grid, link.cfr, link.cfr_reflector, guide_s).cfr])


def _stilled(link: Link, passes: int, motion: Motion | None) -> Link:
    """The link with its direct path's rate taken out. The echoes of a moving node stay blurred."""
    if (time_s := tone_times(link)) is None or motion is None or motion.chance < 0.5:
        return link.at_rest()
    moved_s = np.nan_to_num(time_s) * motion.speed_m_s / SPEED_OF_LIGHT
    turn = np.exp(2j * np.pi * passes / len(link.sides) * link.frequency_hz * moved_s)
    return link.with_sides(link.frequency_hz, [side * turn for side in link.sides]).at_rest()


async def first_path(
    frequency_hz: Array,
    cfr: Array,
    settings: Settings,
    passes: int = 1,
    filtered: bool = True,
    motion: Motion | None = None,
) -> Found:
    if passes == 2 and settings.paths:  # a product has a path for each pair of the link's
        settings = replace(settings, paths=min(settings.paths * (settings.paths + 1) // 2, MAX_PATHS))
    if settings.refined:
        channel, (found, best) = await _by_default(frequency_hz, cfr, settings, passes, filtered, motion)
        return Found(_per_pass(found, passes), channel, best.paths, best.instrument)
    channel, paths = await method_paths(frequency_hz, cfr, settings)
    return Found(_per_pass(bare_estimate(channel, paths), passes), channel, paths)


def _per_pass(found: Estimate, passes: int) -> Estimate:
    return replace(found, delay_s=found.delay_s / 2, delay_std_s=found.delay_std_s / 2) if passes == 2 else found


async def _by_default(
    frequency_hz: Array, cfr: Array, settings: Settings, passes: int, filtered: bool, motion: Motion | None
) -> tuple[Channel, Refined]:
    """The default estimate: prepare once, then fit and judge once."""
    grid = grid_of(frequency_hz)
    cfr = levelled(grid, cfr * (1 / np.abs(cfr).max()))
    if passes == 1:  # radios apply no window, and their product's noise fades with the signal as if they did
        frequency_hz, cfr = unprocessed(grid, cfr)
    link = await likelier(*await trusted(grid_of(frequency_hz), cfr, passes))
    channel = await _prepared(link, passes)
    found = await refined(channel, settings, filtered, motion)
    # A first path well before zero with the strongest one after it shows tones whose phase has the opposite sign.
    early = found.estimate.delay_s < 10 * NEGATIVE_S - 3 * found.estimate.delay_std_s
    if link.stepped or (early and channel.absolute(channel.strongest_s) > 0 and channel.stretch == 1):
        std_s = max(found.estimate.delay_std_s, grid.resolution_s)
        found = found._replace(estimate=replace(found.estimate, delay_std_s=std_s, status="incoherent"))
    return channel, found


async def _two_way(link: Link, settings: Settings, filtered: bool, motion: Motion | None) -> Estimate:
    """The product always works. Where the root's signs are certain too, the two estimates are averaged."""
    frequency_hz, grid = link.frequency_hz, grid_of(link.frequency_hz)
    initiator, reflector = (side / np.abs(side).max() for side in link.sides)
    product = (await first_path(frequency_hz, initiator * reflector, settings, 2, filtered, motion)).estimate
    if motion and motion.chance > 0.1:  # the root is fitted at rest
        return product
    if settings.two_way == "product" or (settings.two_way != "root" and not (filtered and bridgeable(grid))):
        return product
    root = square_root(grid, initiator, reflector, product.delay_s)
    if settings.two_way == "root":
        found = (await first_path(frequency_hz, root.cfr, settings)).estimate
        return found if root.certain.all() and bridgeable(grid) else replace(found, status="ambiguous")
    if root.certain.mean() < 0.5 or product.status == "incoherent":
        return product
    return _average(product, (await first_path(frequency_hz, root.cfr[root.certain], settings)).estimate)


def _average(product: Estimate, root: Estimate) -> Estimate:
    """Both come from the same data, so the error bar does not shrink; it grows if they disagree."""
    if root.status == "incoherent":
        return product
    gap_s = abs(product.delay_s - root.delay_s)
    if gap_s > 3 * np.hypot(product.delay_std_s, root.delay_std_s):
        return replace(root, delay_std_s=gap_s / 2, status="ambiguous")
    std_s = float(np.hypot(min(product.delay_std_s, root.delay_std_s), gap_s / 2))
    mean_s = np.average([product.delay_s, root.delay_s], weights=[root.delay_std_s**2, product.delay_std_s**2])
    return replace(root, delay_s=float(mean_s), delay_std_s=std_s)
