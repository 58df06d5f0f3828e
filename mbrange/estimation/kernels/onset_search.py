"""The onset: the posterior of the delay τ at which a snapshot's first cluster and dense multipath (DMC) begin.

    p(τ | y) ∝ Σ p(first cluster, level) · p(y | τ, first cluster, level, DMC),   under the likeliest DMC

`plain_onset` is that sum as it stands. The kernel finds the same by a coarse search, a climb over the DMCs, and finer
delays where the posterior needs them. Its arrays are (snapshots, delays), in which a snapshot with fewer delays repeats
its last. That stands for no stretch of delay, and so holds no probability.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.dmc_model import NEIGHBOURS, DmcModel, dmc_index, model_of
from mbrange.estimation.kernels.matched_filter import MatchedFilter, matched_filter
from mbrange.estimation.models.dense_multipath import (
    DMCS,
    Dmc,
    cluster_covariance,
    dmc_covariance,
    log_likelihood,
    log_prior,
)
from mbrange.estimation.models.posterior import HOPELESS, Posterior, cells
from mbrange.estimation.models.priors import LEVELS, NOISES, RINGING, USUAL_DECAY
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.peaks import RIVAL_LOBES, STEPS_PER_LOBE, highest_peaks
from mbrange.model.link import Array
from mbrange.model.working.together import batched

# A second search starts from DMC with this share of the energy, and is dropped if it is hopeless four times over.
FAINT_DMC = 0.005
# DMC that starts too early loses little, so the coarse search first tries only one of so many delays.
STRIDE = 4
# Bounds on the work per snapshot.
MAX_SCAN = 400
ZOOM_ROUNDS = 3


class Onset(NamedTuple):
    """The posterior, with the DMC that explains the snapshot best."""

    posterior: Posterior
    dmc: Dmc


def plain_onset(channel: Channel, snapshot: Snapshot, delay_s: Array) -> Onset:
    """What `find_onset` arrives at, by trying everything at each of these delays. It takes seconds."""
    model, tones = model_of(channel), channel.tones
    shifted, prior = model.shifted(snapshot, delay_s), log_prior(model.clusters, snapshot.peers)
    firsts = [level * cluster_covariance(tones, model.groups, each) for each in model.clusters for level in LEVELS]

    def table(dmc: Dmc) -> Array:
        """(first clusters × levels, delays)."""
        rest = dmc_covariance(tones, model.reach_s, model.groups, dmc.decay) + NOISES[dmc.noise] * np.eye(len(tones))
        return np.array([log_likelihood(tones, shifted, first, rest, model.floor) for first in firsts]) + prior[:, None]

    best = max(DMCS, key=lambda dmc: table(dmc).max())
    return Onset(Posterior.of(delay_s, np.logaddexp.reduce(table(best))), best)


def find_onset(
    channel: Channel, snapshot: Snapshot, matched: MatchedFilter | None = None, earliest_s: float = -np.inf
) -> Onset:
    matched = matched or matched_filter(channel, [snapshot])
    step_s = min(1 / channel.grid.bandwidth_hz, channel.window.length_s / 32)
    behind = int(np.ceil(min(channel.grid.resolution_s, channel.window.length_s) / 2 / step_s))
    item = snapshot.data, snapshot.noise, matched, min(max(earliest_s, channel.earliest_s), matched.peak_s[-1])
    return _onsets(model_of(channel), snapshot.peers, step_s, behind, item)


@batched(late=9, most=1 << 14)
def _onsets(
    model: DmcModel, peers: int, step_s: float, behind: int, items: list[tuple[Array, float, MatchedFilter, float]]
) -> list[Onset]:
    """The coarse search tries every `step_s` from each item's earliest delay, to `behind` steps after its strongest."""
    snapshots, noises, filters, earliest = zip(*items, strict=True)
    data, earliest_s = np.array(snapshots, np.complex64), np.array(earliest)
    strongest_s = np.array([matched.peak_s[-1] for matched in filters])
    ahead = ((strongest_s - earliest_s) / step_s).astype(int)
    first_s, last_s, rough = _rough_search(model, data, strongest_s - ahead * step_s, step_s, ahead + behind + 1)

    # The coarse search ignores the instrument's spread and near echoes, so the fine one looks that much wider.
    first_s = np.maximum(first_s - RINGING.length_s - step_s, earliest_s)
    span_s = np.maximum(last_s, strongest_s) + RINGING.length_s + step_s - first_s
    count = (STEPS_PER_LOBE * span_s * model.tones.aperture_hz).clip(24, MAX_SCAN).astype(int)
    delay_s, tried = _evenly(first_s, span_s / (count - 1), count)
    # The other way to read a channel, which a bare first arrival cannot find: a strong first cluster and little DMC.
    faint = dmc_index(1, model.noise_for(np.array(noises), FAINT_DMC))
    strongest = np.abs(delay_s - strongest_s[:, None]).argmin(1)
    dmc, fits = _best_dmcs(model, peers, model.shifted_each(data, delay_s, tried), tried, rough, faint, strongest)

    delay_s, likelihood, dispersed = _zoomed(model, peers, data, dmc, np.array([delay_s, *fits[1:, _latest(tried)]]))
    top, width_s = likelihood.max(1), cells(delay_s)
    height = np.exp(np.maximum(likelihood - top[:, None], -60))
    area = np.vecdot(height, width_s)
    density, mode_s = height / area[:, None], delay_s[np.arange(len(data)), height.argmax(1)]
    evidence, spread = (top + np.log(area)).tolist(), np.vecdot(density * width_s, dispersed).tolist()
    return [
        Onset(
            Posterior(delay_s[at, :end], density[at, :end], evidence[at], matched.share_at(mode_s[at]), spread[at]),
            DMCS[dmc[at]],
        )
        for at, (end, matched) in enumerate(zip(delay_s.argmax(1) + 1, filters, strict=True))
    ]


