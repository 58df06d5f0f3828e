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
    """Weighted tones, on which a path at τ appears as weight·exp(−j2πf·τ). Frequencies are centred.

    `trust` is the share of its power that each tone has kept, where doubted tones were weighed down.
    """

    frequency_hz: Array
    weight: Array
    band: Array
    trust: Array | float = 1.0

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
        # Through the half angle's tangent, which is several times faster than a complex exponential.
        tangent = np.tan(self.slope.imag * (delay_s / 2))
        scale = 2 * self.weight[:, None] / (1 + tangent * tangent)
        result = np.empty(tangent.shape, complex)
        result.real, result.imag = scale - self.weight[:, None], scale * tangent
        return result


def power(values: Array) -> Array:
    """|x|², without the square root that `abs` takes."""
    return values.real**2 + values.imag**2
