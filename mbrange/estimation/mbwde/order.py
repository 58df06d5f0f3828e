"""How many paths the Hankel matrix shows."""

from functools import lru_cache

import numpy as np

from mbrange.estimation.mbwde.hankel import Hankel
from mbrange.estimation.mbwde.subspace import mirrored
from mbrange.estimation.preparation.channel import NOISE_FLOOR, Channel
from mbrange.model.link import Array
from mbrange.model.remembering import remembered

# A singular value counts as signal from this multiple of the largest that noise gives.
SIGNAL_VALUE = 1.2
# With more such values than this, the channel is a room and not a few paths.
MOST_RESOLVED = 12


@remembered
def singular_values(channel: Channel, hankel: Hankel) -> Array:
    """Those of the stacked matrix, in units of the largest that noise gives, and never below 1.

    Projection has removed most of the noise, whose singular values an order criterion expects to find
    level. The floor restores that plateau.
    """
    matrix = mirrored(hankel.stacked) if hankel.symmetric else hankel.stacked
    gram = matrix @ matrix.conj().T if len(matrix) < matrix.shape[1] else matrix.conj().T @ matrix
    squared = np.linalg.eigvalsh(gram)[::-1]
    # Marchenko and Pastur's edge, counting only the shifts that the window lets noise tell apart.
    cells = max(hankel.shifts * channel.grid.spacing_hz * channel.window.length_s, 1)
    columns = cells * channel.snapshots * (2 if hankel.symmetric else 1)
    edge = channel.noise * hankel.shifts / cells * (len(matrix) ** 0.5 + columns**0.5) ** 2
    values = np.ones(max(len(squared) + 1, min(hankel.shifts - 1, 64)))
    values[: len(squared)] = np.sqrt(np.maximum(squared / max(edge, NOISE_FLOOR * squared[0]), 1))
    return values


def signal_values(values: Array) -> Array:
    return values[values > SIGNAL_VALUE]


def mdl_order(values: Array) -> int:
    """The paper's modified minimum description length, on falling singular values."""
    rising, (rest, penalty) = values[::-1], _order_terms(len(values))
    unlike = np.log(rising.cumsum() / rest) * rest - np.log(rising).cumsum()
    return max(int((len(values) * unlike + penalty)[::-1].argmin()), 1)


@lru_cache(maxsize=16)
def _order_terms(size: int) -> tuple[Array, Array]:
    """How many values are left to the noise, and the penalty on the order that leaves them."""
    order = size - (rest := np.arange(1, size + 1))
    return rest, order * (2 * size - order) * np.log(size) / 4 + order
