"""How a node moves: its velocity takes a random walk, whose strength is learned along the track.

A state is a position followed by a velocity. Over a step of T seconds, each axis strays from constant velocity with
covariance q·[[T³/3, T²/2], [T²/2, T]]. The agility q falls where the node rests and rises where it turns.
"""

from dataclasses import dataclass, replace

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.tridiagonal import Chain

# The agility to start from, in m²/s³: that of a person who walks.
FIRST_AGILITY = 1.0
AGILITY_LIMITS = (1e-8, 1e8)
# Agility is learned over this many of the track's degrees of freedom either side, and its track's counts as this many.
REACH, TRACK_COUNT = 2.0, 3.0
# Every step may stray this much in metres and in metres a second, which keeps the shortest steps solvable.
JITTER = (1e-4, 1e-3)


@dataclass(frozen=True, eq=False)
class Motion:
    """Per state, the step to the next. `track` numbers the nodes, and no step joins two of them."""

    step_s: Array
    track: Array
    agility: Array
    track_agility: Array

    @staticmethod
    def of(time_s: Array, track: Array) -> "Motion":
        step_s = np.append(np.diff(time_s) * (np.diff(track) == 0), 0)
        return Motion(step_s, track, np.full(len(track), FIRST_AGILITY), np.full(track[-1] + 1, FIRST_AGILITY))

    def matrices(self, axes: int) -> tuple[Array, Array]:
        """What carries a state to the next, and the precision of what that misses."""
        step_s, agility, one = self.step_s, self.agility, np.ones(len(self.step_s))
        place, cross = agility * step_s**3 / 3 + JITTER[0] ** 2, agility * step_s**2 / 2
        speed = agility * step_s + JITTER[1] ** 2
        precision = np.array([[speed, -cross], [-cross, place]]) * (step_s > 0) / (place * speed - cross**2)
        carry = np.array([[one, step_s], [0 * one, one]])
        return np.kron(carry.transpose(2, 0, 1), np.eye(axes)), np.kron(precision.transpose(2, 0, 1), np.eye(axes))

    def learned(self, state: Array, chain: Chain, carry: Array, precision: Array) -> "Motion":
        """MacKay's rule: the agility is the energy of the strays, over the degrees of freedom that data gave them."""
        stray = np.roll(state, -1, 0) - carry @ state
        cross = carry @ chain.onward
        doubt = np.roll(chain.covariance, -1, 0) + carry @ chain.covariance @ carry.mT - cross - cross.mT
        freedom = (state.shape[1] * (self.step_s > 0) - np.einsum("kij,kij->k", precision, doubt)).clip(1e-9)
        energy = (stray.mT @ precision @ stray)[:, 0, 0]

        gain = (np.bincount(self.track, energy) + 1) / (np.bincount(self.track, freedom) + 1)
        track_agility = (self.track_agility * gain.clip(0.2, 5)).clip(*AGILITY_LIMITS)
        usual = track_agility[self.track]
        edges = np.append(0, freedom.cumsum())
        first, last = (edges[np.searchsorted(self.track, self.track, side)] for side in ("left", "right"))
        middle = edges[1:] - freedom / 2
        ends = np.array([np.maximum(middle - REACH, first), np.minimum(middle + REACH, last)])
        total = np.interp(ends, edges, np.append(0, (energy * self.agility / usual).clip(0, 1e6).cumsum()))
        share = (TRACK_COUNT + total[1] - total[0]) / (TRACK_COUNT + ends[1] - ends[0])
        return replace(self, agility=(usual * share).clip(*AGILITY_LIMITS), track_agility=track_agility)
