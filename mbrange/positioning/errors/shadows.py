"""Errors that last. A wall lengthens every range to one anchor for metres on end, and no averaging removes that.

Along each stretch of the way, an anchor is either clear or in a shadow, which adds a half-normal excess to all its
ranges. The mean excess over the stretch shows which.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr

from mbrange.model.link import Array

# A shadow reaches this far along the way on either side, falls with this chance, and adds about this much.
REACH_M, CHANCE, EXCESS_M = 2.0, 0.5, 0.4
# The path has bent towards the very ranges that are judged, so its variance counts this many times.
SELF_FIT = 3.0


@dataclass(frozen=True, eq=False)
class Shadows:
    """Per range: the share of its weight that it keeps, what to take off it, and its stretch's excess in error bars."""

    share: Array
    offset_m: Array
    score: Array


def shadows(state: Array, series: Array, position_m: Array, excess_m: Array, weight: Array, variance: Array) -> Shadows:
    """`position_m` is per state. The others are per range, and `variance` is that of its predicted distance."""
    order = np.lexsort((state, series))
    way_m = np.append(0, np.linalg.norm(np.diff(position_m, axis=0), axis=1).cumsum())
    along_m = way_m[state[order]] + series[order] * (way_m[-1] + 3 * REACH_M)
    first, last = np.searchsorted(along_m, [along_m - REACH_M, along_m + REACH_M])
    sums = np.pad(np.array([weight, weight * excess_m])[:, order].cumsum(1), ((0, 0), (1, 0)))
    total, moment = (sums[:, last] - sums[:, first])[:, np.argsort(order)]
    noise = 1 / np.maximum(total, weight)
    mean_m = moment * noise

    clear = noise + SELF_FIT * variance
    shaded = clear + EXCESS_M**2
    edge = (mean_m * EXCESS_M / np.sqrt(clear * shaded)).clip(-30, 30)
    odds = np.log(2 * CHANCE / (1 - CHANCE) * np.sqrt(clear / shaded)) + edge**2 / 2 + log_ndtr(edge)
    chance = expit(odds)
    mills = np.exp(-(edge**2) / 2 - log_ndtr(edge)) / np.sqrt(2 * np.pi)
    added_m = chance * (mean_m * EXCESS_M**2 / shaded + EXCESS_M * np.sqrt(clear / shaded) * mills)

    # The offset makes the lighter range pull on the path as hard as the mixture's own slope does.
    share = 1 - chance + chance * noise / (noise + EXCESS_M**2)
    offset_m = mean_m - (mean_m - added_m) / clear * (noise / share + clear - noise)
    return Shadows(share, offset_m, mean_m / np.sqrt(noise))
