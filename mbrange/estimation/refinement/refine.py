"""The default estimate. A link is modelled as

    instrument × (resolved paths + a room's dense tail) + noise.

Each way of filling in that model is an explanation, with its evidence and its posterior of the first path's delay.
Their mixture gives the range, the error bar and the status. docs/method.md has the whole picture.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbrange.estimation.mbwde.hankel import block_hankel
from mbrange.estimation.mbwde.order import MOST_RESOLVED, mdl_order, signal_values, singular_values
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.coherence import incoherence
from mbrange.estimation.refinement.early_path import Reading, early_path
from mbrange.estimation.refinement.instrument import Instrument, fit_instruments
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.looks import independent_looks
from mbrange.estimation.refinement.onset import find_onset
from mbrange.estimation.refinement.posterior import ANTENNA_SPREAD_S, Posterior, mixture, pooled, summary
from mbrange.estimation.refinement.resolved import resolved_paths, shaped_paths, worth_resolving
from mbrange.estimation.refinement.room_model import Look
from mbrange.estimation.result import Estimate, Paths, Settings

# An explanation whose rough log-evidence trails by this much is not fitted in full.
HOPELESS = 8.0
# The antennas of an array see much the same echoes, so together they count as this many looks at the instrument.
INDEPENDENT_LOOKS = 2
# A first path this much weaker than the strongest (−6 dB) has probably gone through something.
BLOCKED_POWER = 0.25
# Other lobes with this much of the posterior are serious rivals.
RIVAL_MASS = 0.2
# The share of the posterior within two error bars. At high SNR a room's posterior still allows for echoes right
# behind the first path, which most links do not have, so a smaller share of it covers as many errors. Squaring a
# response makes those echoes stronger.
COVERAGE = 0.954
CLEAN_ROOM_COVERAGE, CLEAN_SNR_DB = 0.84, (10.0, 32.0)
# Between groups of bands that lie far apart the model is only roughly right, so rival lobes are weighed by this
# power of the posterior.
FAR_TRUST = 0.5
# The lead of resolved paths over a room is rough too, and counts for this share of itself.
LEAD_TRUST = 0.2
# An instrument that smears a path also moves it, in a way that no one link can show: by about 1.5 cm.
SMEAR_SHIFT_S = 0.05e-9


@dataclass(frozen=True)
class Refined:
    """`paths` are given where the channel is a few resolved ones, and `instrument` where that is not flat."""

    estimate: Estimate
    paths: Paths | None = None
    instrument: Instrument | None = None


@dataclass(frozen=True)
class _InRoom:
    """The explanation with a tail, through one instrument: each look's best reading, and the link's posterior."""

    instrument: Instrument | None
    readings: list[Reading]
    posterior: Posterior


def refined(channel: Channel, settings: Settings, filtered: bool) -> Refined:
    """A two-way product's delay is twice the link's. Tones that are not `filtered` share no instrument shape."""
    values = singular_values(channel, block_hankel(channel, settings.hankel_rows))
    steady = channel.stretch == 1 and not channel.grid.groups.any()  # MBWDE needs paths that keep their amplitude
    tried = steady and (settings.paths or worth_resolving(channel, signal_values(values)))
    sparse = resolved_paths(channel, settings) if tried else None
    lead = sparse.posterior.evidence if sparse else -np.inf

    def as_resolved(posterior: Posterior, paths: Paths) -> Refined:
        return Refined(_judged(channel, posterior, len(paths), COVERAGE), paths)

    looks = independent_looks(channel)
    # A strong first path that fades on its own from look to look is no ghost, whatever the instrument.
    if sparse and lead > HOPELESS and len(looks) > 1 and sparse.posterior.share > BLOCKED_POWER:
        return as_resolved(sparse.posterior, sparse.paths)
    lobes = lobes_of(channel, looks)
    shaped = fit_instruments(channel, looks, lobes) if filtered else []
    # Resolved paths can mimic a shape with its ghosts, and closely. So evidence for a shape counts twice against them.
    lead -= 2 * max([0, *(instrument.lead for instrument in shaped)])
    if shaped and steady and len(signal_values(values)) <= MOST_RESOLVED:
        through = shaped_paths(channel, looks, max(shaped, key=lambda instrument: instrument.lead), sparse)
        sparse, lead = (through, through.posterior.evidence) if through else (sparse, lead)
    if sparse and lead > HOPELESS:
        return as_resolved(sparse.posterior, sparse.paths)

    instruments = [None, *(instrument for instrument in shaped if instrument.lead > -HOPELESS)]
    rooms = [_in_room(channel, looks, lobes, each) for each in instruments]
    posterior = mixture([room.posterior for room in rooms])
    if sparse:
        posterior = mixture([posterior, replace(sparse.posterior, evidence=posterior.evidence + lead * LEAD_TRUST)])
        if lead > 0:
            return as_resolved(posterior, sparse.paths)

    best, count = max(rooms, key=lambda room: room.posterior.evidence), settings.paths or mdl_order(values)
    if loose := incoherence(channel, [one.look for one in best.readings], [one.start for one in best.readings]):
        delay_s, std_s = channel.centre_s + loose.delay_s * channel.stretch, loose.std_s * channel.stretch
        return Refined(Estimate(delay_s, std_s, count, channel.snr_db, "incoherent"))
    clean = COVERAGE if channel.passes == 2 else CLEAN_ROOM_COVERAGE
    coverage = float(np.interp(channel.snr_db, CLEAN_SNR_DB, (COVERAGE, clean)))
    return Refined(_judged(channel, posterior, count, coverage, len(looks)), None, best.instrument)


def _in_room(channel: Channel, looks: list[Look], lobes: Lobes, instrument: Instrument | None) -> _InRoom:
    posteriors, readings, evidence = [], [], 0.0
    for look in looks:
        look, jacobian = instrument.removed(look) if instrument else (look, 0.0)
        own = lobes_of(channel, [look]) if instrument or len(looks) > 1 else lobes
        onset = find_onset(channel, look, own)
        both = [Reading(onset.posterior, look, onset.posterior), *filter(None, [early_path(channel, look, own, onset)])]
        posteriors.append(mixture([reading.first for reading in both]))
        readings.append(max(both, key=lambda reading: reading.first.evidence))
        evidence += (posteriors[-1].evidence + jacobian) * min(INDEPENDENT_LOOKS / len(looks), 1)
    joint = replace(pooled(posteriors, ANTENNA_SPREAD_S * channel.passes / channel.stretch), evidence=evidence)
    if instrument:
        joint = replace(joint, evidence=evidence + instrument.odds, smeared=1.0)
    return _InRoom(instrument, readings, joint)


def _judged(channel: Channel, posterior: Posterior, paths: int, coverage: float, looks: int = 1) -> Estimate:
    lobe_s = max(1 / channel.tones.aperture_hz, 0.5 / channel.grid.bandwidth_hz)
    weak = posterior.share < BLOCKED_POWER**channel.passes
    trust = FAR_TRUST if channel.grid.groups.any() else 1.0
    delay_s, std_s, elsewhere = summary(posterior, 1 / channel.tones.aperture_hz, lobe_s, coverage, trust)
    # Looks from one array see much the same echoes, so their errors shrink more slowly than the posterior.
    std_s = float(np.hypot(std_s * looks**0.25, SMEAR_SHIFT_S * channel.passes * posterior.smeared**2))
    status = "ambiguous" if elsewhere > RIVAL_MASS else "blocked" if weak else "ok"
    return Estimate(
        channel.centre_s + delay_s * channel.stretch, std_s * channel.stretch, paths, channel.snr_db, status
    )
