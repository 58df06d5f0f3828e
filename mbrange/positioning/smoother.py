"""The most likely path through a run of ranges, under the errors of errors/ and the motion of motion.py.

Each round solves for all states at once, and then learns from the result: the agility from the strays, and each
range's weight from what all the other ranges predict for it, so that a wrong range cannot vouch for itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.errors.lasting import MOST_BIAS_M, SHARED, anchor_error_m, kept_share, lasting_covariance
from mbrange.positioning.errors.learning import learned
from mbrange.positioning.errors.range_errors import FIRST_STD_M, LEAST_STD_M, ErrorModel, Sizes
from mbrange.positioning.errors.shadows import shadows
from mbrange.positioning.motion import Motion
from mbrange.positioning.tridiagonal import solve_chain

# While the path is rough, every range is that much more uncertain. There is a round for each allowance.
ALLOWANCES_M = (1.0, 1.0, 0.5, 0.5, 0.3, 0.2, 0.1, 0.1, 0.05, 0.02, *[0.0] * 14)
# A speed with no error bar has this one.
SPEED_STD_M_S = 0.3
# Echoes repeat their error until the node has moved this far, about half a wavelength. So where speeds tie the track
# together, a range counts by how far the node has moved, and at rest for this share of one.
FADING_M, LEAST_NOVELTY = 0.06, 0.1
# Each round may move a state by about this much, in metres or metres a second, where no range holds it.
STRIDE = 30.0

# What Gaussian errors of the stated size score under the mixture's weights.
USUAL_MISFIT = 0.6
# A stretch counts towards the widening of error bars as at most this many of them off.
WORST_SCORE = 4.0

Measure = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Readings:
    """Per range. `state` is its moment, and `series` is the same for all of one node's ranges to one anchor.

    `measure` takes a position for each range, and gives the range's excess over the distance, and its gradient.
    `speed_m_s` is the rate at which the range grows, or NaN.
    """

    measure: Measure
    state: Array
    series: Array
    range_m: Array
    bias_m: Array
    std_m: Array
    warned: Array
    speed_m_s: Array
    speed_std_m_s: Array


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The first three are per state, and the others per range."""

    position_m: Array
    velocity_m_s: Array
    covariance: Array
    excess_m: Array
    sound: Array
    sizes: Sizes


def smooth(readings: Readings, motion: Motion, start_m: Array, sizes: Sizes | None = None) -> Smoothed:
    axes, at = start_m.shape[1], readings.state
    per_track = partial(np.bincount, motion.track[at])
    state = np.hstack([start_m, np.zeros_like(start_m)])[..., None]
    sizes = sizes or Sizes(FIRST_STD_M if np.isnan(readings.std_m).mean() > 0.5 else LEAST_STD_M)
    weight, leverage, variance, offset_m, score = np.zeros((5, len(at)))
    excess_m, direction = readings.measure(start_m[at])
    apart_s = _intervals(readings, motion)

    for allowance_m in ALLOWANCES_M:
        held_out = excess_m / (1 - leverage), variance / (1 - leverage)
        if weight.any():
            sizes = learned(sizes, *held_out, readings.std_m, readings.warned, readings.range_m)
        # Radios that give no error bars are seldom calibrated, and their anchors' biases are no walls.
        biased_m = min(anchor_error_m(readings.series, excess_m), MOST_BIAS_M) * np.isnan(readings.std_m).any()
        loose = sizes._replace(noise_m=np.hypot(max(sizes.noise_m, biased_m), allowance_m))
        model = ErrorModel.of(readings.std_m[None], readings.warned[None], readings.range_m[None], loose)
        _, own, sound = (part[0, 0] for part in model.judge(*(each[None, None] for each in held_out)))
        fresh = own
        if axes > 1:  # with one anchor, a shadow looks just like a longer range
            shade = shadows(at, readings.series, state[:, :axes, 0], excess_m, own, variance)
            fresh, offset_m, score = own * shade.share, (offset_m + shade.offset_m) / 2, shade.score
        moved_m = np.linalg.norm(state[at, axes:, 0], axis=1) * apart_s
        fresh = fresh * np.where(np.isnan(readings.speed_m_s), 1, (moved_m / FADING_M).clip(LEAST_NOVELTY, 1))
        weight = np.sqrt(weight * fresh) if weight.any() else fresh

        carry, precision = motion.matrices(axes)
        own_part, onward, pull = _normal_equations(state, carry, precision, at, direction, weight, excess_m - offset_m)
        _add_speeds(own_part, pull, readings, state[at, axes:, 0], direction, allowance_m)
        chain = solve_chain(own_part, onward, pull)
        state = state + chain.mean

        motion = motion.learned(state, chain, carry, precision)
        variance = np.einsum("ri,rij,rj->r", direction, chain.covariance[at, :axes, :axes], direction).clip(0)
        leverage = (weight * variance).clip(0, 0.999)
        excess_m, direction = readings.measure(state[at, :axes, 0])
        misfit = (per_track(sound * own * excess_m**2) + 1) / (per_track(sound * (1 - leverage)) + 1)

    kept = kept_share(at, readings.series, motion.track[at], sound * np.sqrt(own) * excess_m)
    lingering = _lost_to_lingering(readings, motion.track[at], kept, leverage / axes)
    shaded = per_track(np.minimum(score**2, WORST_SCORE**2)) / per_track()
    # A fit puts itself where ranges happen to agree, so their weights promise more than they tell on average.
    promised = per_track(own) / per_track(np.minimum(own, model.most_weight[0, 0]))
    widening = np.maximum(misfit.clip(1) * lingering * np.sqrt(promised), shaded / USUAL_MISFIT)
    covariance = chain.covariance[:, :axes, :axes] * widening[motion.track, None, None]
    if axes > 1:  # with one anchor, no lasting error can show
        # A fit takes up about half of an error that lingers, so twice as much is there as shows.
        ranges = at, readings.series, motion.track[at], weight, direction
        lasting = lasting_covariance(*ranges, np.minimum(2 * kept, 1), SHARED * biased_m * (not readings.bias_m.any()))
        covariance = covariance + lasting[np.searchsorted(at, np.arange(len(state))).clip(max=len(at) - 1)]
    return Smoothed(state[:, :axes, 0], state[:, axes:, 0], covariance, excess_m, sound, sizes)


