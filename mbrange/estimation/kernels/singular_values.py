"""The squared singular values of a link's block Hankel matrix, with forward-backward averaging if its bands mirror."""

import numpy as np

from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.hankel import HankelLayout
from mbrange.model.link import Array
from mbrange.model.working.together import batched


def plain_squared_values(channel: Channel, layout: HankelLayout) -> Array:
    """What `squared_values` finds, from the matrix as the paper builds it on the measured tones."""
    bands = [channel.cfr[:, band] for band in channel.grid.bands]
    matrix = np.block(
        [[np.lib.stride_tricks.sliding_window_view(own, layout.shifts) for own in band] for band in bands]
    )
    matrix = np.hstack([matrix, matrix[::-1].conj()]) if layout.symmetric else matrix
    return np.linalg.svd(matrix, compute_uv=False) ** 2


def squared_values(channel: Channel, layout: HankelLayout) -> Array:
    """In falling order. Only the noise within the window is in them."""
    return _squared_values(layout, channel.even.columns.shape, channel.even.columns)


@batched(most=1 << 12)
def _squared_values(layout: HankelLayout, _: tuple[int, ...], columns: list[Array]) -> list[Array]:
    stacked = np.concatenate(layout.matrices(np.stack(columns, 1)))
    matrix = np.moveaxis(stacked, 2, 0).reshape(len(columns), len(stacked), -1)
    return list(np.linalg.eigvalsh(smaller_gram(mirrored(matrix) if layout.symmetric else matrix))[:, ::-1])


def mirrored(matrix: Array) -> Array:
    """Forward-backward averaging, [H, ΠH*], turned by (I + jΠ)/√2. That makes it real, and quicker to decompose."""
    return np.add(matrix, 1j * matrix[..., ::-1, :], order="C").view(float)


def smaller_gram(matrix: Array) -> Array:
    adjoint = matrix.conj().mT
    return matrix @ adjoint if matrix.shape[-2] <= matrix.shape[-1] else adjoint @ matrix
