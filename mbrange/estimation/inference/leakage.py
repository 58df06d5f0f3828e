"""Leakage from port to port: a weak path at zero range, or before it where cables were calibrated out.

A direct path falls as 1/range, so one that near cannot be weaker than an echo from further away. Such a path is a term
of the model, and never the range.
"""

import numpy as np

from mbrange.estimation.inference.early_path import without_path
from mbrange.estimation.kernels.matched_filter import MatchedFilter, matched_filter
from mbrange.estimation.kernels.path_ahead import Ahead, path_ahead
from mbrange.estimation.models.posterior import WEAK_SHARE, Posterior
from mbrange.estimation.models.priors import USUAL_DECAY
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.profile import NEAR_S

# The log-evidence that each leak pays for its delay and its amplitude.
LEAK_COST, MOST_LEAKS = 7.0, 3
# The log-odds against a first path where only leakage belongs. They are finite, so that data whose delays are
# shifted, or whose sign is wrong, still shows it.
AGAINST = 16.0


def near_s(channel: Channel) -> float:
    """The delay up to which a weak path is leakage, on the channel's own scale."""
    return (NEAR_S * channel.passes - channel.centre_s) / channel.stretch


def without_leakage(channel: Channel, snapshots: list[Snapshot], matched: MatchedFilter) -> tuple[list[Snapshot], int]:
    """The snapshots less the leakage that the strongest one shows, and how many paths that has."""
    for count in range(MOST_LEAKS):
        leak = _leak(channel, snapshots[0], matched)
        if leak is None or abs(snapshots[0].data @ leak.filter) ** 2 > WEAK_SHARE * matched.top / len(snapshots):
            return snapshots, count
        snapshots = [without_path(channel, snapshot, leak) for snapshot in snapshots]
        matched = matched_filter(channel, snapshots)
    return snapshots, MOST_LEAKS


def _leak(channel: Channel, snapshot: Snapshot, matched: MatchedFilter) -> Ahead | None:
    near, start_s = matched.delay_s < near_s(channel), matched.peak_s[matched.peak_s > near_s(channel)]
    if matched.peak_s[-1] <= near_s(channel) or not near.any():
        return None
    if (leak := path_ahead(channel, snapshot, matched, start_s, USUAL_DECAY, near)) is None:
        return None
    # A weak direct path has sidelobes before zero. They go when it is taken out, and leakage stays.
    best = path_ahead(channel, snapshot, matched, start_s, USUAL_DECAY, np.ones_like(near))
    if best is None or best.delay_s < near_s(channel) + matched.step_s:
        return leak
    return path_ahead(channel, without_path(channel, snapshot, best), matched, start_s, USUAL_DECAY, near)


def physical(channel: Channel, posterior: Posterior) -> Posterior:
    """The posterior under the prior that no first path lies before zero, nor a weak one near it."""
    least_s = near_s(channel) - (posterior.share > WEAK_SHARE) * 2 * NEAR_S * channel.passes / channel.stretch
    if posterior.delay_s[0] >= least_s or channel.strongest_s <= near_s(channel) + 0.5 / channel.grid.bandwidth_hz:
        return posterior
    prior = np.where(posterior.delay_s < least_s, np.exp(-AGAINST), 1)
    kept = float(posterior.mass @ prior)
    return posterior._replace(density=posterior.density * prior / kept, evidence=posterior.evidence + np.log(kept))
