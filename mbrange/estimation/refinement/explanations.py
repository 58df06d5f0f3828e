"""The ways of filling in the model. Each takes a scene, and gives the explanations of its kind that are worth weighing.

Evidence is counted from that of all rooms together.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mbrange.estimation.mbwde.hankel import block_hankel
from mbrange.estimation.mbwde.order import MOST_RESOLVED, signal_values, singular_values
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.early_path import Reading, early_path
from mbrange.estimation.refinement.instrument import LOOKS_USED, Instrument, fit_instruments
from mbrange.estimation.refinement.leakage import LEAK_COST, physical, without_leakage
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.looks import independent_looks
from mbrange.estimation.refinement.onset import find_onset
from mbrange.estimation.refinement.posterior import ANTENNA_SPREAD_S, WEAK_SHARE, Posterior, mixture, pooled
from mbrange.estimation.refinement.resolved import Resolved, resolved_paths, shaped_paths, worth_resolving
from mbrange.estimation.refinement.room_model import Look
from mbrange.estimation.result import Paths, Settings
from mbrange.model.link import Array

# An explanation whose rough log-evidence trails by this much is not fitted in full.
HOPELESS = 8.0
# The lead of resolved paths over a room is rough too, and counts for this share of itself.
LEAD_TRUST = 0.2


@dataclass(frozen=True)
class Explanation:
    """Resolved paths give their `paths`. A room gives each look's best reading, and any instrument."""

    posterior: Posterior
    paths: Paths | None = None
    instrument: Instrument | None = None
    readings: list[Reading] = field(default_factory=list)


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
    """A link, and what its explanations share. Tones that are not `filtered` have no instrument shape."""

    channel: Channel
    settings: Settings
    filtered: bool
    motion: Motion | None = None

    @cached_property
    def values(self) -> Array:
        return singular_values(self.channel, block_hankel(self.channel, self.settings.hankel_rows))

    @cached_property
    def looks(self) -> list[Look]:
        return independent_looks(self.channel)

    @cached_property
    def lobes(self) -> Lobes:
        return lobes_of(self.channel, self.looks)

    @property
    def steady(self) -> bool:
        """Whether paths keep their amplitude across the tones, as MBWDE needs."""
        return self.channel.stretch == 1 and not self.channel.grid.groups.any()

    @cached_property
    def flat(self) -> Resolved | None:
        tried = self.steady and (self.settings.paths or worth_resolving(self.channel, signal_values(self.values)))
        return resolved_paths(self.channel, self.settings) if tried else None

    @cached_property
    def instruments(self) -> list[Instrument]:
        # A strong first path that fades on its own from look to look is no ghost, whatever the instrument.
        first = self.flat.posterior if self.flat and len(self.looks) > 1 else None
        if not self.filtered or (first and first.evidence > HOPELESS and first.share > WEAK_SHARE):
            return []
        return fit_instruments(self.channel, self.looks, self.lobes)

    @cached_property
    def shaped(self) -> Resolved | None:
        if not (self.instruments and self.steady and len(signal_values(self.values)) <= MOST_RESOLVED):
            return None
        return shaped_paths(self.channel, self.looks, max(self.instruments, key=lambda each: each.lead), self.flat)

    @property
    def lead(self) -> float:
        """The log-evidence by which resolved paths beat a room."""
        if self.shaped:
            return self.shaped.posterior.evidence
        # Resolved paths can mimic a shape with its ghosts, and closely. So evidence for a shape counts twice.
        shape = max([0, *(instrument.lead for instrument in self.instruments)])
        return self.flat.posterior.evidence - 2 * shape if self.flat else -np.inf


def few_paths(scene: Scene) -> list[Explanation]:
    """Resolved paths with no tail, through the instrument that suits them."""
    if (found := scene.shaped or scene.flat) is None:
        return []
    return [
        Explanation(physical(scene.channel, replace(found.posterior, evidence=scene.lead * LEAD_TRUST)), found.paths)
    ]


def rooms(scene: Scene) -> list[Explanation]:
    """A room through each likely instrument, both as it was measured and less its leakage."""
    if scene.lead * LEAD_TRUST > HOPELESS / 2:
        return []
    likely = [None, *(instrument for instrument in scene.instruments if instrument.lead > -HOPELESS)]
    found = [each for instrument in likely for each in _through(scene, instrument)]
    total = np.logaddexp.reduce([each.posterior.evidence for each in found])
    return [replace(each, posterior=each.posterior.raised(-total)) for each in found]


def in_motion(scene: Scene, resting: list[Explanation]) -> list[Explanation]:
    """The moving node, weighed against all that rest."""
    if scene.motion is None:
        return []
    channel, moving = scene.channel, scene.motion.posterior
    delay_s, density = (moving.delay_s - channel.centre_s) / channel.stretch, moving.density * channel.stretch
    total = np.logaddexp.reduce([each.posterior.evidence for each in resting])
    return [Explanation(replace(moving, delay_s=delay_s, density=density).raised(total))]


def _through(scene: Scene, instrument: Instrument | None) -> list[Explanation]:
    channel, looks, lobes, odds = scene.channel, scene.looks, scene.lobes, 0.0
    if instrument:
        looks, jacobians = map(list, zip(*map(instrument.removed, looks), strict=True))
        lobes, odds = lobes_of(channel, looks), instrument.odds + _together(jacobians)
    found = [_in_room(channel, looks, lobes, instrument, odds)]
    looks, leaks = without_leakage(channel, looks, lobes)
    if leaks:
        found.append(_in_room(channel, looks, lobes_of(channel, looks), instrument, odds - LEAK_COST * leaks))
    return found


def _in_room(
    channel: Channel, looks: list[Look], lobes: Lobes, instrument: Instrument | None, odds: float
) -> Explanation:
    posteriors, readings = [], []
    for look in looks:
        own = lobes_of(channel, [look]) if len(looks) > 1 else lobes
        onset = find_onset(channel, look, own)
        both = [Reading(onset.posterior, look, onset.posterior), *filter(None, [early_path(channel, look, own, onset)])]
        both = [reading._replace(first=physical(channel, reading.first)) for reading in both]
        posteriors.append(mixture([reading.first for reading in both]))
        readings.append(max(both, key=lambda reading: reading.first.evidence))
    joint = pooled(posteriors, ANTENNA_SPREAD_S * channel.passes / channel.stretch)
    evidence = _together([posterior.evidence for posterior in posteriors]) + odds
    joint = replace(joint, evidence=evidence, smeared=1.0 if instrument else joint.smeared)
    return Explanation(joint, None, instrument, readings)


def _together(evidence: list[float]) -> float:
    """The antennas of an array see much the same echoes, so they count as no more looks than fit the instrument."""
    return sum(evidence) * min(LOOKS_USED / len(evidence), 1)
