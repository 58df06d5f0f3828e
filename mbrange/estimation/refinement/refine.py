"""The default estimate: MBWDE where it resolves the channel, the room model where it cannot."""

from dataclasses import replace

import numpy as np

from mbrange.estimation.mbwde.algorithm import mbwde
from mbrange.estimation.mbwde.delay_search import delay_grid, highest_sidelobe
from mbrange.estimation.mbwde.hankel import block_hankel
from mbrange.estimation.mbwde.order import mdl_order, signal_values, singular_values
from mbrange.estimation.mbwde.sparse_start import learned_paths
from mbrange.estimation.preparation.channel import SHORTEST_WINDOW_S, Channel, widened
from mbrange.estimation.refinement.coherence import incoherence
from mbrange.estimation.refinement.looks import independent_looks, pool
from mbrange.estimation.refinement.onset import find_onset
from mbrange.estimation.refinement.resolved import polish, resolved_first_path
from mbrange.estimation.result import Estimate, Settings
from mbrange.model.link import Array
from mbrange.model.tones import power

# With more paths than this, MBWDE's fit does not beat the room model.
MOST_RESOLVED = 12
# The start's first, quick step finds a few more than there are. With more than this, the slow steps are spared.
MOST_LEARNED = 13
# The weakest singular value of a sparse channel stands this far above the noise's largest.
CLEAR_VALUE = 3.0
# With this few paths the fit is tried anyway, if the SNR lets it show more than the room model does.
FEW_PATHS = 4
FEW_PATHS_SNR_DB = 15.0
# With sidelobes this high, as between 2.4 and 5 GHz, a fit of single paths cannot be sure of its lobe.
HIGHEST_SIDELOBE = 0.95
# A first path this much weaker than the strongest (−6 dB) has probably gone through something.
BLOCKED_POWER = 0.25
# So has one that, with this probability, has a heavy smear ahead of it.
SHADOW_CHANCE = 0.9
# Another lobe with this much of the posterior is a serious rival.
RIVAL_MASS = 0.2
# A lone peak of the coarse profile is placed to within this share of a band's resolution.
PEAK_PRECISION = 0.1


def refined(channel: Channel, settings: Settings, passes: int) -> Estimate:
    """`passes` is 2 for a two-way product. The delay is the signal's, so there it is twice the link's."""
    values = singular_values(channel, block_hankel(channel, settings.hankel_rows))
    sparse = None
    if settings.paths or _may_resolve(channel, signal_values(values)):
        state = polish(channel, mbwde(channel, settings))
        if settings.paths or len(state.power) <= MOST_RESOLVED:
            sparse = resolved_first_path(channel, state)
    if sparse and sparse.decisive:
        status = _status(sparse.doubtful, sparse.share < BLOCKED_POWER**passes)
        return Estimate(sparse.delay_s, sparse.std_s, sparse.count, channel.snr_db, status)

    room = _in_room(widened(channel), settings.paths or mdl_order(values), passes)
    gap_s = abs(room.delay_s - sparse.delay_s) if sparse else 0.0
    if gap_s > max(4 * room.delay_std_s, 1 / channel.tones.aperture_hz):
        return replace(room, delay_std_s=gap_s / 2, status="ambiguous")
    return room


def _in_room(channel: Channel, order: int, passes: int) -> Estimate:
    looks = independent_looks(channel)
    onsets = [find_onset(channel, look) for look in looks]
    if loose := incoherence(channel, looks, onsets, passes):
        return Estimate(channel.centre_s + loose.delay_s, loose.std_s, order, channel.snr_db, "incoherent")
    found = pool(channel, onsets, passes)
    late_s = found.delay_s - channel.peak_s
    if channel.apart and late_s > PEAK_PRECISION * channel.grid.resolution_s:
        # The model has no empty stretch after the first path, so it moves late to shorten one.
        return Estimate(channel.centre_s + channel.peak_s, late_s / 2, order, channel.snr_db, "ambiguous")
    # Energy ahead of the first path was put down to the antennas, but a weak direct path would look the same.
    shadowed = float(np.mean([onset.heavily_smeared for onset in onsets])) > SHADOW_CHANCE
    blocked = shadowed or _first_power(channel, found.delay_s) < BLOCKED_POWER**passes
    status = _status(found.elsewhere > RIVAL_MASS, blocked)
    return Estimate(channel.centre_s + found.delay_s, found.std_s, order, channel.snr_db, status)


def _may_resolve(channel: Channel, signal: Array) -> bool:
    """Whether MBWDE's fit is worth its time. A room's singular values slide down into the noise.

    Those of a few paths stop short of it, or can be told apart with the help of several snapshots.
    A coarse sweep leaves no empty delays to measure the noise in, so there it has to be tried.
    """
    if not 0 < len(signal) <= MOST_RESOLVED:
        return False
    coarse = not channel.noise_known and channel.grid.period_s < 2 * SHORTEST_WINDOW_S
    few = len(signal) <= FEW_PATHS and channel.snr_db > FEW_PATHS_SNR_DB
    hopeful = few or channel.snapshots > 1 or signal[-1] > CLEAR_VALUE or coarse
    if not hopeful or highest_sidelobe(channel.tones, channel.window.length_s) > HIGHEST_SIDELOBE:
        return False
    return len(learned_paths(channel)) <= MOST_LEARNED


def _first_power(channel: Channel, delay_s: float) -> float:
    """The delay profile at the first path, relative to its highest point."""
    atoms = delay_grid(channel.tones, channel.window.length_s)[1]
    first = channel.tones.steering(np.array([delay_s]))
    data = channel.columns.conj().T
    return float(power(data @ first).sum() / power(data @ atoms).sum(0).max())


def _status(ambiguous: bool, blocked: bool) -> str:
    return "ambiguous" if ambiguous else "blocked" if blocked else "ok"
