"""A specular path ahead of the dense multipath (DMC): the direct path outdoors, through a side lobe, or behind a thin
wall.

The DMC's profile cannot hold an empty stretch, so such a path is a term of its own, with a Gaussian amplitude.
It is found against plain DMC, taken out so that the DMC can be fitted properly, and then placed against that.
Within one resolution cell of the DMC, a path is part of its first cluster.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel, model_of, scale_free
from mbrange.estimation.kernels.matched_filter import MatchedFilter, matched_filter
from mbrange.estimation.kernels.onset_search import Onset, find_onset
from mbrange.estimation.kernels.path_ahead import ENERGIES, Ahead, path_ahead
from mbrange.estimation.models.posterior import Posterior
from mbrange.estimation.models.priors import DECAYS_S, RINGING, USUAL_DECAY
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.profile import MAIN_LOBE_CELLS, WEAKEST_PATH
from mbrange.model.link import Array
from mbrange.model.tones import distinct, power

# The prior odds of such a path are low, because antennas leave stray bumps that would otherwise pass for one.
ODDS = 0.003
# Where it is tried at last, in lobes.
AROUND = np.sinh(np.linspace(-4, 4, 41)) / 80


class SnapshotFit(NamedTuple):
    """The posterior of the first path; and the snapshot without any early path, with its onset."""

    first: Posterior
    snapshot: Snapshot
    start: Posterior


def early_path(channel: Channel, snapshot: Snapshot, matched: MatchedFilter, plain: Onset) -> SnapshotFit | None:
    """The first path if the snapshot has one ahead of its DMC, with the evidence for that."""
    model = model_of(channel)
    if (found := _candidate(channel, snapshot, matched, plain)) is None:
        return None
    if (matched.peak_s[-1] - found.delay_s) * channel.grid.bandwidth_hz < 1:
        return None  # it is the flank of the strongest lobe
    delay_s, rest = found.delay_s, without_path(channel, snapshot, found)
    behind = matched_filter(channel, [rest])
    onset = find_onset(channel, rest, behind, delay_s - RINGING.length_s)
    start_s = onset.posterior.mode_s
    if (start_s - delay_s) * channel.grid.bandwidth_hz < 1:
        return None

    near_s = matched.delay_s[matched.delay_s < start_s - 0.5 / channel.grid.bandwidth_hz]
    near_s = near_s[np.abs(near_s - delay_s) < channel.grid.resolution_s]
    fine_s = delay_s + AROUND / channel.tones.aperture_hz
    trial_s = distinct(np.concatenate([near_s, fine_s]))
    likelihood, amplitudes = _against(model, snapshot, rest, onset, trial_s)
    usual_s = DECAYS_S[USUAL_DECAY]  # the empty stretch is about as long as usual DMC
    posterior = Posterior.of(trial_s, likelihood + np.log(ODDS * usual_s / (usual_s + start_s - trial_s) ** 2))
    evidence = posterior.evidence + onset.posterior.evidence
    share = power(amplitudes[likelihood.argmax()]) / behind.top
    if share < WEAKEST_PATH:
        return SnapshotFit(onset.posterior._replace(evidence=evidence), rest, onset.posterior)
    posterior = posterior._replace(evidence=evidence, share=float(share), dispersed=1.0)
    return SnapshotFit(posterior, rest, onset.posterior)


def without_path(channel: Channel, snapshot: Snapshot, path: Ahead) -> Snapshot:
    model = model_of(channel)
    shape = model.turns(np.array([path.delay_s]))[0].conj() * model.tones.direct
    return replace(snapshot, data=snapshot.data - (snapshot.data @ path.filter) * shape)


def _candidate(channel: Channel, snapshot: Snapshot, matched: MatchedFilter, plain: Onset) -> Ahead | None:
    start_s, resolution_s = np.concatenate([matched.peak_s, [plain.posterior.mode_s]]), channel.grid.resolution_s
    decay = max(plain.dmc.decay, USUAL_DECAY)
    if channel.peak_s > start_s[-1] - MAIN_LOBE_CELLS * resolution_s:
        return path_ahead(channel, snapshot, matched, start_s, decay, matched.delay_s < np.inf)
    # A clear peak of the coarse profile that plain DMC has passed over needs no other promise.
    at_peak = np.abs(matched.delay_s - channel.peak_s) < resolution_s
    return path_ahead(channel, snapshot, matched, start_s[start_s > start_s[-1] - resolution_s], decay, at_peak, True)


def _against(model: DmcModel, snapshot: Snapshot, rest: Snapshot, onset: Onset, delay_s: Array) -> tuple[Array, Array]:
    """Per delay: the log-likelihood of the snapshot with a path there, less that of the rest; and its amplitude."""
    start_s = onset.posterior.mode_s
    turn = model.turns(np.array([start_s]))
    vectors = np.vstack([turn * snapshot.data, turn * rest.data, model.turns(start_s - delay_s) * model.tones.direct])
    sizes, seen = model.products(vectors, onset.dmc, snapshot.peers)
    (whole, alone), seen = sizes[:2], seen[2:]
    variance = ENERGIES[:, None] * len(model.tones) / alone  # in the DMC's units, whose scale the misfit gives
    sizes = np.maximum(sizes, 1e-9 * sizes.max())  # rounding, for a path that the DMC explains already
    growth = 1 + variance * sizes[2:]
    left = np.maximum(whole - power(seen) * variance / growth, 1e-9 * whole)
    table = scale_free(left / alone, len(model.tones)) - np.log(growth)
    return np.logaddexp.reduce(table) - np.log(len(ENERGIES)), seen / sizes[2:]
