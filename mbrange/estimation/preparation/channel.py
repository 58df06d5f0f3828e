"""A link made ready for estimation: centred on its paths, projected, and whitened."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mbrange.estimation.preparation.grid import Grid, grid_of
from mbrange.estimation.preparation.profile import coarse_profile, has_signal, leading_peak
from mbrange.estimation.preparation.window import Window, window_of
from mbrange.model.errors import LinkError
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power

# Windows come from a short ladder of lengths, so that links share their prepared matrices.
SHORTEST_WINDOW_S = 200e-9
WINDOW_GROWTH = 1.6
# The share of the window that lies ahead of the peak. Echoes need more room than the direct path.
LEAD_SHARE = 0.25
# What arrives up to this far past the window is still covered by the room model.
SPILL_S = 100e-9
# A first path found this far through that lead may be a sidelobe of one beyond it.
EDGE_SHARE = 0.65
# A longer window is not worth its cost once it adds less than this share of the energy,
NEGLIGIBLE_ENERGY = 1e-4
# and is not taken if it has more dimensions than this, since preparation grows with their cube.
MAX_DIMENSIONS = 700
# Noise is never taken to be weaker than this, relative to the signal: the window's own precision.
NOISE_FLOOR = 1e-9
# With fewer samples than this, a noise power is too uncertain to act on.
NOISE_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Channel:
    """`data` is (virtual tones, snapshots), with white noise of variance `noise`.

    Delays are counted from `centre_s`, the middle of the window. `gains` whitened each band.
    The first path is no later than `peak_s`: the strongest delay, or a peak that stands `apart` ahead of it.
    """

    grid: Grid
    window: Window
    gains: tuple[float, ...]
    data: Array
    noise: float
    noise_known: bool
    centre_s: float
    peak_s: float
    apart: bool
    cfr: Array

    @property
    def tones(self) -> Tones:
        return _whitened(self.window, self.gains)

    @property
    def snapshots(self) -> int:
        return int(self.data.shape[1])

    @cached_property
    def columns(self) -> Array:
        """Columns with the same Gram matrix as `data`, and no more of them than it has rows."""
        if self.snapshots <= len(self.data):
            return self.data
        values, vectors = np.linalg.eigh(self.data @ self.data.conj().T)
        return vectors * np.sqrt(values.clip(0))

    @cached_property
    def noise_floor(self) -> float:
        return NOISE_FLOOR * float(power(self.data).sum()) / (self.snapshots * len(self.grid.frequency_hz))

    @cached_property
    def snr_db(self) -> float:
        """Power of all paths over noise power, per tone."""
        signal = power(self.data).sum() / self.snapshots - self.noise * len(self.data)
        return float(10 * np.log10(max(signal / (self.noise * len(self.grid.frequency_hz)), 1e-6)))


def prepare(frequency_hz: Array, cfr: Array) -> Channel:
    """`cfr` is (snapshots, tones), all measured."""
    grid = grid_of(frequency_hz)
    cfr = cfr * (1 / np.abs(cfr).max())  # numpy divides by a real as slowly as by a complex number
    delay_s, share = coarse_profile(grid, cfr)
    if not has_signal(grid, share, len(cfr)):
        raise LinkError("no-signal", "no delay stands out from the noise")
    strongest_s = float(delay_s[share.argmax()])
    leading_s = leading_peak(grid, cfr, strongest_s)
    peak_s = strongest_s if leading_s is None else leading_s

    energy = np.add.reduceat(power(cfr).sum(0), [band.start for band in grid.bands])
    floor = NOISE_FLOOR * energy.sum() / cfr.size
    # Most of the profile holds only noise and sidelobes, so its median bounds the noise from above.
    level = float(np.median(share)) * len(share) * energy.sum() / cfr.size
    chosen = _view(grid, cfr, energy, peak_s, min(SHORTEST_WINDOW_S, grid.period_s))
    quiet = chosen
    while (length_s := _longer(grid, chosen.window)) and chosen.window.spare.any():
        longer = _view(grid, cfr, energy, peak_s, length_s)
        if longer.samples.sum() >= NOISE_SAMPLES:
            quiet = longer
        if _holds_all(chosen, longer, energy.sum(), level):
            break
        chosen = longer

    known = bool(quiet.samples.sum() >= NOISE_SAMPLES)
    # With no empty dimensions, the quietest quarter of the profile bounds the noise from above.
    noise = quiet.noise if known else np.quantile(share, 0.25) * len(share) * energy.sum() / cfr.size
    gains, noise = _band_gains(quiet, max(noise, floor))
    data = chosen.data * np.array(gains)[chosen.window.tones.band, None]
    centre_s, apart = chosen.centre_s, leading_s is not None
    return Channel(grid, chosen.window, gains, data, noise, known, centre_s, peak_s - centre_s, apart, cfr)


def widened(channel: Channel) -> Channel:
    """The channel in a window that holds all that its own lets in.

    A narrow band's basis reaches far past its window. That does no harm to a few paths well inside, but
    a room's tail would arrive there, and a model that ends at the window would move late to cover it.
    """
    grid, window = channel.grid, channel.window
    spans_s = np.bincount(window.tones.band) / grid.widths_hz
    needed_s = window.length_s + ((np.median(spans_s) - window.length_s) / 2 - SPILL_S) / (1 - LEAD_SHARE)
    return _lengthened(channel, needed_s)


def with_room_ahead(channel: Channel, first_s: float) -> Channel:
    """The channel itself, or in a longer window if a first path at the absolute delay `first_s` is near the edge."""
    lead_s = channel.centre_s + channel.peak_s - first_s
    return _lengthened(channel, lead_s / (EDGE_SHARE * LEAD_SHARE))


def _lengthened(channel: Channel, needed_s: float) -> Channel:
    grid, window = channel.grid, channel.window
    while window.length_s < needed_s and (length_s := _longer(grid, window)):
        window = window_of(grid, length_s)
    if window is channel.window:
        return channel
    peak_s = channel.centre_s + channel.peak_s
    centre_s, data = _project(grid, channel.cfr, peak_s, window)
    data = data * np.array(channel.gains)[window.tones.band, None]
    return replace(channel, window=window, data=data, centre_s=centre_s, peak_s=peak_s - centre_s)


def _project(grid: Grid, cfr: Array, peak_s: float, window: Window) -> tuple[float, Array]:
    centre_s = peak_s + (0.5 - LEAD_SHARE) * window.length_s
    return centre_s, window.project((cfr * np.exp(2j * np.pi * centre_s * grid.offset_hz)).T)


@dataclass(frozen=True)
class _View:
    """A link through one window: what is inside, and per band the energy and sample count outside."""

    window: Window
    centre_s: float
    data: Array
    outside: Array
    samples: Array

    @property
    def noise(self) -> float:
        return float(self.outside.sum() / max(self.samples.sum(), 1))


def _view(grid: Grid, cfr: Array, energy: Array, peak_s: float, length_s: float) -> _View:
    window = window_of(grid, length_s)
    centre_s, data = _project(grid, cfr, peak_s, window)
    outside = (energy - np.bincount(window.tones.band, power(data).sum(1))).clip(0)
    return _View(window, centre_s, data, outside, window.spare * len(cfr))


def _longer(grid: Grid, window: Window) -> float | None:
    length_s = min(window.length_s * WINDOW_GROWTH, grid.period_s)
    affordable = len(window.tones) * length_s / window.length_s <= MAX_DIMENSIONS
    return length_s if length_s > window.length_s and affordable else None


def _holds_all(short: _View, long: _View, energy: float, level: float) -> bool:
    """Whether what the shorter window leaves out is negligible, or no more than noise."""
    if short.outside.sum() < NEGLIGIBLE_ENERGY * energy:
        return True
    added, rest = short.samples.sum() - long.samples.sum(), long.samples.sum()
    if rest < NOISE_SAMPLES or added <= 0 or long.noise > 3 * level:
        return False
    excess = short.outside.sum() - long.outside.sum() - added * long.noise
    chance = 3 * long.noise * np.sqrt(added * (1 + added / rest))
    return bool(excess < chance + NEGLIGIBLE_ENERGY * energy)


def _band_gains(quiet: _View, noise: float) -> tuple[tuple[float, ...], float]:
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
