"""The measured tones with what follows from them, worked out once per band plan."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from mbrange.model.bands import find_bands, spacing_hz
from mbrange.model.link import Array
from mbrange.model.tones import Tones

# Delays repeat with the period 1/spacing. This share of the period is read as negative delays,
# so that a range near zero, or conjugated data, does not wrap round to the far end.
NEGATIVE_SHARE = 1 / 8
# A gap is far if it is more than this share of the carrier, and this wide: a baseband axis hides its carrier.
FAR_SHARE = 0.08
FAR_HZ = 300e6


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(Tones):
    """Tones as they were measured: of equal weight, and with their true frequencies."""

    frequency_hz: Array
    bands: list[slice]
    spacing_hz: float

    @staticmethod
    def in_bands(frequency_hz: Array, bands: list[slice]) -> "Grid":
        offset_hz = frequency_hz - (frequency_hz[0] + frequency_hz[-1]) / 2
        band = np.repeat(np.arange(len(bands)), [each.stop - each.start for each in bands])
        return Grid(
            offset_hz,
            np.ones(len(band)),
            band,
            frequency_hz=frequency_hz,
            bands=bands,
            spacing_hz=spacing_hz(frequency_hz),
        )

    @cached_property
    def widths_hz(self) -> Array:
        return np.array([np.ptp(self.frequency_hz[band]) + self.spacing_hz for band in self.bands])

    @cached_property
    def resolution_s(self) -> float:
        """What the widest band resolves on its own."""
        return float(1 / self.widths_hz.max())

    @cached_property
    def bandwidth_hz(self) -> float:
        """The spectrum that is covered, without the gaps."""
        return float(self.widths_hz.sum())

    @cached_property
    def steps_hz(self) -> Array:
        """The spectrum that each tone stands for. A hole counts for none of its neighbours."""
        parts = []
        for band in self.bands:
            steps = np.diff(self.frequency_hz[band])
            parts.append(
                np.minimum(np.r_[steps[:1], steps], np.r_[steps, steps[-1:]]) if len(steps) else [self.spacing_hz]
            )
        return np.concatenate(parts)

    @cached_property
    def channels(self) -> list[slice]:
        """The bands, with one that is a few times as wide as the narrowest split into channels of that width.

        Channels that touch leave no gap to find them by, yet each has its own filter and gain.
        """
        channels, narrowest_hz = [], self.widths_hz.min()
        # Where tones are missing, so are a few at the edges.
        lost_hz = self.bandwidth_hz / len(self.frequency_hz) - self.spacing_hz
        for band, ratio in zip(self.bands, self.widths_hz / narrowest_hz, strict=True):
            whole = abs(ratio - round(ratio)) < 0.05 + min(12 * lost_hz / narrowest_hz, 0.2)
            hz = self.frequency_hz[band]
            # A stray tone is no measure of a channel, so a band is never split into single tones.
            count = round(ratio) if whole and ratio < 4.5 and round(ratio) < len(hz) else 1
            cuts = band.start + np.searchsorted(hz, np.linspace(hz[0], hz[-1], count + 1)[1:-1])
            channels += [slice(*pair) for pair in pairwise(sorted({band.start, *cuts.tolist(), band.stop}))]
        return channels

    def in_channels(self, offset_hz: Array) -> tuple[Array, Array]:
        """For measured or virtual tones: the channel of each, and its place there, from −1 to 1."""
        edges_hz = self.offset_hz[[[run.start, run.stop - 1] for run in self.channels]]
        channel = np.searchsorted(edges_hz[1:, 0], offset_hz + 0.5)
        place = (2 * offset_hz - edges_hz[channel].sum(1)) / np.ptp(edges_hz, axis=1).clip(1)[channel]
        return channel, place.clip(-1, 1)

    @cached_property
    def channel_sizes(self) -> Array:
        return np.array([run.stop - run.start for run in self.channels])

    @cached_property
    def groups(self) -> Array:
        """For each band, how many far gaps lie below it. Antennas and walls treat such groups differently."""
        low, high = self.frequency_hz[[[band.start, band.stop - 1] for band in self.bands]].T
        return np.append(0, np.cumsum(low[1:] - high[:-1] > np.maximum(FAR_SHARE * np.abs(low[1:]), FAR_HZ)))

    @property
    def period_s(self) -> float:
        return 1 / self.spacing_hz


def grid_of(frequency_hz: Array) -> Grid:
    return _grid(np.asarray(frequency_hz, float).tobytes())


@lru_cache(maxsize=16)
def _grid(axis: bytes) -> Grid:
    frequency_hz = np.frombuffer(axis)
    return Grid.in_bands(frequency_hz, find_bands(frequency_hz))
