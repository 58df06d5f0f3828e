"""A link made ready for estimation: centred on its paths, projected, and whitened."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mbrange.estimation.signal.kernels.outline import outline_of
from mbrange.estimation.signal.kernels.projection import View, view_of
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.estimation.signal.window import Window, window_of
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import Tones, phasor, power

# Windows come from a short ladder of lengths, so that links share their prepared matrices.
SHORTEST_WINDOW_S = 200e-9
WINDOW_GROWTH = 1.6
# The share of the window that lies ahead of the peak. Echoes need more room than the direct path.
LEAD_SHARE = 0.25
# The basis of a band still carries paths this many of its resolution cells outside the window, to about 1%.
SPILL_CELLS = 1.5
# A longer window is not worth its cost once it adds less than this share of the energy.
NEGLIGIBLE_ENERGY = 1e-4
# Its cost grows with the cube of its dimensions. With more than the first number, the default estimate wants it to add
# more than the noise in the shorter one, or ten times that share. With more than the second it is not taken.
COSTLY_DIMENSIONS, MAX_DIMENSIONS = 200, 700
# Noise is never taken to be weaker than this, relative to the signal: the window's own precision.
NOISE_FLOOR = 1e-9
# With fewer samples than this, a noise power is too uncertain to act on.
NOISE_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Channel:
    """`data` is (virtual tones, snapshots), with white noise of variance `noise`.

    Delays are counted from `centre_s`, the middle of the window, in units of `stretch` seconds: that is 1 except
    for a wide sweep. `gains` whitened each band. `peak_s` is the first clear peak of the coarse profile. The first
    path lies between `earliest_s` and `strongest_s`, and echoes are held for `reach_s` after it.
    `snr_db` is the power of all paths over the noise, per tone. `passes` is 2 for a two-way product.
    `cfr` is the response on the measured tones; where they are `weighted`, it has the noisy ones filled in.
    `known` keeps what has been worked out from it.
    """

    grid: Grid
    window: Window
    gains: tuple[float, ...]
    data: Array
    noise: float
    noise_known: bool
    snr_db: float
    centre_s: float
    earliest_s: float
    peak_s: float
    strongest_s: float
    reach_s: float
    cfr: Array
    weighted: bool = False
    stretch: float = 1.0
    passes: int = 1
    floor: float = 0.0
    known: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def tones(self) -> Tones:
        return _whitened(self.window, self.gains)

    @property
    def snapshots(self) -> int:
        return int(self.data.shape[1])

    @property
    def latest_s(self) -> float:
        """The last delay that the window holds."""
        return -self.earliest_s if self.stretch == 1 else self.strongest_s

    def absolute(self, delay_s: float) -> float:
        """A delay in seconds, counted from zero."""
        return self.centre_s + delay_s * self.stretch

    @cached_property
    def columns(self) -> Array:
        """Columns with the same Gram matrix as `data`, and no more of them than it has rows."""
        if self.snapshots <= len(self.data):
            return self.data
        values, vectors = np.linalg.eigh(self.data @ self.data.conj().T)
        return vectors * np.sqrt(values.clip(0))

    @property
    def even(self) -> "Channel":
        """The same link with its noisy tones filled in, for the Hankel matrix, which cannot weigh tones."""
        return self._filled if self.weighted else self

    @cached_property
    def _filled(self) -> "Channel":
        return replace(self, window=window_of(self.grid, self.window.length_s), weighted=False).holding(self.cfr)

    def holding(self, cfr: Array) -> "Channel":
        """Other (snapshots, tones) data through the same window. It comes multiplied by the tones' weights."""
        data = self.window.project((cfr * phasor(2 * np.pi * self.centre_s * self.grid.offset_hz)).T)
        return replace(self, data=data * np.array(self.gains)[self.window.tones.band, None])

    @cached_property
    def noise_floor(self) -> float:
        return NOISE_FLOOR * float(power(self.data).sum()) / (self.snapshots * len(self.grid))


