"""How well a fit knows its anchors: their error bars, those that can swing, and those that a rival puts elsewhere."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from mbrange.model.link import Array
from mbrange.positioning.models.errors import MAD_TO_STD, Sizes
from mbrange.positioning.solvers.point import RIVAL_M, RIVAL_STDS
from mbrange.positioning.survey.adjustment import Equations, Fit
from mbrange.positioning.survey.frame import laid_onto

# Two anchors are tied if their distance is known, but for the bias, to this share of the usual distance.
TIED = 0.1


def usual_error_m(fit: Fit) -> float:
    return MAD_TO_STD * float(np.median(np.abs(fit.residual_m[~fit.network.taped])))


def covariance_of(fit: Fit) -> Array:
    """Of the unknowns of `Equations`.

    Each anchor has an antenna delay and walls of its own, whose errors no walk averages out. They are taken to be as
    large as the usual error of a range.
    """
    links, weight = fit.network, _cautious_weights(fit)
    equations = Equations(fit, weight)
    covariance = np.linalg.inv(equations.information)
    force = weight * ~links.taped
    rows, anchors = np.tile(np.arange(len(force)), 2), np.append(links.far, links.near * ~links.walked)
    forces = csr_array((np.append(force, force * ~links.walked), (rows, anchors)), (len(force), links.anchors))
    response = covariance @ equations.pull(forces)
    return covariance + usual_error_m(fit) ** 2 * response @ response.T


def _cautious_weights(fit: Fit) -> Array:
    """Each spot of a walk counts once.

    A link between anchors may hide a wall that is as thick as the other links are unsure of its length.
    """
    links, weight, inlier = fit.network, fit.weighed[1], fit.inlier
    weight = np.where(links.taped, weight, np.minimum(weight, fit.model.information))
    weight = weight * links.novel[links.near]
    if len(among := np.flatnonzero(~links.walked & ~links.taped)):
        variance = Equations(fit, weight).variance(among)
        held_out = variance / (1 - weight[among] * variance).clip(1e-3)
        hidden = np.minimum(RIVAL_STDS**2 * held_out, Sizes().large_nlos_m ** 2)
        weight[among] = 1 / (1 / weight[among] + np.mean(~inlier[among]) * hidden / 3)
    return weight


def rigid_part(place_m: Array, covariance: Array, joined: Array, known: Array) -> Array:
    """Which anchors are tied to two known ones, or else the most that are tied to any two."""
    (count, axes), arm_m = place_m.shape, place_m[:, None] - place_m
    apart_m = np.linalg.norm(arm_m, axis=-1)
    blocks = covariance[:-2, :-2].reshape(count, axes, count, axes).transpose(0, 2, 1, 3)
    own = blocks[np.arange(count), np.arange(count)]
    along = arm_m / (apart_m[..., None] + 1e-12)
    variance = np.einsum("abi,abij,abj->ab", along, own[:, None] + own - blocks - blocks.mT, along)
    slack_m = TIED * np.median(apart_m[np.ix_(joined, joined)]) + 1.5 * np.sqrt(covariance[-2, -2])
    tied = (variance < slack_m**2) & joined & joined[:, None]
    if known.sum() > 1:
        return tied[known].all(0) | known
    shared = (tied.astype(float) @ tied) * tied * ~np.eye(count, dtype=bool)
    one, other = np.unravel_index(shared.argmax(), shared.shape)
    return tied[one] & tied[other] & (shared[one, other] > 0)


def displaced(place_m: Array, rival_m: Array, std_m: Array, datum: Array) -> Array:
    """The anchors that a rival puts elsewhere, once as many as can be of those that `datum` marks are made to meet."""
    reach_m = np.maximum(RIVAL_M, RIVAL_STDS * std_m)
    change_m = np.abs(cdist(place_m, place_m) - cdist(rival_m, rival_m))
    clash, meeting = change_m > np.maximum(reach_m[:, None], reach_m) / 2, datum.copy()
    while (clashes := (clash & meeting).sum(1) * meeting).any():
        meeting[np.flatnonzero(clashes == clashes.max())[-1]] = False
    return np.linalg.norm(laid_onto(rival_m, place_m, meeting.astype(float)) - place_m, axis=1) > reach_m
