"""Projection onto a window of delays.

Paths within T seconds span about B·T dimensions of a band, however many tones it has. Rotating that
space so that frequency is diagonal in it gives *virtual tones*: a path still looks like
weight·exp(−j2πf·τ), white noise stays white, and there are few of them. Holes and uneven steps need
no interpolation, because the basis is built on the tones that exist.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import Tones

# What a path at the window's edge may lose, in amplitude. Paths further inside lose far less.
PRECISION = 1e-5
# Longer bands are projected in pieces, which keeps the work linear in the number of tones.
PIECE_TONES = 2048


@dataclass(frozen=True, eq=False)
class Window:
    """Delays within ±length/2. Each piece is a run of measured tones with its (tones, virtual) basis."""

    length_s: float
    tones: Tones
    pieces: list[tuple[slice, Array]]
    spare: Array  # per band, the dimensions left outside

    def project(self, cfr: Array) -> Array:
        """(tones, snapshots) to (virtual tones, snapshots)."""
        pairs = np.ascontiguousarray(cfr).view(float)  # a real basis needs only real products
        return np.concatenate([basis.T @ pairs[run] for run, basis in self.pieces]).view(complex)


@lru_cache(maxsize=32)
def window_of(grid: Grid, length_s: float, packed: bytes = b"") -> Window:
    """`packed` holds a weight for each tone. Data is multiplied by it before it is projected."""
    weights = np.frombuffer(packed) if packed else np.ones(len(grid))
    pieces, frequency, weight, kept, band = [], [], [], [], []
    for run in grid.channels:
        for part in np.array_split(np.arange(run.start, run.stop), -(-(run.stop - run.start) // PIECE_TONES)):
            nodes, basis = virtual_tones(grid.offset_hz[part], length_s, weights[part])
            pieces.append((slice(part[0], part[-1] + 1), basis))
            frequency.append(nodes)
            weight.append(weights[part] @ basis)
            kept.append(weights[part] ** 2 @ basis**2)
            band.append(np.full(len(nodes), grid.band[run.start]))
    tones = Tones(*map(np.concatenate, (frequency, weight, band, kept)))
    return Window(length_s, tones, pieces, np.bincount(grid.band) - np.bincount(tones.band))


def virtual_tones(frequency_hz: Array, length_s: float, weight: Array | float = 1.0) -> tuple[Array, Array]:
    """Frequencies of the virtual tones, and the real orthonormal basis that leads to them."""
    middle = (frequency_hz[0] + frequency_hz[-1]) / 2
    axis = np.array(np.broadcast_arrays((frequency_hz - middle).round(2), weight))
    nodes, basis = _virtual_tones(axis.tobytes(), length_s)
    return nodes + middle, basis


@lru_cache(maxsize=64)
def _virtual_tones(axis: bytes, length_s: float) -> tuple[Array, Array]:
    offset_hz, weight = np.frombuffer(axis).reshape(2, -1)
    cycles = np.ptp(offset_hz) * length_s
    if cycles + 2 < len(offset_hz):
        waves = weight[:, None] * _waves(offset_hz, length_s, cycles)
        vectors, values, _ = np.linalg.svd(waves, full_matrices=False)
        span = vectors[:, values > PRECISION * values[0]]
        if span.shape[1] < len(offset_hz):
            nodes, rotation = np.linalg.eigh(span.T @ (offset_hz[:, None] * span))
            basis = span @ rotation
            return nodes, basis * np.sign(weight @ basis)
    return offset_hz, np.eye(len(offset_hz))


def interpolator(source_hz: Array, weight: Array, target_hz: Array, length_s: float) -> Array:
    """The real (target, source) matrix that carries every path in the window from weighted tones to others."""
    middle = (source_hz[0] + source_hz[-1]) / 2
    cycles = np.ptp(source_hz) * length_s
    known = weight[:, None] * _waves(source_hz - middle, length_s, cycles)
    return _waves(target_hz - middle, length_s, cycles) @ np.linalg.pinv(known, rcond=PRECISION / 10)


def _waves(offset_hz: Array, length_s: float, cycles: float) -> Array:
    """Cosines and sines that span the window, sampled at Chebyshev delays so that its edges are covered."""
    delay_s = np.cos(np.linspace(0, np.pi / 2, int(0.8 * cycles) + 16)) * length_s / 2
    angle = 2 * np.pi * np.outer(offset_hz, delay_s)
    return np.hstack([np.cos(angle), np.sin(angle)])
