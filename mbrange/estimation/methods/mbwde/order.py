"""How many paths the Hankel matrix shows."""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.singular_values import squared_values
from mbrange.estimation.signal.channel import NOISE_FLOOR, Channel
from mbrange.estimation.signal.hankel import layout_of
from mbrange.model.link import Array
from mbrange.model.working.remembering import remembered

# A singular value counts as signal from this multiple of the largest that noise gives.
SIGNAL_VALUE = 1.2
# With more such values than this, the channel is dense multipath and not a few paths.
MOST_RESOLVED = 12


class Order(NamedTuple):
    """The Hankel matrix's falling singular values, in units of the largest that noise gives; and its shifts."""

    values: Array
    shifts: int

    @property
    def signal(self) -> Array:
        return self.values[self.values > SIGNAL_VALUE]

    @property
    def mdl(self) -> int:
        """The paper's count, by its modified minimum description length."""
        # Projection has removed most of the noise, whose singular values this criterion expects to find level. A floor
        # of 1 restores that plateau.
        plateau = np.ones(max(min(self.shifts - 1, 64) - len(self.values), 1))
        size = len(rising := np.append(plateau, np.maximum(self.values[::-1], 1)))
        order = size - (rest := np.arange(1, size + 1))
        unlike = np.log(rising.cumsum() / rest) * rest - np.log(rising).cumsum()
        length = size * unlike + order * (2 * size - order) * np.log(size) / 4 + order
        return max(int(length[::-1].argmin()), 1)


@remembered
def order_of(channel: Channel, rows: int | None) -> Order:
    squared = squared_values(channel, layout := layout_of(channel, rows))
    # Marchenko and Pastur's edge, counting only the shifts that the window lets noise tell apart.
    cells = max(layout.shifts * channel.grid.spacing_hz * channel.window.length_s, 1)
    width = cells * channel.snapshots * (2 if layout.symmetric else 1)
    edge = channel.noise * layout.shifts / cells * (len(layout.rows) ** 0.5 + width**0.5) ** 2
    return Order(np.sqrt(np.abs(squared) / max(edge, NOISE_FLOOR * squared[0])), layout.shifts)