def _evenly(first_s: Array, step_s: Array | float, count: Array) -> tuple[Array, Array]:
    """Each snapshot's delays, and which of them are no repeats."""
    place = np.arange(count.max())
    steps = np.minimum(place, count[:, None] - 1)
    return first_s[:, None] + np.reshape(step_s, (-1, 1)) * steps, place < count[:, None]


def _latest(tried: Array) -> Array:
    """For each of the (snapshots, delays), its row among those that were tried. A repeat has the row before it."""
    return (tried.cumsum() - 1).reshape(tried.shape)


def _spread(values: Array, tried: Array) -> Array:
    """From a value for each delay that was tried to (snapshots, delays), with −∞ for the others."""
    spread = np.full(tried.shape, -np.inf)
    spread[tried] = values
    return spread


def _rough_search(model: DmcModel, data: Array, first_s: Array, step_s: float, count: Array) -> tuple[Array, ...]:
    """Per snapshot: the first and the last delay at which the energy may start, and the index of its likeliest DMC."""
    delay_s, tried = _evenly(first_s, step_s, count)
    place, likelihood = np.arange(tried.shape[1]), np.full(tried.shape, -np.inf)

    def coarse_search(chosen: Array) -> None:
        likelihood[chosen] = model.coarse_search(model.shifted_each(data, delay_s, chosen), USUAL_DECAY).max((0, 1))

    coarse_search(first := tried & ((place % STRIDE == 0) | (place >= count[:, None] - STRIDE)))
    hopeful = likelihood > likelihood.max(1, keepdims=True) - STRIDE * HOPELESS
    coarse_search(tried & ~first & (hopeful[:, place - place % STRIDE] | np.roll(hopeful, -1, 1)))
    best_s = np.take_along_axis(delay_s, np.argsort(likelihood)[:, -3:], 1)
    fits = model.coarse_fits((model.turns(best_s) * data[:, None])[:, :, None]).max((1, 4))
    plausible = likelihood > likelihood.max(1, keepdims=True) - HOPELESS
    first_s, last_s = np.where(plausible, delay_s, np.inf).min(1), np.where(plausible, delay_s, -np.inf).max(1)
    return first_s, last_s, fits.reshape(len(data), -1).argmax(1)


