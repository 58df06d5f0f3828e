"""Other shapes that a network could take: a part of it mirrored in the line, or plane, of the nodes that hold it.

A fold that fits better frees the search from a wrong shape. One that fits as well shows that the ranges cannot tell.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mbrange.model.link import Array
from mbrange.positioning.models.geometry import Plane
from mbrange.positioning.survey.adjustment import Fit

# Parts are grown from this many anchors at the network's ends.
ENDS = 6
# A fold is tried if it changes the links that hold it by less than this share of how far it moves its anchors.
STRAIN = 0.35
MOST_FOLDS = 24


def folds(fit: Fit) -> Iterator[Fit]:
    """The least strained first."""
    found: dict[bytes, tuple[float, Array]] = {}
    for part in _parts(fit):
        if (key := part.tobytes()) not in found and (fold := _folded(fit, part)):
            found[key] = fold
    for _, place_m in sorted(found.values(), key=lambda fold: fold[0])[:MOST_FOLDS]:
        yield replace(fit, place_m=place_m)


def _parts(fit: Fit) -> Iterator[Array]:
    """Masks of nodes: some anchors, with the stops that see only them, or with all stops that see them."""
    links, inlier = fit.network, fit.inlier & fit.network.walked
    stop, anchor = links.near[inlier], links.far[inlier]
    seen = np.bincount(stop, minlength=links.nodes)
    for anchors in _groups(fit):
        part = np.isin(np.arange(links.nodes), anchors)
        inside = np.bincount(stop, part[anchor], links.nodes)
        yield part | ((inside == seen) & (seen > 0))
        yield part | (inside > 0)


def _groups(fit: Fit) -> Iterator[Array]:
    """Each anchor alone, and then ever more of those around each end."""
    anchors = np.flatnonzero(fit.network.joined)
    yield from anchors[:, None]
    place_m = fit.place_m[anchors]
    clear_m = np.linalg.norm(place_m - place_m.mean(0), axis=1)
    for _ in range(min(ENDS, len(anchors))):
        apart_m = np.linalg.norm(place_m - place_m[clear_m.argmax()], axis=1)
        clear_m = np.minimum(clear_m, apart_m)
        yield from (anchors[np.argsort(apart_m)[:count]] for count in range(2, len(anchors) - 1))


def _folded(fit: Fit, part: Array) -> tuple[float, Array] | None:
    """The strain, and all places."""
    links = fit.network
    across = (part[links.near] != part[links.far]) & fit.inlier
    near, far = links.near[across], links.far[across]
    if (
        not across.any() or links.joined.sum() + links.nodes - links.anchors - part.sum() <= links.axes
    ):  # or else all is mirrored
        return None
    hinge = Plane.through(fit.place_m[np.where(part[near], far, near)])
    place_m = np.where(part[:, None], hinge.mirrored(fit.place_m), fit.place_m)
    before_m, after_m = (np.linalg.norm(each[near] - each[far], axis=1) for each in (fit.place_m, place_m))
    strain = np.abs(after_m - before_m).mean() / (
        2 * np.abs(hinge.aside_m(fit.place_m[np.where(part[near], near, far)])).mean() + 1e-9
    )
    return (float(strain), place_m) if strain < STRAIN else None
