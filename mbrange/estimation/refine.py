"""The default estimate: MBWDE where it resolves the channel, the room model where it cannot."""

import numpy as np

from mbrange.estimation.channel import SHORTEST_WINDOW_S, Channel
from mbrange.estimation.coherence import incoherence
from mbrange.estimation.hankel import block_hankel
from mbrange.estimation.looks import independent_looks, pool
from mbrange.estimation.mbwde import mbwde
from mbrange.estimation.onset import find_onset
from mbrange.estimation.order import mdl_order, singular_values
from mbrange.estimation.resolved import polish, resolved_first_path
from mbrange.estimation.result import Estimate, Settings
from mbrange.estimation.start import delay_grid
from mbrange.model.link import Array
from mbrange.model.tones import power

# With more paths than this, MBWDE's fit does not beat the room model.
MOST_RESOLVED = 12
# A singular value counts as signal from this multiple of the noise's largest, and as clear from that one.
SIGNAL_VALUE = 1.2
CLEAR_VALUE = 3.0
# A first path this much weaker than the strongest (−6 dB) has probably gone through something.
BLOCKED_POWER = 0.25
# Another lobe with this much of the posterior is a serious rival.
RIVAL_MASS = 0.2


def refined(channel: Channel, settings: Settings, passes: int) -> Estimate:
    """The delay is counted from the channel's centre. `passes` is 2 for a two-way product."""
    values = singular_values(channel, block_hankel(channel, settings.hankel_rows))
    order = settings.paths or mdl_order(values)
    if settings.paths or _may_resolve(channel, values):
        state = polish(channel, mbwde(channel, settings))
        if found := resolved_first_path(channel, state):
            status = _status(found.doubtful, found.share < BLOCKED_POWER**passes)
            return Estimate(float(found.delay_s), found.std_s, found.count, channel.snr_db, status)

    looks = independent_looks(channel)
    onsets = [find_onset(channel, look) for look in looks]
    pooled = pool(onsets, 1 / channel.tones.aperture_hz, passes)
    if loose := incoherence(channel, looks, onsets, passes):
        return Estimate(loose.delay_s, loose.std_s, order, channel.snr_db, "incoherent")
    status = _status(pooled.elsewhere > RIVAL_MASS, _first_power(channel, pooled.delay_s) < BLOCKED_POWER**passes)
    return Estimate(pooled.delay_s, pooled.std_s, order, channel.snr_db, status)


def _may_resolve(channel: Channel, values: Array) -> bool:
    """Whether MBWDE's fit is worth its time. A room's singular values slide down into the noise.

    Those of a few paths stop short of it, or can be told apart with the help of several snapshots.
    A coarse sweep leaves no empty delays to measure the noise in, so there it has to be tried.
    """
    signal = values[values > SIGNAL_VALUE]
    coarse = not channel.noise_known and channel.grid.period_s < 2 * SHORTEST_WINDOW_S
    return 0 < len(signal) <= MOST_RESOLVED and (channel.snapshots > 1 or signal[-1] > CLEAR_VALUE or coarse)


def _first_power(channel: Channel, delay_s: float) -> float:
    """The delay profile at the first path, relative to its highest point."""
    atoms = delay_grid(channel.tones, channel.window.length_s)[1]
    first = channel.tones.steering(np.array([delay_s]))
    data = channel.columns.conj().T
    return float(power(data @ first).sum() / power(data @ atoms).sum(0).max())


def _status(ambiguous: bool, blocked: bool) -> str:
    return "ambiguous" if ambiguous else "blocked" if blocked else "ok"
