"""The default estimate. A link is modelled as

    tones = instrument × (specular paths + dense multipath) + leakage + each tone's own noise.

Each way of filling in that model is a hypothesis, with its evidence and its posterior of the first path's delay. Their
mixture gives the range, the error bar and the causes for doubt. docs/method.md has the equations.
"""

from dataclasses import replace

import numpy as np

from mbrange.estimation.inference.coherence import incoherence, likelier
from mbrange.estimation.inference.found import Found
from mbrange.estimation.inference.hypotheses import Hypothesis, hypotheses_of, wary_mixture
from mbrange.estimation.inference.moving import Movement
from mbrange.estimation.inference.status import Cause, holding
from mbrange.estimation.inference.summary import calibrated_std_s, summary
from mbrange.estimation.kernels.peak_count import peak_count
from mbrange.estimation.models.posterior import WEAK_SHARE, Posterior, mixture
from mbrange.estimation.result import Settings
from mbrange.estimation.signal.channel import Channel, prepare
from mbrange.estimation.signal.cleaning import predicted
from mbrange.estimation.signal.levelling import Unprocessed, levelled, unprocessed
from mbrange.estimation.signal.profile import NEAR_S
from mbrange.estimation.signal.two_way import Exchange
from mbrange.estimation.signal.weights.phase_jumps import weighted_links
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.estimation.signal.zoom import is_wide, zoomed
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array

# Other lobes with this much of the posterior are serious rivals.
RIVAL_MASS = 0.2


def default_estimate(
    grid: Grid, cfr: Array, exchange: Exchange, settings: Settings, movement: Movement | None
) -> Found:
    """In the data's own delays, which for a two-way product are twice the link's."""
    link = weighted(grid, cfr, exchange)
    channel = windowed(link, exchange.passes)

    hypotheses = hypotheses_of(channel, settings, exchange.filtered, movement)
    best = max(hypotheses, key=lambda each: each.posterior.evidence)

    found = _summarised(channel, hypotheses, best, settings)
    return _with_link_tested(found, link, channel, best, exchange)


def weighted(grid: Grid, cfr: Array, exchange: Exchange) -> Weighted:
    """Levelled, without a pulse or what an instrument's software did, and with a weight for each tone."""
    cfr, spoilt = cfr * (1 / np.abs(cfr).max()), exchange.spoilt.tones
    if spoilt is not None:
        guess = predicted(grid, cfr * ~spoilt, np.broadcast_to(~spoilt, cfr.shape))[0]
        # Clipping and drop-outs only ever lower a value. A much lower guess had no good neighbours.
        cfr = np.where(np.abs(guess) > np.abs(cfr) / 2, guess, cfr)
    own = Unprocessed(grid.frequency_hz, levelled(grid, cfr))
    if exchange.passes == 1:  # radios apply no window, and their product's noise fades with the signal as if they did
        own = unprocessed(grid, own.cfr, exchange.pulsed)
    kept = grid if own.frequency_hz is grid.frequency_hz else grid_of(own.frequency_hz)
    link = likelier(*weighted_links(kept, own.cfr, exchange.passes, own.floor)).at_most(own.weights)
    if spoilt is not None:
        link = link.at_most(np.where(spoilt, 0.01, 1)[np.isin(grid.frequency_hz, own.frequency_hz)])
    return replace(link, unsure_s=own.unsure_s)


def windowed(link: Weighted, passes: int) -> Channel:
    return zoomed(link, passes) if is_wide(link.grid.frequency_hz) else prepare(link, passes=passes)


def moving_estimate(movement: Movement, grid: Grid, passes: int) -> Found:
    """Where no hypothesis at rest has a chance. Only the direct path is resolved then."""
    own = summary(movement.posterior, movement.posterior, grid, grid.aperture_hz)
    causes = _doubts(movement.posterior, own.elsewhere, passes)
    return Found(own.delay_s, own.std_s(), 1, movement.snr_db, causes)


def _summarised(channel: Channel, hypotheses: list[Hypothesis], best: Hypothesis, settings: Settings) -> Found:
    posterior = mixture([each.posterior for each in hypotheses])
    own = summary(
        posterior, wary_mixture(hypotheses) or posterior, channel.grid, channel.tones.aperture_hz, channel.weighted
    )
    ringing_s = best.instrument.ringing_s if best.instrument else 0.0
    std_s = calibrated_std_s(own, channel, len(best.fits), posterior.dispersed, ringing_s)
    order = len(best.paths) if best.paths else settings.paths or _peaks(channel, best, own.delay_s)
    causes = _doubts(posterior, own.elsewhere, channel.passes)
    return Found(
        channel.absolute(own.delay_s), std_s, order, channel.snr_db, causes, channel, best.paths, best.instrument
    )


def _peaks(channel: Channel, best: Hypothesis, first_s: float) -> int:
    return peak_count(channel, best.instrument.undone(channel.data.T).T if best.instrument else channel.data, first_s)


def _doubts(posterior: Posterior, elsewhere: float, passes: int) -> frozenset[Cause]:
    return holding(
        {Cause.RIVAL_LOBE: elsewhere > RIVAL_MASS, Cause.WEAK_FIRST_PATH: posterior.share < WEAK_SHARE**passes}
    )


def _with_link_tested(found: Found, link: Weighted, channel: Channel, best: Hypothesis, exchange: Exchange) -> Found:
    """Without coherence, no more is known of the delay than one band shows."""
    if loose := incoherence(channel, best.fits) if best.fits else None:
        found = found._replace(delay_s=channel.absolute(loose.delay_s), std_s=loose.std_s * channel.stretch)
    is_early = found.delay_s < -3 * (NEAR_S + found.std_s) and channel.stretch == 1
    causes = holding(
        {
            Cause.NO_COMMON_REFERENCE: bool(loose),
            Cause.CLIPPED: exchange.spoilt.clipped,
            Cause.PHASE_JUMP: link.jumped,
            Cause.OPPOSITE_SIGN: is_early and channel.absolute(channel.strongest_s) > 0,
        }
    )
    least_s = link.grid.resolution_s * bool(causes & {Cause.PHASE_JUMP, Cause.OPPOSITE_SIGN})
    return found._replace(std_s=max(float(np.hypot(found.std_s, link.unsure_s)), least_s), causes=found.causes | causes)
