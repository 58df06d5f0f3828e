"""A frequency axis with what follows from it, worked out once per band plan."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mbrange.model.bands import find_bands, spacing_hz
from mbrange.model.link import Array

# Delays repeat with the period 1/spacing. This share of the period is read as negative delays,
# so that a range near zero, or conjugated data, does not wrap round to the far end.
NEGATIVE_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class Grid:
    frequency_hz: Array
    bands: list[slice]
    spacing_hz: float

    @cached_property
    def offset_hz(self) -> Array:
        return self.frequency_hz - (self.frequency_hz[0] + self.frequency_hz[-1]) / 2

    @cached_property
    def widths_hz(self) -> Array:
        return np.array([np.ptp(self.frequency_hz[band]) + self.spacing_hz for band in self.bands])

    @cached_property
    def resolution_s(self) -> float:
        """What the widest band resolves on its own."""
        return float(1 / self.widths_hz.max())

    @property
    def period_s(self) -> float:
        return 1 / self.spacing_hz


def grid_of(frequency_hz: Array) -> Grid:
    return _grid(np.asarray(frequency_hz, float).tobytes())


@lru_cache(maxsize=16)
def _grid(axis: bytes) -> Grid:
    frequency_hz = np.frombuffer(axis)
    return Grid(frequency_hz, find_bands(frequency_hz), spacing_hz(frequency_hz))
