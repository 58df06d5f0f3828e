"""From Hankel matrices to a weighted signal subspace."""

import numpy as np

from mbrange.estimation.mbwde.hankel import Hankel
from mbrange.estimation.preparation.channel import Channel
from mbrange.model.link import Array


def mirrored(matrix: Array) -> Array:
    """[H, ΠH*]: forward-backward averaging."""
    return np.concatenate([matrix, matrix[::-1].conj()], 1)


def left_singular(matrix: Array, rank: int) -> tuple[Array, Array]:
    """The strongest left singular vectors and squared singular values, through the smaller Gram matrix."""
    rows, columns = matrix.shape
    if rows <= columns:
        values, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
        return vectors[:, ::-1][:, :rank], values[::-1][:rank].clip(0)
    values, right = np.linalg.eigh(matrix.conj().T @ matrix)
    vectors = matrix @ right[:, ::-1][:, :rank]
    return vectors / np.linalg.norm(vectors, axis=0).clip(1e-300), values[::-1][:rank].clip(0)


def alike(hankel: Hankel) -> list[list[int]]:
    """The blocks, grouped by height. Those in one group share their column span."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for index, block in enumerate(hankel.blocks):
        groups.setdefault(block.basis.shape, []).append(index)
    return list(groups.values())


def band_span(hankel: Hankel, group: list[int], order: int) -> Array:
    """U_r: the column span of one band, estimated from a group of bands side by side."""
    return left_singular(mirrored(np.hstack([hankel.matrices[index] for index in group])), order)[0]


def reduce_noise(hankel: Hankel, order: int) -> Array:
    """(I ⊗ U_r·U_rᴴ)·H. It commutes with forward-backward averaging, because U_r's span is its own mirror."""
    matrices = list(hankel.matrices)
    for group in alike(hankel):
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
    return channel.noise * hankel.shifts * channel.snapshots * (2 if doubled else 1)
