"""Ranges give a shape, but not where it lies or which way it faces. Known anchors say that, or else a convention."""

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.locate import FLAT_M


def laid_onto(place_m: Array, target_m: Array, weight: Array) -> Array:
    """`place_m` shifted, turned and perhaps mirrored, so that it meets `target_m` where `weight` is not zero."""
    used = weight > 0
    own_m, wanted_m = (np.average(each[used], 0, weight[used]) for each in (place_m, target_m))
    left, _, right = np.linalg.svd(((place_m[used] - own_m) * weight[used, None]).T @ (target_m[used] - wanted_m))
    return (place_m - own_m) @ left @ right + wanted_m


def framed(place_m: Array, known_m: Array, fixed: Array, handed: bool) -> Array:
    """All nodes in the user's frame. `fixed` lists the anchors that may set it, and `known_m` is NaN for most.

    Without known anchors the first stands at the origin, and the second on the positive x axis. Unless the known ones
    are `handed`, the anchor furthest from the line of those two lies to its left.
    """
    target_m = np.full(place_m.shape, np.nan)
    target_m[fixed] = known_m[fixed]
    first, second = fixed[:2]
    if np.isnan(target_m[second, 0]):
        target_m[first] = np.nan_to_num(target_m[first])
        target_m[second] = target_m[first] + [np.linalg.norm(place_m[second] - place_m[first]), 0]
    place_m = laid_onto(place_m, target_m, np.isfinite(target_m[:, 0]).astype(float))
    along = target_m[second] - target_m[first]
    left = np.array([-along[1], along[0]]) / (np.linalg.norm(along) + 1e-12)
    aside_m = (place_m - target_m[first]) @ left
    if handed or aside_m[fixed][np.abs(aside_m[fixed]).argmax()] > 0:
        return place_m
    return place_m - 2 * aside_m[:, None] * left


def is_handed(known_m: Array, std_m: float) -> bool:
    """Whether the known anchors lie far enough from one line to tell a map from its mirror image."""
    if len(known_m) < 3:
        return False
    spread_m = known_m - known_m.mean(0)
    return bool(np.ptp(spread_m @ np.linalg.svd(spread_m)[2][-1]) > 2 * std_m + FLAT_M)


def without_frame(covariance: Array, place_m: Array, datum: Array) -> Array:
    """Each anchor's own covariance, once the shape is shifted and turned to suit the anchors that `datum` marks."""
    count, arm_m = len(place_m), place_m - place_m[datum].mean(0)
    moves = np.stack([np.ones_like(arm_m) * [1, 0], np.ones_like(arm_m) * [0, 1], arm_m[:, ::-1] * [-1, 1]], -1)
    keep = np.eye(2 * count) - moves.reshape(-1, 3) @ np.linalg.pinv((moves * datum[:, None, None]).reshape(-1, 3))
    every = keep @ covariance[: 2 * count, : 2 * count] @ keep.T
    return np.einsum("aiaj->aij", every.reshape(count, 2, count, 2)) + 1e-10 * np.eye(2)
