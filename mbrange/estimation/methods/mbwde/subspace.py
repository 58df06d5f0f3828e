"""From Hankel matrices to a weighted signal subspace."""

import numpy as np

from mbrange.estimation.kernels.singular_values import mirrored, smaller_gram
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.hankel import Hankel
from mbrange.model.link import Array


def left_singular(matrix: Array, rank: int, doubled: bool = False) -> tuple[Array, Array]:
    """The strongest left singular vectors and squared singular values of each matrix, or of its `doubled` form."""
    if doubled:
        vectors, values = left_singular(mirrored(matrix), rank)
        return (vectors - 1j * vectors[..., ::-1, :]) * 0.5**0.5, values
    values, vectors = (part[..., ::-1][..., :rank] for part in np.linalg.eigh(smaller_gram(matrix)))
    if matrix.shape[-2] > matrix.shape[-1]:
        vectors = matrix @ vectors
        vectors /= np.linalg.norm(vectors, axis=-2, keepdims=True).clip(1e-300)
    return vectors, values.clip(0)


def by_height(hankel: Hankel) -> list[list[int]]:
    """The blocks, grouped by height. Those in one group share their column span."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, block in enumerate(hankel.layout.blocks):
        groups.setdefault(block.basis.shape, []).append(index)
    return list(groups.values())


def band_span(hankel: Hankel, group: list[int], order: int) -> Array:
    """U_r: the column span of one band, estimated from a group of bands side by side."""
    return left_singular(np.hstack([hankel.matrices[index] for index in group]), order, doubled=True)[0]


def reduce_noise(hankel: Hankel, order: int) -> Array:
    """(I ⊗ U_r·U_rᴴ)·H. It commutes with forward-backward averaging, because U_r's span is its own mirror."""
    matrices = list(hankel.matrices)
    for group in by_height(hankel):
        if order < len(matrices[group[0]]):
            span = band_span(hankel, group, order)
            for index in group:
                matrices[index] = span @ (span.conj().T @ matrices[index])
    return np.vstack(matrices)


def subspace_weight(values: Array, noise: float, kind: str) -> Array:
    """The diagonal of W, from Λ and the noise's share of an eigenvalue."""
    signal = np.maximum(values - noise, 1e-3 * values)
    if kind == "optimal":
        return signal / np.sqrt(values.clip(1e-300))
    return signal if kind == "printed" else np.ones_like(values)


def noise_eigenvalue(channel: Channel, hankel: Hankel, doubled: bool) -> float:
    """What noise adds to each squared singular value: σ² per column of the unprojected matrix."""
    return channel.noise * hankel.layout.shifts * channel.snapshots * (2 if doubled else 1)
