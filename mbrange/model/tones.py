"""Steering vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbrange.model.link import Array


def steering(frequency_hz: Array, delay_s: Array) -> Array:
    """exp(−j2πf·τ), as (tones, delays)."""
    return np.exp(np.outer(frequency_hz, delay_s) * (-2j * np.pi))


@dataclass(frozen=True, eq=False)
class Tones:
    """Weighted tones, on which a path at τ appears as weight·exp(−j2πf·τ). Frequencies are centred."""

    frequency_hz: Array
    weight: Array
    band: Array

    def __len__(self) -> int:
        return len(self.frequency_hz)

    @cached_property
    def aperture_hz(self) -> float:
        return float(np.ptp(self.frequency_hz))

    @cached_property
    def energy(self) -> float:
        """The energy of a path of unit amplitude."""
        return float(self.weight @ self.weight)

    @cached_property
    def slope(self) -> Array:
        """−j2πf as a column: a steering vector's derivative in τ is the vector times this."""
        return -2j * np.pi * self.frequency_hz[:, None]

    def steering(self, delay_s: Array) -> Array:
        # A sine and a cosine are several times faster than a complex exponential.
        angle = self.slope.imag * delay_s
        result = np.empty(angle.shape, complex)
        result.real, result.imag = np.cos(angle), np.sin(angle)
        result *= self.weight[:, None]
        return result


def power(values: Array) -> Array:
    """|x|², without the square root that `abs` takes."""
    return values.real**2 + values.imag**2
