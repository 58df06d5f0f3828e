"""Corrupt tones and steps in phase, found by how badly each tone follows from its neighbours.

Within a run of tones the response is taken as a Gaussian process whose paths spread round their mean delay. The
spread and the noise are chosen by likelihood. With P the inverse covariance, |(Py)ᵢ|²/Pᵢᵢ is what setting tone i free
would gain, and a like sum gives the gain of turning all tones from i on.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import power

# Runs overlap by a quarter, so that no tone and no step is only ever at the edge of one.
RUN_TONES = 64
LEAST_TONES = 12
# A logarithmic sweep has no two runs alike, and is left as it is.
MOST_LAYOUTS = 16
SPREADS_S = np.array([6, 18, 54, 160]) * 1e-9
# As shares of the power. Below the first, a flaw is too small to move a range.
NOISES = 10.0 ** np.arange(-3, 0.6, 0.5)
# The log-likelihood that a flaw must gain. Noise gains that much at one tone in a million.
FLAW_GAIN = 14.0
# The prior is chosen on this many runs.
RUNS_JUDGED = 8
# At most this share of the tones is mended; more would be no flaws but the channel.
MOST_FLAWS = 0.08
# Signs and Wi-Fi's rotations turn the phase by quarter turns. A step is one if that costs no more log-likelihood.
QUARTER_TURN_LOSS = 4.0
# In radians. An instrument may step by less where it switches range. A step that is further than this from every
# quarter turn means separate captures.
SMALL_STEP = 0.4


class _Runs(NamedTuple):
    """Runs with the same layout: `tones` is (runs, length), and `vectors` and `inverse` diagonalise each prior."""

    tones: Array
    vectors: Array
    inverse: Array
    log_det: Array


def mended(grid: Grid, cfr: Array) -> tuple[Array, bool]:
    """The response without its flaws, and whether it has a step in phase that nothing explains."""
    if not (layouts := _layouts(grid)):
        return cfr, False
    neighbours = np.diff(grid.frequency_hz) < 1.01 * grid.spacing_hz
    mean_s = -np.angle(np.vdot(cfr[:4, :-1] * neighbours, cfr[:4, 1:])) / (2 * np.pi * grid.spacing_hz)
    turn = np.exp(2j * np.pi * mean_s * grid.offset_hz)
    slow = cfr * turn
    suspects = [(runs, *place) for runs in layouts for place in _suspects(runs, slow)]
    if not suspects:
        return cfr, False
    for runs, snapshot, run in suspects:
        for _ in range(max(round(MOST_FLAWS * runs.tones.shape[1]), 4)):
            if not _mend(grid, slow[snapshot], runs, runs.tones[run]):
                break
    result = slow / turn
    return result, bool(np.mean(np.abs(_off_quarter(np.angle(result / cfr))) > SMALL_STEP) > MOST_FLAWS)


def _off_quarter(angle: Array) -> Array:
    return (angle + np.pi / 4) % (np.pi / 2) - np.pi / 4


def _precision(runs: _Runs, values: Array) -> Array:
    """P under the prior that suits these (rows, length) values best."""
    pairs = np.concatenate([values.real, values.imag]) @ runs.vectors
    misfit = (pairs[:, : len(values)] ** 2 + pairs[:, len(values) :] ** 2) @ runs.inverse
    cost = values.shape[1] * np.log(misfit + 1e-300).mean(1) + runs.log_det
    spread, noise = divmod(int(cost.argmin()), len(NOISES))
    return (runs.vectors[spread] * runs.inverse[spread, :, noise]) @ runs.vectors[spread].T


def _gains(precision: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """For (length, rows) values: Py; the share of the misfit that freeing each tone takes away; the same for turning
    all tones from the fourth, fifth, … on; and the sum between the tones before and after each such step."""
    pairs = np.ascontiguousarray(values).view(float)
    solved, later = ((matrix @ pairs).view(complex) for matrix in (precision, np.triu(precision, 1)))
    own, diagonal = values.conj() * solved, precision.diagonal()[:, None]
    misfit = own.real.sum(0) + 1e-300
    cross = np.cumsum(2 * (values.conj() * later).real + diagonal * power(values) - own.conj(), 0)[2:-3]
    return solved, power(solved) / diagonal / misfit, 2 * (np.abs(cross) + cross.real) / misfit, cross


def _is_flaw(share: Array, tones: int) -> Array:
    return share > 1 - np.exp(-FLAW_GAIN / tones)


def _suspects(runs: _Runs, slow: Array) -> list[tuple[int, int]]:
    """The snapshots and runs that have a flaw."""
    values = slow[:, runs.tones].reshape(-1, runs.tones.shape[1])
    _, freed, turned, _ = _gains(_precision(runs, values[:: -(-len(values) // RUNS_JUDGED)]), values.T)
    suspect = _is_flaw(np.maximum(freed.max(0), turned.max(0)), values.shape[1])
    return [divmod(row, len(runs.tones)) for row in np.flatnonzero(suspect).tolist()]


def _mend(grid: Grid, slow: Array, runs: _Runs, tones: Array) -> bool:
    """Mend the worst flaw among these tones in place, and say whether there was one."""
    precision = _precision(runs, slow[None, tones])
    solved, freed, turned, cross = (part[:, 0] for part in _gains(precision, slow[tones, None]))
    if not _is_flaw(max(freed.max(), turned.max()), len(tones)):
        return False
    if freed.max() >= turned.max():
        at = freed.argmax()
        slow[tones[at]] -= solved[at] / precision[at, at]
        return True
    at = turned.argmax()
    later = slice(tones[at + 3], next(band.stop for band in grid.bands if tones[0] < band.stop))
    # The step has blurred the prior that found it, so its angle is measured again once it is roughly undone.
    angle = -np.angle(-cross[at])
    slow[later] *= np.exp(1j * angle)
    solved, _, _, cross = (part[:, 0] for part in _gains(_precision(runs, slow[None, tones]), slow[tones, None]))
    rest = -np.angle(-cross[at])
    off = _off_quarter(angle + rest)
    loss = len(tones) * 2 * abs(cross[at]) * (1 - np.cos(off)) / np.vdot(slow[tones], solved).real
    explained = loss < QUARTER_TURN_LOSS and abs(angle + rest) > np.pi / 4
    slow[later] *= np.exp(1j * (rest - off * explained))
    return True


@lru_cache(maxsize=8)
def _layouts(grid: Grid) -> list[_Runs]:
    alike: dict[bytes, list[Array]] = {}
    for channel in grid.channels:
        count = channel.stop - channel.start
        length = count if count < 1.5 * RUN_TONES else RUN_TONES
        starts = np.linspace(channel.start, channel.stop - length, 1 + -(-(count - length) * 4 // (3 * RUN_TONES)))
        for start in starts.round().astype(int) if count >= LEAST_TONES else ():
            offset_hz = grid.frequency_hz[start : start + length] - grid.frequency_hz[start]
            alike.setdefault((20 * offset_hz / grid.spacing_hz).round().tobytes(), []).append(
                np.arange(start, start + length)
            )
            if len(alike) > MOST_LAYOUTS:
                return []
    layouts = []
    for runs in alike.values():
        lag = 2 * np.pi * (grid.frequency_hz[runs[0], None] - grid.frequency_hz[runs[0]])
        values, vectors = np.linalg.eigh(1 / (1 + (lag * SPREADS_S[:, None, None]) ** 2))
        inverse = 1 / (values.clip(0)[..., None] + NOISES)
        layouts.append(_Runs(np.array(runs), vectors, inverse, -np.log(inverse).sum(1)))
    return layouts