def _normal_equations(
    state: Array, carry: Array, precision: Array, at: Array, direction: Array, weight: Array, excess_m: Array
) -> tuple[Array, Array, Array]:
    """For a change of `state`: the motion's part, and then each range's."""
    force = precision @ (np.roll(state, -1, 0) - carry @ state)
    onward = -carry.mT @ precision
    own = np.roll(precision, 1, 0) - onward @ carry + np.eye(state.shape[1]) / STRIDE**2
    pull = carry.mT @ force - np.roll(force, 1, 0)
    axes, weighted = direction.shape[1], (weight[:, None] * direction)[..., None]
    np.add.at(own[:, :axes, :axes], at, weighted * direction[:, None])
    np.add.at(pull[:, :axes], at, weighted * excess_m[:, None, None])
    return own, onward, pull


def _intervals(readings: Readings, motion: Motion) -> Array:
    """Per range, the mean time from one of its series to the next."""
    series = np.unique(readings.series, return_inverse=True)[1]
    time_s = (np.cumsum(motion.step_s) - motion.step_s)[readings.state]
    count = np.bincount(series)
    variance = np.bincount(series, (time_s - (np.bincount(series, time_s) / count)[series]) ** 2) / count
    return (np.sqrt(12 * variance) / count)[series]


def _add_speeds(
    own: Array, pull: Array, readings: Readings, velocity_m_s: Array, direction: Array, allowance_m: float
) -> None:
    """Each measured rate is the velocity along its range, with Student's errors of 3 degrees."""
    if not len(rows := np.flatnonzero(np.isfinite(readings.speed_m_s))):
        return
    axes, along = direction.shape[1], direction[rows]
    missed = readings.speed_m_s[rows] - np.vecdot(along, velocity_m_s[rows])
    variance = np.nan_to_num(readings.speed_std_m_s[rows], nan=SPEED_STD_M_S) ** 2 + allowance_m**2 + LEAST_STD_M**2
    weighted = (4 / (3 * variance + missed**2))[:, None, None] * along[..., None]
    np.add.at(own[:, axes:, axes:], readings.state[rows], weighted * along[:, None])
    np.add.at(pull[:, axes:], readings.state[rows], weighted * missed[:, None, None])


def _lost_to_lingering(readings: Readings, track: Array, kept: Array, leverage: Array) -> Array:
    """Per track, how much less averaging gains than it would if an anchor's errors were new each time."""
    anchors = np.bincount(track[np.unique(readings.series, return_index=True)[1]])
    averaged = (np.bincount(track) / anchors / (np.bincount(track, leverage) + 1e-9)).clip(1)
    return 1 + 2 * kept / (1 - kept) * (1 - (1 - kept**averaged) / (averaged * (1 - kept)))
