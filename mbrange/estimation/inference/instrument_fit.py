"""The instrument that makes a link's dense multipath (DMC) most likely.

The data is divided by G, whose coefficients are fitted by Gauss-Newton and integrate out by Laplace's method. A ghost
looks like a path, so this is done for each delay at which the DMC might start.
"""

from dataclasses import replace

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel, model_of
from mbrange.estimation.kernels.instrument_step import Starts, corrected_parts, stepped
from mbrange.estimation.kernels.matched_filter import MatchedFilter
from mbrange.estimation.models.dense_multipath import Dmc
from mbrange.estimation.models.instrument import Instrument, Terms, is_broad, terms_of
from mbrange.estimation.models.posterior import HOPELESS
from mbrange.estimation.models.priors import COARSE_LEVELS, NOISES, USUAL_DECAY
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.peaks import RIVAL_LOBES
from mbrange.model.link import Array
from mbrange.model.working.together import side_by_side

# Besides its lobes, the DMC is tried this many resolution cells ahead of the strongest one.
CELLS_AHEAD = np.array([2, 6])
STEPS = 8


def fit_instruments(channel: Channel, snapshots: list[Snapshot], matched: MatchedFilter) -> list[Instrument]:
    """The best instrument, and those that go with rival starts of the DMC; none if it is flat.

    The strongest lobe is always a rival, because near echoes, which this fit leaves out, favour a start at their ghost.
    """
    model, terms = model_of(channel), _on_signal(channel, snapshots[0], matched)
    data = _parts(terms, snapshots)
    delay_s = _starts_s(channel, matched)
    start = Starts(delay_s, np.zeros((len(delay_s), len(terms.basis))), delay_s, delay_s)
    usual = model.whitener(model.dmc_for(snapshots[0], USUAL_DECAY, 0.3), 3.0)
    fit, flat = stepped(model, terms, data, usual, start)
    # One step takes out only part of the antennas' bend, so there each start may gain as much again.
    behind = max(fit.evidence.max(), flat.max()) - fit.evidence - is_broad(channel) * (fit.evidence - flat)
    # Near echoes, which this fit leaves out, count against the strongest lobe, so that is given up later.
    promising = (fit.evidence > flat) & (behind < HOPELESS * np.where(delay_s == delay_s[0], 3, 1))
    if not promising.any():
        return []
    fit = _converged(model, terms, data, usual, fit.take(promising))

    shaped, unshaped = (_corrected(model, terms, data, each) for each in (fit, start))
    dmcs, flat_dmcs = model.coarse_fits(np.array([np.resize(shaped, unshaped.shape), unshaped]))
    dmcs = dmcs[: len(shaped)] + fit.odds[:, None, None, None]

    def finished(which: int) -> Instrument:
        decay, noise, level = np.unravel_index(dmcs[which].argmax(), dmcs[which].shape)
        whitener = model.whitener(Dmc(int(decay), int(noise)), float(COARSE_LEVELS[level]))
        own = _converged(model, terms, data, whitener, fit.take(np.array([which])))
        best = model.coarse_search(_corrected(model, terms, data, own)[0], int(decay)).sum(2).max()
        lead = best + own.odds[0] - flat_dmcs.max()
        inverse = np.exp(own.coefficients[0, :-1] @ terms.basis[:-1])
        return Instrument(
            inverse, float(own.odds[0]), float(lead) * len(snapshots) / data.shape[1], own.coefficients, terms
        )

    tops = dmcs.max((1, 2, 3))
    rivals = (tops > tops.max() - HOPELESS) & (tops > flat_dmcs.max() + HOPELESS)
    chosen = [tops.argmax(), *np.flatnonzero((fit.delay_s == delay_s[0]) | rivals)]
    return side_by_side(finished, dict.fromkeys(chosen))


def _starts_s(channel: Channel, matched: MatchedFilter) -> Array:
    """The strongest lobe comes first. A filter's group delay can raise a grating lobe above the true one behind it."""
    strongest_s, lobes_s = matched.peak_s[-1], matched.peak_s[:-RIVAL_LOBES:-1]
    behind_s = [each for each in 2 * strongest_s - lobes_s[1:2] if matched.share_at(each) > 0.5]
    ahead_s = strongest_s - CELLS_AHEAD / channel.grid.bandwidth_hz
    return np.concatenate([lobes_s, ahead_s, behind_s * (len(channel.grid.bands) > 1)])


def refitted(channel: Channel, snapshots: list[Snapshot], instrument: Instrument, delay_s: Array) -> Instrument:
    """The instrument under which specular paths at these delays, and no DMC, explain the snapshots best."""
    model, terms = model_of(channel), instrument.terms
    span = np.linalg.qr(channel.tones.steering(delay_s))[0].conj()
    precision = np.eye(len(span)) - span @ span.conj().T + np.diag(model.floor / model.tones.usual_power)
    start = Starts(np.zeros(1), np.append(instrument.coefficients[0, :-1], 0)[None], np.zeros(1), np.zeros(1))
    fit = _converged(model, terms, _parts(terms, snapshots), np.linalg.cholesky(precision).astype(np.complex64), start)
    inverse = np.exp(fit.coefficients[0, :-1] @ terms.basis[:-1])
    return Instrument(inverse, float(fit.odds[0]), instrument.lead, fit.coefficients, terms)


def _on_signal(channel: Channel, snapshot: Snapshot, matched: MatchedFilter) -> Terms:
    """The terms for this link. Where tones were weighed down, the noise is only roughly even, and a G that shaped it
    would be fitted to even it out. So there G acts on the signal alone: the part that the best DMC accounts for.
    """
    model, terms = model_of(channel), terms_of(channel)
    if not channel.weighted:
        return terms
    turn = model.turns(matched.peak_s[-1:] - CELLS_AHEAD[0] / channel.grid.bandwidth_hz)
    fits = model.coarse_fits(model.shifted(snapshot, matched.peak_s[-3:])[None, :, None]).max((0, 1, 4))
    dmc = Dmc(*divmod(int(fits.argmax()), len(NOISES)))
    covariance = model.covariance(dmc.decay)
    vectors = covariance.vectors * turn.T
    kept = (1 - NOISES[dmc.noise] * covariance.inverse[:, dmc.noise]).astype(np.float32)
    smoother = (vectors * kept) @ vectors.conj().T
    share = smoother.diagonal().real / kept.sum()
    return replace(terms, basis=terms.basis - (terms.basis @ share)[:, None], smoother=smoother)


def _parts(terms: Terms, snapshots: list[Snapshot]) -> Array:
    """(2, snapshots, tones): what the instrument has shaped, and the rest."""
    data = np.array([snapshot.data for snapshot in snapshots[:2]], np.complex64)
    return np.array([shaped := terms.shaped(data), data - shaped])


def _corrected(model: DmcModel, terms: Terms, data: Array, fit: Starts) -> Array:
    return np.add(*corrected_parts(model, terms, data, fit))


def _converged(model: DmcModel, terms: Terms, data: Array, whitener: Array, fit: Starts) -> Starts:
    for _ in range(STEPS):
        before = fit.evidence
        fit, _ = stepped(model, terms, data, whitener, fit)
        if np.abs(fit.evidence - before).max() < 0.5:
            break
    return fit
