"""From the best fit and its rivals to a place, an error bar and a status for each anchor."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.spatial.distance import pdist

from mbrange.model.errors import InputError, listed, warn
from mbrange.model.link import Array
from mbrange.model.survey import Places, Survey
from mbrange.positioning.calibration.self_calibration import MAX_STD_M
from mbrange.positioning.models.geometry import Plane
from mbrange.positioning.survey.adjustment import Fit
from mbrange.positioning.survey.doubts import covariance_of, displaced, rigid_part, usual_error_m
from mbrange.positioning.survey.frame import framed, is_handed, without_frame

# An anchor is inconsistent if less than this share of its links count.
INLIER_SHARE = 1 / 3
# With usual errors beyond this, walls cannot be told from noise, and so they stretch and bend the map.
ROUGH_M = 0.2
# From this many times the anchors' span away, a narrow walk and a narrow map look alike.
OUTSIDE = 3.0
# A smaller height between the walk and the anchors is not worth a word.
LEAST_LIFT_M = 0.25
# In 3-D, the nodes must stand out of their plane by this many of the heights' error bars.
TOLD_STDS = 2.0


def verdict(fit: Fit, rivals: list[Fit], names: list[str], known_m: Array) -> Survey:
    """`known_m` is (anchors, axes), and NaN where a place is not known."""
    network, known, covariance = fit.network, np.isfinite(known_m[:, 0]), covariance_of(fit)
    rigid = rigid_part(fit.anchors_m, covariance, network.joined, known)
    if network.axes == 3:
        _require_heights(fit, covariance)
    if rigid.sum() < 3 or (known.any() and not (rigid & known).any()):
        raise InputError(
            "the ranges do not fix the anchors' places, or tie them to the known ones; "
            "walk round the whole floor, or add ranges between the anchors"
        )
    blocks = without_frame(covariance, fit.anchors_m, known if known.sum() >= network.axes else rigid)
    std_m = np.sqrt(np.trace(blocks, axis1=1, axis2=2))
    handed = is_handed(known_m, float(np.median(std_m[rigid])))
    fixed = rigid.copy()
    for rival in rivals:
        fixed &= known | ~displaced(fit.anchors_m, rival.anchors_m, std_m, known if handed else rigid)
    fixed &= fixed.sum() >= 3

    inlier = fit.inlier & ~network.taped
    per_link = (~network.taped, inlier, inlier * fit.residual_m**2)
    links, used, squares = (network.per_node(each)[: len(names)] for each in per_link)
    words = {
        "not-fixed": ~rigid & ~known,
        "either-side": ~fixed & ~known,
        "inconsistent": used < INLIER_SHARE * links,
        "known": known,
        "mirror": known.sum() > 1 and not handed,
        "rough": _is_rough(fit),
    }
    status = np.select(list(words.values()), list(words), "ok").tolist()
    place_m, blocks = _placed(fit, list(compress(names, fixed)), known_m, fixed, handed)
    residual_m = np.sqrt(squares / np.where(used > 0, used, np.nan))
    bias_m, bias_std_m = np.full(len(names), fit.shared[0]), float(np.sqrt(covariance[-2, -2]))
    found = Survey(Places(names, place_m), blocks, status, used.astype(int), residual_m, bias_m, bias_std_m)
    _advise(found, float(np.sqrt(fit.shared[1])))
    return found


def _require_heights(fit: Fit, covariance: Array) -> None:
    """Ranges from one plane cannot tell above it from below, and hardly change with a small height."""
    network, joined = fit.network, fit.network.joined
    plane = Plane.through(fit.place_m[network.anchors :] if network.walked.any() else fit.anchors_m[joined])
    variance = without_frame(covariance, fit.anchors_m, joined)[joined] @ plane.normal @ plane.normal
    if plane.off_m < max(LEAST_LIFT_M, TOLD_STDS * np.median(variance) ** 0.5):
        what = "walk keeps" if network.walked.any() else "anchors keep"
        raise InputError(
            f"the anchors' heights cannot be told, since the {what} close to one plane; "
            "move the node up and down by a metre or more, or give the heights and leave out --3d"
        )


def _is_rough(fit: Fit) -> bool:
    """Whether the map may be far worse than its error bars."""
    coarse = usual_error_m(fit) > ROUGH_M
    outside = np.median(fit.spans[0]) > OUTSIDE * pdist(fit.anchors_m[fit.network.joined]).max()
    if coarse:
        warn("the ranges are too coarse to tell walls from noise, so the map may be metres off; measure the anchors")
    if outside:
        warn("the walk lies far outside the anchors, so the map may be squeezed; walk among them")
    return bool(coarse or outside)


def _placed(fit: Fit, fixed_names: list[str], known_m: Array, fixed: Array, handed: bool) -> tuple[Array, Array]:
    """Places and covariances in the user's frame."""
    place_m, blocks, known = (
        known_m.copy(),
        np.full(known_m.shape + known_m.shape[1:], np.nan),
        np.isfinite(known_m[:, 0]),
    )
    place_m[~known], axes = np.nan, fit.network.axes
    if (found := fixed & ~known).any():
        fit = replace(fit, place_m=framed(fit.place_m, known_m, np.flatnonzero(fixed), handed))
        place_m[found] = fit.anchors_m[found]
        blocks[found] = without_frame(covariance_of(fit), fit.anchors_m, known if known.sum() >= axes else fixed)[found]
        frames = (
            "{0} is the origin and {1} lies along x",
            "{1} is taken to lie along x from {0}",
            "the known anchors lie on one line" if axes == 2 else "the known anchors lie in one plane",
        )
        if not handed:
            frame = frames[min(known.sum(), 2)].format(*fixed_names)
            frame += ", the anchors' plane is taken to be level" * bool(
                axes == 3 and np.isfinite(known_m[:, 2]).sum() < 3
            )
            needed = "three" if axes == 2 else "four"
            warn(f"{frame}, and the map may be mirrored; give {needed} known anchors with --anchors to set the frame")
    return place_m, blocks


def _advise(found: Survey, lift_m: float) -> None:
    if doubted := [name for name, word in zip(found.places.name, found.status, strict=True) if word == "inconsistent"]:
        warn(f"most ranges of {listed(doubted)} were rejected; check their view, and any place given for them")
    for word, why in (("either-side", "could be in two places"), ("not-fixed", "are not tied to the others")):
        if lost := [name for name, own in zip(found.places.name, found.status, strict=True) if own == word]:
            warn(f"these anchors {why}, and get no position: {listed(lost)}; add ranges to them from other sides")
    if found.bias_std_m > MAX_STD_M:
        warn(f"the ranges fix the antenna bias only to {found.bias_std_m:.2f} m; give --bias for smaller error bars")
    if lift_m > LEAST_LIFT_M:
        warn(f"the walk seems to be {lift_m:.1f} m below or above the anchors; give --height and --anchor-height")
