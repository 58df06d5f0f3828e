"""The best shape of a network, and those that fit about as well."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from mbrange.model.link import Array
from mbrange.positioning.models.errors import LEAST_STD_M
from mbrange.positioning.solvers.point import RIVAL_ODDS
from mbrange.positioning.survey.adjustment import Fit, descended, seated
from mbrange.positioning.survey.folds import folds
from mbrange.positioning.survey.network import Network
from mbrange.positioning.survey.starts import starts

# The shape is sought with about this many links, but this many stops for each anchor at least, from so many starts.
SEARCH_LINKS, SEARCH_STOPS, STARTS = 1500, 25, 6
# Errors last along a walk, so more stops than this for each anchor add only time.
FINAL_STOPS = 600
# The allowance starts at this share of the network's usual distance, and the noise at this many typical errors.
FIRST_ALLOWANCE, FIRST_NOISE = 0.3, 3.0
# With fewer ranges to spare than this, the noise cannot be learned, and this much is assumed.
SPARE, ASSUMED_M = 10, 0.1
# The prior sizes of a lift that is held at zero, and of one that is free. It is freed if it gains this much a link.
NO_LIFT_M2, LIFT_M2, LIFT_GAIN = 1e-6, 25.0, 0.1
MOST_ROUNDS = 8


def best_shapes(network: Network, bias_std_m: float, level_known: bool) -> tuple[Fit, list[Fit]]:
    """The best fit, and its rivals. Unless the walk's `level_known`, it may lie below or above the anchors."""
    few = network.thinned(max(SEARCH_LINKS // network.anchors, SEARCH_STOPS))
    prior = np.array([bias_std_m, NO_LIFT_M2])
    rough = [_roughed(Fit(few, start_m, np.zeros(2), prior, ASSUMED_M)) for start_m in starts(few, STARTS)]
    tried = [_tightened(fit) for at, fit in enumerate(rough) if not any(_alike(fit, other) for other in rough[:at])]
    best = min(tried, key=lambda fit: fit.surprise)
    if not level_known and few.walked.any() and few.axes == 2:
        free = np.array([bias_std_m, LIFT_M2])
        lifted = _tightened(replace(best, shared_std=free, allowance_m=10 * _typical_m(best)))
        best = lifted if best.surprise - lifted.surprise > max(LIFT_GAIN * len(few.far), RIVAL_ODDS) else best
    best, folded = _unfolded(best)
    others = [descended(replace(best, place_m=fit.place_m, shared=fit.shared), 10) for fit in tried]
    rivals = [fit for fit in others + folded if _ties(best, fit)]
    if (whole := network.thinned(FINAL_STOPS)).nodes > few.nodes:
        best = descended(seated(best, whole), 30)
    return best, rivals


def _spare(network: Network) -> int:
    return len(network.far) - network.axes * len(np.union1d(network.near, network.far)) + 3 * network.axes - 4


def _roughed(fit: Fit) -> Fit:
    """A lenient model has few minima. The bias waits until the shape is roughly right."""
    size_m = min(np.median(np.abs(fit.network.range_m)), np.median(_distances_m(fit)))
    lenient = replace(fit, allowance_m=FIRST_ALLOWANCE * max(float(size_m), 1.0), shared_std=fit.shared_std * 1e-3)
    for steps in (20, 10):
        lenient = descended(seated(lenient, fit.network), steps)
    return replace(lenient, shared_std=fit.shared_std)


def _distances_m(fit: Fit) -> Array:
    return pdist(fit.anchors_m[fit.network.joined])


def _alike(one: Fit, other: Fit) -> bool:
    return bool(np.abs(_distances_m(one) - _distances_m(other)).max() < one.allowance_m / 2)


def _tightened(fit: Fit) -> Fit:
    """Each minimum leads to the next: under the lenient cost first, and then under ever less noise."""
    while fit.allowance_m > max(_typical_m(fit), LEAST_STD_M):
        fit = descended(replace(fit, allowance_m=fit.allowance_m / 3), 10)
    few_unrated = _spare(fit.network) < SPARE and np.isnan(fit.network.std_m).any()
    least_m = ASSUMED_M if few_unrated else LEAST_STD_M
    fit = best = descended(replace(fit, allowance_m=0.0, noise_m=max(FIRST_NOISE * _typical_m(fit), least_m)), 10)
    while fit.noise_m > least_m and fit.surprise < best.surprise + RIVAL_ODDS:
        fit = descended(replace(fit, noise_m=max(fit.noise_m / 1.5, least_m)), 10)
        best = min(best, fit, key=lambda each: each.surprise)
    return descended(best, 20)


def _typical_m(fit: Fit) -> float:
    """The usual error of the ranges that the fit cannot bring to zero."""
    return float(np.median(np.sort(np.abs(fit.residual_m))[-max(_spare(fit.network), 1) :]))


def _unfolded(best: Fit) -> tuple[Fit, list[Fit]]:
    """The fit after every fold that helps, and the folds that did not."""
    for _ in range(MOST_ROUNDS):
        tried = []
        for fold in folds(best):
            loose = descended(replace(fold, allowance_m=2 * best.noise_m), 4)
            tried.append(fit := descended(replace(loose, allowance_m=0.0), 6))
            if fit.cost < best.cost - RIVAL_ODDS and not _ties(fit, best):
                best = _tightened(replace(seated(fit, fit.network), allowance_m=_typical_m(fit)))
                break
        else:
            break
    return best, tried


def _ties(best: Fit, other: Fit) -> bool:
    """Stops take up some of the noise in any shape, so costs differ by chance, and the more so the more stops."""
    differences = np.bincount(best.network.near, other.weighed[0] - best.weighed[0])[best.network.anchors :]
    chance = np.sqrt(np.minimum(differences**2, 1).sum())
    return bool(other.cost - best.cost < RIVAL_ODDS + 2 * chance)