def prepare(link: Weighted, least_length_s: float = 0.0, prewhiten: bool = False, passes: int = 1) -> Channel:
    """The paper's methods know no weights, and `prewhiten` each band instead."""
    require_signal(link)
    link = replace(link, cfr=link.filled, weights=None) if link.fillable else link
    grid, scale = link.grid, 1 / np.abs(link.filled).max()  # numpy divides by a real as slowly as by a complex number
    filled = link.filled * scale
    cfr, weights = (
        (filled, b"") if link.weights is None else (link.cfr * (link.weights * scale), link.weights.tobytes())
    )
    strongest_s, peak_s, quartile, median = outline_of(grid, cfr, filled)

    total = float(np.vdot(cfr, cfr).real)
    length_s = min(SHORTEST_WINDOW_S, grid.period_s)
    while length_s < min(max(least_length_s, 2 * (strongest_s - peak_s), grid.resolution_s), grid.period_s):
        if not (longer_s := _longer(grid, window_of(grid, length_s))):
            break
        length_s = longer_s

    def view(length_s: float) -> View:
        return view_of(grid, window_of(grid, length_s, weights), cfr, peak_s + (0.5 - LEAD_SHARE) * length_s)

    chosen = quiet = view(length_s)
    while (longer_s := _longer(grid, chosen.window)) and chosen.spare:
        longer = view(longer_s)
        if longer.spare >= NOISE_SAMPLES:
            quiet = longer
        # Most of the profile holds only noise and sidelobes, so its median bounds the noise from above.
        if _holds_all(chosen, longer, total, median * total / cfr.size, thrifty=not prewhiten):
            break
        chosen = longer

    known = quiet.spare >= NOISE_SAMPLES
    # With no empty dimensions, the quietest quarter of the profile bounds the noise from above.
    noise = quiet.noise if known else quartile * total / cfr.size
    noise = max(noise, max(NOISE_FLOOR, link.floor) * total / cfr.size)
    window, centre_s, data, gains = chosen.window, chosen.centre_s, chosen.data.copy(), (1.0,) * len(grid.bands)
    if prewhiten:
        gains, noise = _band_gains(quiet, noise)
        data *= np.array(gains)[window.tones.band, None]
    signal = np.vdot(data, data).real / len(cfr) - noise * len(data)
    spill_s = min(SPILL_CELLS * grid.resolution_s, (grid.period_s - window.length_s) / 2)
    return Channel(
        grid=grid,
        window=window,
        gains=gains,
        data=data,
        noise=noise,
        noise_known=known,
        snr_db=decibels(signal / (noise * len(grid))),
        centre_s=centre_s,
        earliest_s=-window.length_s / 2 - spill_s,
        peak_s=peak_s - centre_s,
        strongest_s=min(strongest_s - centre_s, window.length_s / 2),
        reach_s=window.length_s + spill_s,
        cfr=filled,
        weighted=link.weights is not None,
        passes=passes,
        floor=link.floor,
    )


def require_signal(link: Weighted) -> None:
    """Weights and filled tones can make noise look like a signal, so such a link must show one in its phases."""
    if link.weights is not None:
        outline_of(link.grid, np.sign(link.cfr), link.cfr)


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-6))


def _longer(grid: Grid, window: Window) -> float | None:
    length_s = min(window.length_s * WINDOW_GROWTH, grid.period_s)
    affordable = len(window.tones) * length_s / window.length_s <= MAX_DIMENSIONS
    return length_s if length_s > window.length_s and affordable else None


def _holds_all(short: View, long: View, energy: float, level: float, thrifty: bool) -> bool:
    """Whether what the shorter window leaves out is negligible, or no more than noise."""
    if short.left < NEGLIGIBLE_ENERGY * energy:
        return True
    added, rest = short.spare - long.spare, long.spare
    if rest < NOISE_SAMPLES or added <= 0 or long.noise > 3 * level:
        return False
    excess = short.left - long.left - added * long.noise
    chance = 3 * long.noise * np.sqrt(added * (1 + added / rest))
    negligible = NEGLIGIBLE_ENERGY * energy
    if thrifty and len(long.data) > COSTLY_DIMENSIONS:
        negligible = min(max(long.noise * short.data.size, negligible), 10 * negligible)
    return bool(excess < chance + negligible)


def _band_gains(quiet: View, noise: float) -> tuple[tuple[float, ...], float]:
    """Gains that even out the bands' noise, and the noise that is left.

    They move in 3 dB steps, so that links with like noise share their prepared matrices.
    """
    usable = quiet.samples >= NOISE_SAMPLES
    levels = np.where(usable, quiet.outside / quiet.samples.clip(1), noise).clip(noise * 1e-4)
    chance = np.exp(6 / np.sqrt(quiet.samples[usable].min(initial=1 << 30)))
    if levels.max() < 2 * chance * levels.min() or quiet.noise < noise:
        return (1.0,) * len(levels), noise
    gains = 2 ** (-np.round(np.log2(levels / levels.min())) / 2)
    return tuple(gains.tolist()), float(np.mean(levels * gains**2))


@lru_cache(maxsize=32)
def _whitened(window: Window, gains: tuple[float, ...]) -> Tones:
    return replace(window.tones, weight=window.tones.weight * np.array(gains)[window.tones.band])
