"""The sizes of a log's errors, learned from how far the other ranges miss each one."""

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.errors.range_errors import LEAST_STD_M, ErrorModel, Sizes

# This many ranges show the sizes well enough.
SAMPLE = 1500
# The prior of each size is log-normal round its default, with this standard deviation of the log.
SPREADS = {
    "noise_m": 3.0,
    "wall_m": 1.0,
    "detour_m": 0.7,
    "wall_odds": 0.7,
    "detour_odds": 0.7,
    "wrong_odds": 1.5,
    "odds_growth": 0.5,
    "size_growth": 0.3,
}
# Ranges are judged by each other, and neighbours in a log err alike, so this many count as one.
ALIKE = 2
# A fit hides some of the long ranges by moving towards them, so their odds are never taken to be below this.
LEAST_ODDS = 0.4


def learned(sizes: Sizes, excess_m: Array, variance: Array, std_m: Array, warned: Array, range_m: Array) -> Sizes:
    """One step towards the likeliest sizes. Each excess is over a prediction made without it, of this variance."""
    # An even stride could meet only some of the anchors that take turns.
    sample = np.random.default_rng(0).permutation(len(excess_m))[:SAMPLE]
    excess_m, variance, std_m, warned, range_m = (
        each[sample][None] for each in (excess_m, variance, std_m, warned, range_m)
    )

    def cost(trial: Sizes) -> float:
        misfit = ErrorModel.of(std_m, warned, range_m, trial).judge(excess_m[None], variance[None])[0].sum()
        strays = [np.log(getattr(trial, name) / getattr(Sizes(), name)) / spread for name, spread in SPREADS.items()]
        return float(misfit / ALIKE + np.square(strays).sum() / 2)

    sizes = sizes._replace(usual_m=max(float(np.median(np.abs(range_m))), 0.1))
    least = cost(sizes)
    for name in SPREADS:
        for factor in (1.3, 1 / 1.3):
            for _ in range(3):
                trial = sizes._replace(**{name: getattr(sizes, name) * factor})
                if not _allowed(trial) or (own := cost(trial)) >= least:
                    break
                sizes, least = trial, own
    return sizes


def _allowed(sizes: Sizes) -> bool:
    return sizes.noise_m >= LEAST_STD_M and min(sizes.wall_odds, sizes.detour_odds) >= LEAST_ODDS
