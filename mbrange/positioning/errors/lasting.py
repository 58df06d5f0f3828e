"""What does not average out: each anchor's bias and survey error, and excesses that linger."""

import numpy as np

from mbrange.model.link import Array

# Fitted positions take up most of the anchors' errors, and a median hides some more. They are this many times the
# offset that is left to see.
HIDDEN = 5.0
# What all anchors share does not show at all. It is taken to be this many times what tells them apart.
SHARED = 4.0
# Beyond this, an anchor's offset is a wall and no bias.
MOST_BIAS_M = 0.1


def anchor_error_m(series: Array, excess_m: Array) -> float:
    """The usual size of an anchor's own error, from how far its ranges stay to one side of the positions."""
    series = np.unique(series, return_inverse=True)[1]
    ordered, count = excess_m[np.lexsort((excess_m, series))], np.bincount(series)
    low, middle, high = (ordered[np.cumsum(count) - count + (share * count).astype(int)] for share in (0.25, 0.5, 0.75))
    chance_m = (high - low) / np.sqrt(count)  # about the standard error of that median
    return HIDDEN * float(np.median((np.abs(middle) - chance_m).clip(0) * (count >= 8)))


def kept_share(state: Array, series: Array, track: Array, error: Array) -> Array:
    """Per track, the correlation of an anchor's error with its next one."""
    order = np.lexsort((state, series))
    same = np.append(np.diff(series[order]) == 0, False)
    products = np.bincount(track[order], same * error[order] * np.roll(error[order], -1))
    return (products / (np.bincount(track, error**2) + 10)).clip(0, 0.99)


def lasting_covariance(
    state: Array, series: Array, track: Array, weight: Array, direction: Array, kept: Array, shared_m: float
) -> Array:
    """Per range: the share `kept` of what one range to each nearby anchor would leave, and what a shared bias would."""
    rows, anchors = np.arange(len(state)), np.bincount(track[np.unique(series, return_index=True)[1]])[track]
    low = np.maximum(rows - 3 * anchors, np.searchsorted(track, track))
    high = np.minimum(rows + 3 * anchors, np.searchsorted(track, track, "right"))

    def per_round(values: Array) -> Array:
        sums = np.cumsum(np.concatenate([0 * values[:1], values]), 0)
        return (sums[high] - sums[low]) * (anchors / (high - low))[:, None, None]

    pull = (weight[:, None] * direction)[..., None]
    information = per_round(pull * direction[:, None])
    # Across anchors that lie in line it would be endless, but the track's own covariance knows better there.
    ridge = 1e-4 * np.trace(information, axis1=1, axis2=2)[:, None, None] + 1e-4
    covariance = np.linalg.inv(information + ridge * np.eye(direction.shape[1]))
    shift_m = shared_m * covariance @ per_round(pull)
    return covariance * kept[track, None, None] + shift_m @ shift_m.mT
