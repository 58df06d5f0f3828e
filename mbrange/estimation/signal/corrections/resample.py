"""Band-limited interpolation between tones, which leaves delays where they are."""

from functools import lru_cache

import numpy as np

from mbrange.model.grid import grid_of
from mbrange.model.link import Array, Link, measured

# Each new tone is a weighted sum of this many measured neighbours.
TAPS = 32
# Paths are carried over within this share of the period, around the mean delay. More would amplify noise.
PASSED_SHARE = 0.6
# Noise-to-signal ratio that the weights assume.
NOISE_SHARE = 1e-5
# Tones closer than this share of the spacing are the same tone.
SAME_TONE = 1e-4


def resample(link: Link, target_hz: Array) -> Link:
    """The link on those targets that lie within a measured band. Measured values are kept as they are."""
    held = np.logical_and.reduce([measured(side).any(0) for side in link.sides])
    if held.sum() < 2:
        return link.with_sides(target_hz, [np.full((len(link.cfr), len(target_hz)), np.nan + 0j) for _ in link.sides])
    link = link.take(held)
    grid = grid_of(link.frequency_hz)
    slack_hz = SAME_TONE * grid.spacing_hz
    runs = []
    for band in grid.bands:
        source_hz = link.frequency_hz[band]
        inside = (target_hz >= source_hz[0] - slack_hz) & (target_hz <= source_hz[-1] + slack_hz)
        runs.append((band, source_hz, target_hz[inside]))
    sides = [np.hstack([_band(source, side[:, band], target) for band, source, target in runs]) for side in link.sides]
    return link.with_sides(np.concatenate([target for _, _, target in runs]), sides)


def _band(source_hz: Array, cfr: Array, target_hz: Array) -> Array:
    result = np.full((len(cfr), len(target_hz)), np.nan + 0j)
    for row, values in zip(result, cfr, strict=True):
        good = measured(values)
        if good.sum() > 1 and len(target_hz):
            row[:] = _snapshot(source_hz[good], values[good], target_hz)
    return result


def _snapshot(source_hz: Array, values: Array, target_hz: Array) -> Array:
    """Each snapshot is centred on its own mean delay: one side of an exchange has a timing offset of its own."""
    step_hz = grid_of(source_hz).spacing_hz
    steps = np.diff(source_hz)
    turn = (values[1:] * values[:-1].conj())[np.abs(steps - step_hz) < 0.2 * step_hz].sum()
    mean_s = ((-np.angle(turn) / (2 * np.pi) + 0.25) % 1 - 0.25) / step_hz
    taps, weights, nearest, same = _weights(source_hz.tobytes(), target_hz.tobytes())
    centred = values * np.exp(2j * np.pi * mean_s * (source_hz - source_hz[0]))
    result = (centred[taps] * weights).sum(1) * np.exp(-2j * np.pi * mean_s * (target_hz - source_hz[0]))
    result[(target_hz < source_hz[0]) | (target_hz > source_hz[-1])] = np.nan
    return np.where(same, values[nearest], result)


@lru_cache(maxsize=64)
def _weights(source: bytes, target: bytes) -> tuple[Array, Array, Array, Array]:
    """Wiener weights for a flat delay profile, on the neighbours of each target."""
    source_hz, target_hz = np.frombuffer(source), np.frombuffer(target)
    count = min(TAPS, len(source_hz))
    first = (np.searchsorted(source_hz, target_hz) - count // 2).clip(0, len(source_hz) - count)
    taps = first[:, None] + np.arange(count)
    weights = np.empty(taps.shape)
    for start in np.unique(first):
        rows, near_hz = first == start, source_hz[start : start + count]
        length_s = PASSED_SHARE / np.median(np.diff(near_hz))
        gram = np.sinc((near_hz[:, None] - near_hz) * length_s) + NOISE_SHARE * np.eye(count)
        weights[rows] = np.linalg.solve(gram, np.sinc((near_hz[:, None] - target_hz[rows]) * length_s)).T
    nearest = first + np.abs(source_hz[taps] - target_hz[:, None]).argmin(1)
    same = np.abs(source_hz[nearest] - target_hz) <= SAME_TONE * np.diff(source_hz).min()
    return taps, weights, nearest, same
