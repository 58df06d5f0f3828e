"""The first path's delay in one-way or two-way data, at rest or moving, by whichever method was chosen."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mbrange.estimation.inference.default import default_estimate, moving_estimate, windowed
from mbrange.estimation.inference.found import Found
from mbrange.estimation.inference.moving import Movement, movement_of, widened_s
from mbrange.estimation.inference.status import Cause, holding
from mbrange.estimation.kernels.onset_search import find_onset
from mbrange.estimation.methods.choice import method_paths
from mbrange.estimation.methods.mbwde.first_path import bare_first_path
from mbrange.estimation.models.posterior import HOPELESS
from mbrange.estimation.models.snapshots import independent_snapshots
from mbrange.estimation.result import MAX_PATHS, Settings
from mbrange.estimation.signal.profile import NEAR_S
from mbrange.estimation.signal.timing import TimedTones, timed_tones
from mbrange.estimation.signal.two_way import Exchange, bridgeable, passes_of, square_root
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.model.errors import LinkError
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array, Link
from mbrange.model.working.together import side_by_side


def first_delay(link: Link, settings: Settings) -> Found:
    """The link is as `tones_used` gives it. The bounds in `settings` are not looked at."""
    link = _counted_from(settings.zero_s, link, passes_of(link, settings))
    resting = link.at_rest()
    grid, exchange = grid_of(resting.frequency_hz), Exchange.of(resting, settings)

    timed = timed_tones(link, exchange.passes, exchange.filtered) if settings.refined else None
    movement = movement_of(timed) if timed else None

    if movement and movement.posterior.evidence > HOPELESS:
        found = moving_estimate(movement, grid, exchange.passes).one_way(exchange.passes)
    elif len(link.sides) == 2:
        found = _from_both_sides(grid, resting, exchange, settings, movement)
    else:
        found = _of_one_response(grid, resting.cfr, settings, exchange, movement)

    found = _with_motion(found, timed, movement, link.tone_time_s is not None)
    return _placed(found, settings.zero_s, grid.period_s / exchange.passes)


def _of_one_response(
    grid: Grid, cfr: Array, settings: Settings, exchange: Exchange | None = None, movement: Movement | None = None
) -> Found:
    """Of one response, which may be a two-way product."""
    exchange = exchange or Exchange()
    if exchange.passes == 2 and settings.paths:  # a product has a path for each pair of the link's
        settings = replace(settings, paths=min(settings.paths * (settings.paths + 1) // 2, MAX_PATHS))
    if settings.refined:
        found = default_estimate(grid, cfr, exchange, settings, movement)
        if exchange.passes == 2 and (found.specular or settings.paths):
            found = found._replace(order=int(np.ceil((np.sqrt(8 * found.order + 1) - 1) / 2)))
        return found.one_way(exchange.passes)
    channel, paths = method_paths(grid.frequency_hz, cfr, settings)
    delay_s, std_s, resolved = bare_first_path(channel, paths)
    causes = holding({Cause.PATHS_DO_NOT_FIT: not resolved})
    return Found(delay_s, std_s, len(paths), channel.snr_db, causes, channel, paths).one_way(exchange.passes)


def quick_delay_s(link: Link, settings: Settings) -> float:
    """Where dense multipath alone would start, for a link at rest, with no weights and no instrument."""
    passes = passes_of(link, settings)
    channel = windowed(Weighted.evenly(link.frequency_hz, link.product()), passes)
    onsets = side_by_side(lambda snapshot: find_onset(channel, snapshot), independent_snapshots(channel))
    return channel.absolute(min(onset.posterior.mode_s for onset in onsets)) / passes


def _counted_from(zero_s: float, link: Link, passes: int) -> Link:
    if not zero_s:
        return link
    turn = np.exp(2j * np.pi * zero_s * passes / len(link.sides) * link.frequency_hz)
    return link.with_sides(link.frequency_hz, [side * turn for side in link.sides])


def _from_both_sides(
    grid: Grid, link: Link, exchange: Exchange, settings: Settings, movement: Movement | None
) -> Found:
    """The product always works. Where the root's signs are certain too, the two estimates are averaged."""
    initiator, reflector = (side / np.abs(side).max() for side in link.sides)
    product = _of_one_response(grid, initiator * reflector, settings, exchange, movement)
    has_root = settings.two_way == "root" or (settings.two_way != "product" and exchange.filtered and bridgeable(grid))
    if not has_root or (movement and movement.chance > 0.1):  # the root is fitted at rest
        return product
    root = square_root(grid, initiator, reflector, product.delay_s)
    if settings.two_way == "root":
        found = _of_one_response(grid, root.cfr, settings)
        unsure = holding({Cause.UNSURE_ROOT: not (root.certain.all() and bridgeable(grid))})
        return Found(*found[:4], found.causes | unsure)
    if root.certain.mean() < 0.5 or product.is_incoherent:
        return product
    return _averaged(product, _of_one_response(grid, root.cfr[root.certain], settings))


def _averaged(product: Found, root: Found) -> Found:
    """Both come from the same data, so the error bar does not shrink; it grows if they disagree."""
    if root.is_incoherent:
        return product
    gap_s = abs(product.delay_s - root.delay_s)
    if gap_s > 3 * np.hypot(product.std_s, root.std_s):
        return Found(root.delay_s, gap_s / 2, root.order, root.snr_db, root.causes | {Cause.UNSURE_ROOT})
    mean_s = np.average([product.delay_s, root.delay_s], weights=[root.std_s**2, product.std_s**2])
    std_s = np.hypot(min(product.std_s, root.std_s), gap_s / 2)
    return Found(float(mean_s), float(std_s), root.order, root.snr_db, root.causes)


def _with_motion(found: Found, timed: TimedTones | None, movement: Movement | None, in_seconds: bool) -> Found:
    """A speed needs tones whose times are `in_seconds`, and not only in order."""
    if timed:
        found = found._replace(std_s=widened_s(found.std_s, timed, movement))
    if not movement:
        return found
    return Found(*found[:5], movement=movement, speed_m_s=movement.mean_and_std_m_s if in_seconds else (None, None))


def _placed(found: Found, zero_s: float, period_s: float) -> Found:
    """Counted from the true zero again, with the doubts that its place in the period raises."""
    if not np.isfinite([found.delay_s, found.std_s]).all():
        raise LinkError("no-fit", "the fit gave no finite delay")
    is_negative = found.delay_s < -NEAR_S / 3 - 3 * found.std_s
    causes = found.causes | holding({Cause.BELOW_ZERO: is_negative, Cause.FAR_HALF: found.delay_s > period_s / 2})
    return found._replace(delay_s=found.delay_s + zero_s, causes=causes, zero_s=zero_s)


def with_channel(found: Found, link: Link, settings: Settings) -> Found:
    """For a one-way link. Blurred echoes can hide a moving node from a fit at rest, and then it has no channel."""
    if not found.channel:
        with suppress(LinkError):
            moved = _counted_from(found.zero_s, link, 1)
            again = _of_one_response(
                grid_of(link.frequency_hz), moved.cfr, settings, Exchange(pulsed=link.origin is not None)
            )
            return again._replace(delay_s=again.delay_s + found.zero_s, zero_s=found.zero_s)
    return found
