"""Whether an anchor is in sight: a two-state Markov chain, whose clock is the distance d that the node has moved.

The chain's state changes the odds of the NLOS parts of errors.py. Its belief is m = P(NLOS) − P(clear), counted from
even odds, so that a step and a row's evidence e are

    m ← m·exp(−d / D),   m ← (m + e) / (1 + m·e)

The smoother runs the forward and the backward recursion of this hidden Markov model, and the filter the forward one.
"""

from typing import TypeVar

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models.measurements import Measurements

T = TypeVar("T", float, Array)
# D; and the largest likelihood ratio of one row, which may be an outlier.
FORGETTING_M, MOST_RATIO = 2.0, 20.0


def is_shown_by(rows: Measurements) -> bool:
    """A difference cannot tell which end is blocked, nor one anchor that it is."""
    return rows.ends == 1 and rows.axes > 1


def memory(moved_m: Array) -> Array:
    return np.exp(-moved_m / FORGETTING_M)


def evidence_of(ratio: Array) -> Array:
    """A row shares its correlated error with its neighbours, so its log-likelihood ratio counts half."""
    root = np.sqrt(np.minimum(np.maximum(ratio, 1 / MOST_RATIO), MOST_RATIO))
    return (root - 1) / (root + 1)


def updated(belief: T, evidence: T) -> T:
    return (belief + evidence) / (1 + belief * evidence)


def odds_of(belief: Array) -> Array:
    return (1.001 + belief) / (1.001 - belief)


def smoothed_odds(along_m: Array, evidence: Array) -> Array:
    """Of NLOS at each row, from all the others. The rows are in order `along_m` the way."""
    kept = memory(np.diff(along_m, prepend=-np.inf))
    return _forward(kept, evidence) * _forward(np.roll(kept, -1)[::-1], evidence[::-1])[::-1]


def _forward(kept: Array, evidence: Array) -> Array:
    beliefs, belief = [], 0.0
    for share, own in zip(kept.tolist(), evidence.tolist(), strict=True):
        beliefs.append(share * belief)
        belief = updated(beliefs[-1], own)
    return odds_of(np.array(beliefs))
