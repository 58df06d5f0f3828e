"""The frequency axis, and its steering vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbrange.model.link import Array


def phasor(angle: Array, size: Array | None = None) -> Array:
    """size·exp(j·angle) in the angle's own precision, several times faster than numpy's complex exponential."""
    result = np.empty(angle.shape, np.complex64 if angle.dtype == np.float32 else complex)
    if angle.dtype == np.float32:
        real, imaginary = np.cos(angle), np.sin(angle)
        result.real, result.imag = (real, imaginary) if size is None else (real * size, imaginary * size)
    else:
        tangent, radius = np.tan(angle / 2), 1.0 if size is None else size
        scale = 2 * radius / (1 + tangent * tangent)
        result.real, result.imag = scale - radius, scale * tangent
    return result


def steering(frequency_hz: Array, delay_s: Array) -> Array:
    """exp(−j2πf·τ), as (tones, delays)."""
    return phasor(np.outer(frequency_hz, delay_s) * (-2 * np.pi))


@dataclass(frozen=True, eq=False)
class Tones:
    """Measured or virtual tones, on which a path at τ appears as weight·exp(−j2π·offset·τ).

    `offset_hz` counts from the middle of the aperture, and `band` numbers each tone's band. Where noisy tones were
    weighed down, each has `kept` a share of its power.
    """

    offset_hz: Array
    weight: Array
    band: Array
    kept: Array | float = 1.0

    def __len__(self) -> int:
        return len(self.offset_hz)

    @cached_property
    def aperture_hz(self) -> float:
        return float(np.ptp(self.offset_hz))

    @cached_property
    def band_starts(self) -> Array:
        """The first tone of each band, for `np.add.reduceat`."""
        return np.flatnonzero(np.diff(self.band, prepend=-1))

    @cached_property
    def energy(self) -> float:
        """The energy of a path of unit amplitude."""
        return float(self.weight @ self.weight)

    @cached_property
    def direct(self) -> Array:
        """A path of unit energy at delay 0."""
        return self.weight / np.sqrt(self.energy)

    @cached_property
    def usual_power(self) -> Array:
        """That path's power in each tone, had the tone not been weighed down."""
        return self.direct**2 / self.kept

    @cached_property
    def slope(self) -> Array:
        """−j2πf as a column: a steering vector's derivative in τ is the vector times this."""
        return -2j * np.pi * self.offset_hz[:, None]

    def steering(self, delay_s: Array) -> Array:
        """From (…, delays) to (…, tones, delays)."""
        return phasor(self.slope.imag * delay_s[..., None, :], self.weight[:, None])


def power(values: Array) -> Array:
    return np.abs(values) ** 2


def distinct(values: Array) -> Array:
    """`np.unique` for finite values, without the masked arrays that it takes long to load."""
    rising = np.sort(values, axis=None)
    return np.concatenate([rising[:1], rising[1:][rising[1:] != rising[:-1]]])
