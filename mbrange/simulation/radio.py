"""What real antennas and radios do to a channel. Each effect here was seen in measured data."""

from dataclasses import dataclass

import numpy as np

from mbrange.model.bands import find_bands
from mbrange.model.link import Array, Link
from mbrange.model.tones import steering
from mbrange.model.units import SPEED_OF_LIGHT
from mbrange.simulation.scenario import gaussian

# Ripple is a few weak copies of each path, this far to either side.
RIPPLE_REACH_S = 1.5e-9
RIPPLE_COPIES = 12
# Packet detection is off by about this much, differently in every capture.
TIMING_S = 60e-9


@dataclass(frozen=True, kw_only=True)
class Radio:
    """`ripple` and `band_error` are RMS, as a share of the gain. `free_running` is one side of a two-way radio.

    The tones are measured in turn over `duration_s`: in rising order, or `hopping` at random as Bluetooth does.
    """

    ripple: float = 0.0
    band_error: float = 0.0
    two_way: bool = False
    free_running: bool = False
    duration_s: float = 0.0
    hopping: bool = False

    def tone_times(self, rng: np.random.Generator, tones: int) -> Array:
        """Counted from the middle of the measurement."""
        time_s = np.linspace(-0.5, 0.5, tones) * self.duration_s
        return rng.permutation(time_s) if self.hopping else time_s

    def measure(
        self,
        rng: np.random.Generator,
        names: tuple[str, str],
        frequency_hz: Array,
        cfr: Array,
        noise: float,
        bias_m: float = 0.0,
    ) -> Link:
        distinct_hz = np.unique(frequency_hz)
        bands = find_bands(distinct_hz)
        band = np.searchsorted(distinct_hz[[each.start for each in bands[1:]]], frequency_hz, "right")
        copies = steering(frequency_hz, rng.laplace(0, RIPPLE_REACH_S, RIPPLE_COPIES)) @ gaussian(rng, RIPPLE_COPIES)
        gain = (1 + self.ripple * copies / np.sqrt(RIPPLE_COPIES)) * (
            1 + self.band_error * gaussian(rng, len(bands))[band]
        )
        sides = [cfr * gain * np.exp(-2j * np.pi * frequency_hz * bias_m / SPEED_OF_LIGHT)]
        if self.two_way or self.free_running:
            shape = (len(cfr), len(bands))
            offset = np.exp(
                2j * np.pi * (rng.random(shape)[:, band] + rng.normal(0, TIMING_S, shape)[:, band] * frequency_hz)
            )
            if self.hopping:  # the oscillators start afresh on every tone
                offset = np.exp(2j * np.pi * rng.random(len(frequency_hz)))
            sides = [sides[0] * offset, sides[0] / offset][: 1 + self.two_way]
        return Link(*names, frequency_hz, *(side + np.sqrt(noise) * gaussian(rng, *side.shape) for side in sides))
