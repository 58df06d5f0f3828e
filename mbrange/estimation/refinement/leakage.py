"""Leakage from port to port: a weak path at zero range, or before it where cables were calibrated out.

A direct path falls as 1/range, so one that near cannot be weaker than an echo from further away. Such a path is a term
of the model, and never the range.
"""

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.profile import NEAR_S
from mbrange.estimation.refinement.early_path import Ahead, path_ahead, without_path
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.posterior import WEAK_SHARE, Posterior
from mbrange.estimation.refinement.room.model import Look
from mbrange.estimation.refinement.room.priors import USUAL_DECAY

# The log-evidence that each leak pays for its delay and its amplitude.
LEAK_COST, MOST_LEAKS = 7.0, 3
# The log-odds against a first path where only leakage belongs. They are finite, so that data whose delays are
# shifted, or whose sign is wrong, still shows it.
AGAINST = 16.0


def near_s(channel: Channel) -> float:
    """The delay up to which a weak path is leakage, on the channel's own scale."""
    return (NEAR_S * channel.passes - channel.centre_s) / channel.stretch


async def without_leakage(channel: Channel, looks: list[Look], lobes: Lobes) -> tuple[list[Look], int]:
    """The looks less the leakage that the strongest one shows, and how many paths that has."""
    for count in range(MOST_LEAKS):
        leak = await _leak(channel, looks[0], lobes)
        if leak is None or abs(looks[0].data @ leak.filter) ** 2 > WEAK_SHARE * lobes.top / len(looks):
            return looks, count
        looks = [without_path(channel, look, leak) for look in looks]
        lobes = await lobes_of(channel, looks)
    return looks, MOST_LEAKS


async def _leak(channel: Channel, look: Look, lobes: Lobes) -> Ahead | None:
    near, start_s = lobes.delay_s < near_s(channel), lobes.peak_s[lobes.peak_s > near_s(channel)]
    if lobes.peak_s[-1] <= near_s(channel) or not near.any():
        return None
    if (leak := await path_ahead(channel, look, lobes, start_s, USUAL_DECAY, near)) is None:
        return None
    # A weak direct path has sidelobes before zero. They go when it is taken out, and leakage stays.
    best = await path_ahead(channel, look, lobes, start_s, USUAL_DECAY, np.ones_like(near))
    if best is None or best.delay_s < near_s(channel) + lobes.step_s:
        return leak
    return await path_ahead(channel, without_path(channel, look, best), lobes, start_s, USUAL_DECAY, near)


def physical(channel: Channel, posterior: Posterior) -> Posterior:
    """The posterior under the prior that no first path lies before zero, nor a weak one near it."""
    least_s = near_s(channel) - (posterior.share > WEAK_SHARE) * 2 * NEAR_S * channel.passes / channel.stretch
    if posterior.delay_s[0] >= least_s or channel.strongest_s <= near_s(channel) + 0.5 / channel.grid.bandwidth_hz:
        return posterior
    prior = np.where(posterior.delay_s < least_s, np.exp(-AGAINST), 1)
    kept = float(posterior.mass @ prior)
    return posterior._replace(density=posterior.density * prior / kept, evidence=posterior.evidence + np.log(kept))
