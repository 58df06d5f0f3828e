"""Differences in level that are too deep for the model's own fit of the instrument, taken out beforehand.

What is done here need only be roughly right: its errors are smooth, and that fit corrects them.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.signal.corrections.gating import gated_level
from mbrange.estimation.signal.profile import quantile
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import power

# A channel's shape, in nepers, is made of these powers of the place in it, which runs from −1 to 1.
EDGE_POWERS = (2, 4, 8, 20)
# A window shows as edges this far (−7 dB) below the middle, in the signal and in the noise alike. A fade or a
# channel filter leaves the noise as it is. An impulse response is known to have a pulse, so less (−4 dB) will do there.
WINDOWED, PULSED = 0.2, 0.4
# One that is fitted to a lone channel takes up some of its fading, which moves the first path by so many cells.
UNSURE_CELLS = 0.05
EDGE, MIDDLE = 0.85, 0.4
LEAST_TONES = 32
# A supple fit would follow the fading, which leaves about this variance in a mean of the level over the channel.
# So the level and each of `edge_terms` have a prior, with these standard deviations in nepers.
FADING = 0.02
TERM_SPREADS = np.array([100, 5, 0.5, 0.4, 0.3, 2])
# A gated sweep has no noise (−70 dB). A gate spoils this share of the band at each edge, and leaves a ripple of
# up to this amplitude elsewhere.
NOISELESS = 1e-7
GATE_EDGE, GATE_RIPPLE = 0.2, 0.1
PREDICTING_TONES = 8
# Where the window is this low (−50 dB), dividing by it would bring up only rounding.
DEAD = 3e-3


def edge_terms(place: Array, tones: Array) -> Array:
    """Even shapes that rise towards a channel's edges. The last undoes windows that fall to zero there."""
    return np.array([*(place**order for order in EDGE_POWERS), -np.log(1 - (place * (1 - 1 / tones)) ** 2) / 4])


def levelled(grid: Grid, cfr: Array) -> Array:
    """Far-apart groups of bands brought to one level."""
    if not grid.groups.any():
        return cfr
    group = grid.groups[grid.band]
    return cfr * ((np.bincount(group, power(cfr).mean(0)) / np.bincount(group)) ** -0.5)[group]


class Unprocessed(NamedTuple):
    """`floor` is the share of the power in a gate's ripple, and `weights` even out the noise where a pulse was."""

    frequency_hz: Array
    cfr: Array
    floor: float = 0.0
    weights: Array | None = None
    unsure_s: float = 0.0


def unprocessed(grid: Grid, cfr: Array, pulsed: bool = False) -> Unprocessed:
    """The response without a window or a time gate of the instrument's software, and without its pulse if it has one.

    A gate also takes away the noise that would tell its ripple from paths. A pulse is a window that came before the
    noise.
    """
    zones, terms = _zones_and_terms(grid)
    lone = len(grid.channels) == 1
    pulsed, level = pulsed and lone, power(cfr).mean(0)
    if not len(zones):
        return Unprocessed(grid.frequency_hz, cfr)
    if pulsed and (clean := gated_level(cfr)[0]).all():
        level = clean
    sagging = _edge_share(zones @ level) < (PULSED if pulsed else WINDOWED)
    if not sagging and len(grid.bands) > 1:
        return Unprocessed(grid.frequency_hz, cfr)
    step = np.exp(-1j * np.angle(np.vdot(cfr[:, :-1], cfr[:, 1:])))
    # Sixth differences leave the noise, at 924 times its power, and next to nothing of the paths.
    noise = power(np.diff(cfr * step ** np.arange(len(level)), 6)).mean(0) / 924
    if sagging and ((after := _edge_share(zones @ np.pad(noise, 3, "edge")) < WINDOWED) or pulsed):
        window = _window(level, terms)
        alive = window > DEAD
        weights = None if after else (window / window.max())[alive]
        unsure_s = UNSURE_CELLS * grid.resolution_s if lone else 0.0
        return Unprocessed(grid.frequency_hz[alive], cfr[:, alive] / window[alive], 0.0, weights, unsure_s)
    if len(grid.bands) == 1 and quantile(noise, 0.5) < NOISELESS * level.mean() and _is_gated(cfr[0]):
        kept = slice(spoilt := round(GATE_EDGE * cfr.shape[1]), -spoilt)
        return Unprocessed(grid.frequency_hz[kept], cfr[:, kept], GATE_RIPPLE**2)
    return Unprocessed(grid.frequency_hz, cfr)


def _is_gated(sweep: Array) -> bool:
    """An analyser's gate halves the outermost tones. One applied to a plain transform leaves a run of delays alone."""
    level, inward = power(sweep), len(sweep) // 10
    held = (profile := power(np.fft.ifft(sweep))) > NOISELESS * profile.max()
    run = np.convolve(held, np.ones(4)).max() == 4 and held.mean() < 0.5
    return bool(run or ((level[[0, -1]] < 0.5 * level[[inward, -inward]]).all() and _edges_stray(sweep)))


def _edges_stray(sweep: Array) -> bool:
    """Paths that merely fade at both edges go on there as the middle predicts, and a gate's edges do not."""
    rows = np.lib.stride_tricks.sliding_window_view(sweep[:: len(sweep) // 400 + 1], PREDICTING_TONES + 1)
    middle = slice(spoilt := round(GATE_EDGE * len(rows)), -spoilt)
    weights = np.linalg.lstsq(rows[middle, :-1], rows[middle, -1], rcond=NOISELESS**0.5)[0]
    missed = power(rows[:, :-1] @ weights - rows[:, -1])
    return bool(missed[[0, -1]].mean() > 10 * missed[middle].mean() + NOISELESS * power(sweep).mean())


def _window(level: Array, terms: Array) -> Array:
    design = np.vstack([np.ones(len(level)), terms]).T
    fitted = np.linalg.solve(
        design.T @ design + np.diag(len(level) * FADING / TERM_SPREADS**2), design.T @ np.log(level / level.max()) / 2
    )
    return np.exp(fitted[1:] @ terms)


def _edge_share(levels: Array) -> float:
    return float(levels[:2].max() / levels[2])


@lru_cache(maxsize=16)
def _zones_and_terms(grid: Grid) -> tuple[Array, Array]:
    """Weights that average the lower edges, the upper edges and the middles of the channels; and the shapes."""
    if grid.channel_sizes.min() < LEAST_TONES:
        return np.empty(0), np.empty(0)
    channel, place = grid.in_channels(grid.offset_hz)
    zones = np.array([place < -EDGE, place > EDGE, np.abs(place) < MIDDLE])
    return zones / zones.sum(1, keepdims=True).clip(1), edge_terms(place, grid.channel_sizes[channel])
