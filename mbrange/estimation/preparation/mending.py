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
SUSPECT_GAIN = 10.0
RUNS_JUDGED = 8
# At most this share of the tones is mended; more would be no flaws but the channel.
MOST_FLAWS = 0.08
# Signs and Wi-Fi's rotations turn the phase by quarter turns. A step within this many radians of one is undone.
QUARTER_TURN_SLACK = 0.35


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
    pairs = np.flatnonzero(np.diff(grid.frequency_hz) < 1.01 * grid.spacing_hz)
    mean_s = -np.angle(np.vdot(cfr[:, pairs], cfr[:, pairs + 1])) / (2 * np.pi * grid.spacing_hz)
    turn = np.exp(2j * np.pi * mean_s * grid.offset_hz)
    slow, changed, broken = cfr * turn, False, False
    for runs in layouts:
        for snapshot, run in _suspects(runs, slow):
            for _ in range(max(round(MOST_FLAWS * runs.tones.shape[1]), 3)):
                if (step := _mend(grid, slow[snapshot], runs, runs.tones[run])) is None:
                    break
                changed, broken = True, broken or step
    return (slow / turn if changed else cfr), broken


def _precision(runs: _Runs, values: Array) -> Array:
    """P under the prior that suits these (rows, length) values best."""
    pairs = np.concatenate([values.real, values.imag]) @ runs.vectors
    misfit = (pairs[:, : len(values)] ** 2 + pairs[:, len(values) :] ** 2) @ runs.inverse
    cost = values.shape[1] * np.log(misfit + 1e-300).mean(1) + runs.log_det
    spread, noise = divmod(int(cost.argmin()), len(NOISES))
    return (runs.vectors[spread] * runs.inverse[spread, :, noise]) @ runs.vectors[spread].T


def _suspects(runs: _Runs, slow: Array) -> list[tuple[int, int]]:
    """The snapshots and runs with a tone that stands out. A step makes the tones on both sides of it do so."""
    values = slow[:, runs.tones].reshape(-1, runs.tones.shape[1])
    precision = _precision(runs, values[:: -(-len(values) // RUNS_JUDGED)])
    solved = (precision @ np.ascontiguousarray(values.T).view(float)).view(complex).T
    freed, misfit = (power(solved) / precision.diagonal()).max(1), np.vecdot(values, solved).real
    suspect = freed > misfit * (1 - np.exp(-SUSPECT_GAIN / values.shape[1]))
    return [divmod(row, len(runs.tones)) for row in np.flatnonzero(suspect).tolist()]


def _mend(grid: Grid, slow: Array, runs: _Runs, tones: Array) -> bool | None:
    """Mend the worst flaw among these tones in place. None if there is none; True if it is an unexplained step."""
    values = slow[tones]
    precision = _precision(runs, values[None])
    solved = precision @ values
    misfit, freed = np.vdot(values, solved).real, power(solved) / precision.diagonal()
    pairs = np.triu(values.conj()[:, None] * precision * values, 1)
    cross = np.cumsum(pairs.sum(1) - pairs.sum(0))[2:-3]  # between the tones up to the third, fourth, … and the rest
    turned = 2 * (np.abs(cross) + cross.real)
    if max(freed.max(), turned.max()) < misfit * (1 - np.exp(-FLAW_GAIN / len(tones))):
        return None
    if 2 * freed.max() >= turned.max():  # two bad tones side by side look a little like a step
        at = freed.argmax()
        slow[tones[at]] -= solved[at] / precision[at, at]
        return False
    at = turned.argmax()
    angle = -np.angle(-cross[at])
    quarters = np.round(angle / (np.pi / 2)) * np.pi / 2
    explained = abs(angle - quarters) < QUARTER_TURN_SLACK
    end = next(band.stop for band in grid.bands if tones[0] < band.stop)
    slow[tones[at + 3] : end] *= np.exp(1j * (quarters if quarters and explained else angle))
    return bool(not explained and abs(angle) > 2 * QUARTER_TURN_SLACK)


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
