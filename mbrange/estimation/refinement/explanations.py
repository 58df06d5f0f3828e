"""The ways of filling in the model. Each takes a scene, and gives the explanations of its kind that are worth weighing.

Evidence is counted from that of all rooms together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mbrange.estimation.mbwde.order import MOST_RESOLVED, Order, order_of
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.profile import WITNESSES
from mbrange.estimation.refinement.early_path import Reading, early_path
from mbrange.estimation.refinement.instrument import Instrument, fit_instruments
from mbrange.estimation.refinement.leakage import LEAK_COST, physical, without_leakage
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.onset import find_onset
from mbrange.estimation.refinement.posterior import ANTENNA_SPREAD_S, HOPELESS, WEAK_SHARE, Posterior, mixture, pooled
from mbrange.estimation.refinement.resolved import Resolved, resolved_paths, shaped_paths, worth_resolving
from mbrange.estimation.refinement.room.looks import independent_looks
from mbrange.estimation.refinement.room.model import Look
from mbrange.estimation.result import Paths, Settings
from mbrange.model.together import gathered

# The lead of resolved paths over a room is rough too, and counts for this share of itself.
LEAD_TRUST = 0.2


class Explanation(NamedTuple):
    """Resolved paths give their `paths`. A room gives each look's best reading, and any instrument."""

    posterior: Posterior
    paths: Paths | None = None
    instrument: Instrument | None = None
    readings: Sequence[Reading] = ()


@dataclass(frozen=True)
class Motion:
    """A node that moves. The posterior's delays are counted from zero, and its evidence from that of one at rest."""

    posterior: Posterior
    speed_m_s: float
    speed_std_m_s: float
    snr_db: float

    @property
    def chance(self) -> float:
        return float(np.exp(-np.logaddexp(0, -self.posterior.evidence)))


@dataclass(frozen=True, eq=False)
class Scene:
    """A link, and what its explanations share."""

    channel: Channel
    order: Order
    looks: list[Look]
    instruments: list[Instrument]
    flat: Resolved | None
    shaped: Resolved | None

    @property
    def lead(self) -> float:
        """The log-evidence by which resolved paths beat a room."""
        if self.shaped:
            return self.shaped.posterior.evidence
        # Resolved paths can mimic a shape with its ghosts, and closely. So evidence for a shape counts twice.
        shape = max([0, *(instrument.lead for instrument in self.instruments)])
        return self.flat.posterior.evidence - 2 * shape if self.flat else -np.inf


async def scene_of(channel: Channel, settings: Settings, filtered: bool) -> Scene:
    """Tones that are not `filtered` have no instrument shape."""
    order, looks = await order_of(channel, settings.hankel_rows), independent_looks(channel)
    # MBWDE needs paths that keep their amplitude across the tones.
    steady = channel.stretch == 1 and not channel.grid.groups.any()
    flat, shaped, instruments = None, None, []
    if steady and (settings.paths or await worth_resolving(channel, order.signal)):
        flat = await resolved_paths(channel, settings)
    # A strong first path that fades on its own from look to look is no ghost, whatever the instrument.
    fading = flat and len(looks) > 1 and flat.posterior.evidence > HOPELESS and flat.posterior.share > WEAK_SHARE
    if filtered and not fading:
        instruments = await fit_instruments(channel, looks, await lobes_of(channel, looks))
    if instruments and steady and len(order.signal) <= MOST_RESOLVED:
        shaped = await shaped_paths(channel, looks, max(instruments, key=lambda each: each.lead), flat)
    return Scene(channel, order, looks, instruments, flat, shaped)


def few_paths(scene: Scene) -> list[Explanation]:
    """Resolved paths with no tail, through the instrument that suits them."""
    if (found := scene.shaped or scene.flat) is None:
        return []
    return [
        Explanation(physical(scene.channel, found.posterior._replace(evidence=scene.lead * LEAD_TRUST)), found.paths)
    ]


async def rooms(scene: Scene) -> list[Explanation]:
    """A room through each likely instrument, both as it was measured and less its leakage."""
    if scene.lead * LEAD_TRUST > HOPELESS / 2:
        return []
    likely = [None, *(instrument for instrument in scene.instruments if instrument.lead > -HOPELESS)]
    ways = [way for own in await gathered(_ways(scene, instrument) for instrument in likely) for way in own]
    found = await gathered(_in_room(scene.channel, way) for way in ways)
    total = np.logaddexp.reduce([each.posterior.evidence for each in found])
    return [each._replace(posterior=each.posterior.raised(-total)) for each in found]


def in_motion(scene: Scene, motion: Motion | None, resting: list[Explanation]) -> list[Explanation]:
    """The moving node, weighed against all that rest."""
    if motion is None:
        return []
    channel, moving = scene.channel, motion.posterior
    delay_s, density = (moving.delay_s - channel.centre_s) / channel.stretch, moving.density * channel.stretch
    total = np.logaddexp.reduce([each.posterior.evidence for each in resting])
    return [Explanation(moving._replace(delay_s=delay_s, density=density).raised(total))]


class _Way(NamedTuple):
    """The looks without an instrument or leakage, and the log-odds of that."""

    looks: list[Look]
    lobes: Lobes | None
    instrument: Instrument | None
    odds: float


async def _ways(scene: Scene, instrument: Instrument | None) -> list[_Way]:
    channel, looks, odds = scene.channel, scene.looks, 0.0
    if instrument:
        looks, jacobians = map(list, zip(*map(instrument.removed, looks), strict=True))
        odds = instrument.odds + _together(jacobians)
    lobes = await lobes_of(channel, looks)
    tight, leaks = await without_leakage(channel, looks, lobes)
    measured = _Way(looks, lobes if len(looks) == 1 else None, instrument, odds)
    return [measured, _Way(tight, None, instrument, odds - LEAK_COST * leaks)] if leaks else [measured]


async def _readings(channel: Channel, look: Look, lobes: Lobes | None) -> list[Reading]:
    """One look as a room, and as a room with a path ahead of it."""
    lobes = lobes or await lobes_of(channel, [look])
    onset = await find_onset(channel, look, lobes)
    both = [Reading(onset.posterior, look, onset.posterior), await early_path(channel, look, lobes, onset)]
    return [reading._replace(first=physical(channel, reading.first)) for reading in both if reading]


async def _in_room(channel: Channel, way: _Way) -> Explanation:
    every = await gathered(_readings(channel, look, way.lobes) for look in way.looks)
    posteriors = [mixture([reading.first for reading in own]) for own in every]
    readings = [max(own, key=lambda reading: reading.first.evidence) for own in every]
    joint = pooled(posteriors, ANTENNA_SPREAD_S * channel.passes / channel.stretch)
    evidence = _together([posterior.evidence for posterior in posteriors]) + way.odds
    joint = joint._replace(evidence=evidence, smeared=1.0 if way.instrument else joint.smeared)
    return Explanation(joint, None, way.instrument, readings)


def _together(evidence: list[float]) -> float:
    """The antennas of an array see much the same echoes, so they count as no more looks than fit the instrument."""
    return sum(evidence) * min(WITNESSES / len(evidence), 1)
