"""What rooms and antennas can be like: the choices that the room model sums over.

Every grid is log-spaced over what indoor radio allows. docs/method.md explains the model.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid

# Reverberation times, from a horn's beam to a hall with metal walls.
DECAYS_S = np.array([5, 12, 28, 64, 150]) * 1e-9
USUAL_DECAY = 2
# Noise per dimension, and the first arrival's energy, both relative to the tail's energy.
NOISES = 10 ** np.arange(-7.5, 1.1, 0.5)
LEVELS = 10 ** np.arange(-1.5, 3.6, 0.5)
SURVEY_LEVELS = LEVELS[::2]


class Cluster(NamedTuple):
    """Paths whose power falls off exponentially. `power` is relative to the first arrival; `odds` are its prior's."""

    power: float
    decay_s: float
    length_s: float
    odds: float = 1.0


NONE = Cluster(0.0, 1e-9, 1e-9)
# Echoes close behind the first arrival: antenna ringing or the floor; a near wall; a group of walls.
RINGING, NEAR_WALL = Cluster(0.3, 1e-9, 6e-9), Cluster(1.0, 4e-9, 24e-9)
WALLS = tuple((Cluster(6.0, 25e-9, length_s, 1 / 20), NONE) for length_s in (35e-9, 56e-9))
# A wider band tells such a group from the first arrival, and seldom needs it as a front.
WALLS_RESOLVED_HZ = 30e6
# Ripple in antennas and radios smears each path both ways in delay.
SLIGHT, HEAVY = Cluster(0.01, 1e-9, 8e-9, 1 / 7), Cluster(0.1, 3e-9, 24e-9, 1 / 7)
Shapes = tuple[tuple[Cluster, Cluster], ...]
FRONTS = (*product((NONE, RINGING, NEAR_WALL), (NONE, SLIGHT, HEAVY)), (Cluster(6.0, 25e-9, 35e-9, 1 / 500), NONE))
# In a two-way product the first arrival multiplies each echo twice, which makes the echo four times as strong.
SQUARED_FRONTS = (*product((NONE, RINGING._replace(power=1.2), NEAR_WALL._replace(power=4.0)), (NONE, SLIGHT)), *WALLS)
# Gain and phase errors that differ from band to band, as a share of the tail's power.
BAND_ERROR = 0.004
# How alike a path is in groups of bands that lie far apart, and the odds of that. Antennas turn each group by about
# 0.35 rad, or else by any angle.
GROUP_COHERENCE = {0.87: 1.0, 0.0: 0.3}
# Nothing weaker than this share of the link's energy per second of delay (−61 dB per ns) is trusted:
# that is where leakage, drift and calibration residue live. It is added to each tone as expected noise, in
# proportion to that tone's power.
DISTRUST_PER_S = 8e2


def fronts_for(grid: Grid, passes: int) -> Shapes:
    if passes == 2:
        return SQUARED_FRONTS
    return FRONTS + WALLS * bool(grid.widths_hz.max() < WALLS_RESOLVED_HZ)