def _best_dmcs(
    model: DmcModel, peers: int, shifted: Array, tried: Array, rough: Array, faint: Array, strongest: Array
) -> tuple[Array, Array]:
    """Each snapshot's best DMC, climbed to from its `rough` and its `faint` one; and every row's `fits` there.

    The faint DMC is first tried at the other's peaks, and in strides from there to the `strongest` lobe's place. Its
    own peaks may lie between those, so it is scanned unless it trails there by half as much again as would drop it.
    """
    snapshot, snapshots, row_of = np.nonzero(tried)[0], np.arange(len(tried)), _latest(tried)
    fits = model.fits(shifted, np.arange(len(shifted)), rough[snapshot], peers)
    profiles = np.array([_spread(fits[0], tried), np.full(tried.shape, -np.inf)])
    candidate = _candidates(profiles[0])
    before = strongest[:, None] - np.arange(tried.shape[1])
    probed = candidate | ((before >= 0) & (before % STRIDE == 0) & np.logical_or.accumulate(candidate, 1))
    probed[snapshots, strongest] = True
    profiles[1, probed] = model.best_fits(shifted, row_of[probed], faint[np.nonzero(probed)[0]], peers)
    scanned = profiles[1].max(1) > profiles[0].max(1) - 6 * HOPELESS
    rows = np.flatnonzero(scanned[snapshot])
    profiles[1, tried & scanned[:, None]] = model.best_fits(shifted, rows, faint[snapshot[rows]], peers)
    candidate[scanned] |= _candidates(profiles[1, scanned])

    dmc = _climbed(
        model, peers, shifted[candidate[tried]], np.nonzero(candidate)[0], np.array([rough, faint]), profiles.max(2)
    )
    moved = np.flatnonzero((dmc != rough)[snapshot])
    fits[:, moved] = model.fits(shifted, moved, dmc[snapshot[moved]], peers)
    return dmc, fits


def _candidates(profile: Array) -> Array:
    """Which of the (snapshots, delays) are peaks that stand a chance."""
    peaks, real = highest_peaks(profile, RIVAL_LOBES)
    heights, chosen = np.take_along_axis(profile, peaks, 1), np.zeros(profile.shape, bool)
    np.put_along_axis(chosen, peaks, real & (heights > heights[:, -1:] - 2 * HOPELESS), 1)
    return chosen


def _climbed(model: DmcModel, peers: int, shifted: Array, snapshot: Array, starts: Array, tops: Array) -> Array:
    """The best DMC for each snapshot's rows of `shifted`. The `starts` and their `tops` are (2, snapshots)."""
    snapshots = np.arange(starts.shape[1])
    fits, seen = np.full((len(snapshots), len(DMCS)), -np.inf), np.zeros((len(snapshots), len(DMCS)), bool)
    fits[snapshots, starts], seen[snapshots, starts] = tops, True
    climber, at = np.nonzero(hopeful := tops > tops.max(0) - 4 * HOPELESS)[1], starts[hopeful]
    while len(climber):
        near, fresh = NEIGHBOURS[at], np.zeros_like(seen)
        fresh[climber[:, None], near] = True
        fresh &= ~seen
        dmc, row = np.nonzero(fresh[snapshot].T)
        np.maximum.at(fits, (snapshot[row], dmc), model.best_fits(shifted, row, dmc, peers))
        seen |= fresh
        better = near[np.arange(len(at)), fits[climber[:, None], near].argmax(1)]
        climber, at = climber[better != at], better[better != at]
    return fits.argmax(1)


def _zoomed(model: DmcModel, peers: int, data: Array, dmc: Array, known: Array) -> Array:
    """`known` holds the delays, their likelihood and their dispersed share. It gains delays where they are few."""
    parts = 6 if peers == 1 else 4  # pooling smooths each of several snapshots
    for _ in range(ZOOM_ROUNDS):
        snapshot, step = np.nonzero(wide := _unresolved(known[0], known[1]))
        if not len(snapshot):
            break
        left_s, right_s = known[0, snapshot, step, None], known[0, snapshot, step + 1, None]
        count = (parts - 1) * wide.sum(1)
        tried, extra = np.arange(count.max()) < count[:, None], known[..., -1:].repeat(count.max(), 2)
        extra[0, tried] = (left_s + (right_s - left_s) * np.arange(1, parts) / parts).ravel()
        shifted = model.shifted_each(data, extra[0], tried)
        extra[1:, tried] = model.fits(shifted, np.arange(len(shifted)), dmc.repeat(count), peers)[1:]
        known = np.concatenate([known, extra], 2)
        known = np.take_along_axis(known, np.argsort(known[:1], kind="stable"), 2)
    return known


def _unresolved(delay_s: Array, likelihood: Array) -> Array:
    """The steps between delays that hold much of the posterior, or that may hide a sharp peak."""
    height = np.exp(np.maximum(np.maximum(likelihood[:, 1:], likelihood[:, :-1]) - likelihood.max(1)[:, None], -60))
    mass = height * np.diff(delay_s)
    share = mass / mass.sum(1, keepdims=True)
    bend = np.abs(np.diff(np.diff(likelihood), prepend=0, append=0))
    return (share > 0.15) | ((np.maximum(bend[:, 1:], bend[:, :-1]) > 1) & (share > 0.003))
