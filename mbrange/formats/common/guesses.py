"""Magnitudes and phases that name no unit. The numbers often show it; where they do not, the channel may.

A channel read in the wrong unit is distorted, which spreads its few paths over many delays.
"""

import numpy as np

from mbrange.model.errors import InputError, warn
from mbrange.model.link import Array

# One reading wins if its delay profile is this much more compact, as the mean log of its power.
CLEARLY = 0.3
LEAST_TONES = 16
# A magnitude that spans more than this is in no instrument's decibels.
WIDEST_DB = 150


def linear(magnitude: Array, radians: Array) -> Array:
    """Only decibels go below zero, and a passive path stays below 1."""
    finite = magnitude[np.isfinite(magnitude)]
    if (finite < 0).any():
        return 10 ** (magnitude / 20)
    if finite.max(initial=0) <= 1 or finite.max() > WIDEST_DB or np.ptp(finite) < 1e-3 * finite.max():
        return magnitude
    lead = _spread(magnitude, radians) - _spread(10 ** (magnitude / 20), radians)
    if lead > -CLEARLY:
        unit = "dB, which fits the data better" if lead > CLEARLY else "linear, though it could be dB"
        warn(f"a magnitude names no unit, and is read as {unit}; put dB or linear in its header to be sure")
    return 10 ** (magnitude / 20) if lead > CLEARLY else magnitude


def radians(phase: Array, magnitude: Array, from_instrument: bool) -> Array:
    """A wrapped phase shows its unit by where it wraps. Otherwise instruments use degrees, and programs radians."""
    finite = phase[np.isfinite(phase)]
    reach, jump = np.abs(finite).max(initial=0), np.abs(np.diff(finite)).max(initial=0)
    small = reach <= 2 * np.pi + 0.01
    if small and jump > np.pi:
        return phase
    if jump > 2 * np.pi:
        return np.deg2rad(phase)
    if not (small or from_instrument):
        raise InputError("the phase names no unit and does not wrap; put deg or rad in its header, or use --columns")
    lead = _spread(magnitude, np.deg2rad(phase)) - _spread(magnitude, phase)
    in_radians = lead > CLEARLY or (not from_instrument and lead > -10 * CLEARLY)
    unit = "radians" if in_radians else "degrees"
    warn(f"a phase names no unit and does not wrap, and is read as {unit}; put deg or rad in its header to be sure")
    return phase if in_radians else np.deg2rad(phase)


def _spread(magnitude: Array, phase: Array) -> float:
    if magnitude.shape[-1] < LEAST_TONES:
        return 0.0
    values = np.nan_to_num(magnitude * np.exp(1j * phase), posinf=0, neginf=0)
    profile = np.abs(np.fft.fft(values * np.blackman(values.shape[-1]))) ** 2 + 1e-300
    return float(np.log(profile / profile.mean(-1, keepdims=True) + 1e-7).mean())
