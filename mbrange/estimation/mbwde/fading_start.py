"""First paths in closed form, where each path fades on its own from snapshot to snapshot.

The snapshots then span just what the paths' steering vectors span, so a path lies wherever a steering vector has
nothing outside that span. This is MUSIC, and it is far quicker than sparse learning.
"""

import numpy as np

from mbrange.estimation.mbwde.delay_fit import amplitudes
from mbrange.estimation.mbwde.delay_search import highest_peaks, quick_grid, vertex
from mbrange.estimation.mbwde.order import SIGNAL_VALUE, order_of
from mbrange.estimation.mbwde.subspace import left_singular
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.result import Paths
from mbrange.model.link import Array
from mbrange.model.remembering import remembered_work
from mbrange.model.together import batched
from mbrange.model.tones import Tones, power

# The last path that is taken must leave this many times less outside the span than the next would.
CLEAR_PATH = 2.0


@remembered_work
async def fading_paths(channel: Channel) -> Paths | None:
    """None unless the snapshots show as many paths as the Hankel matrix, and it is clear which they are."""
    tones, snapshots = channel.tones, channel.snapshots
    if snapshots == 1 or not 0 < (count := len((await order_of(channel, None)).signal)) < min(snapshots, len(tones)):
        return None
    least = channel.noise * (SIGNAL_VALUE * (len(tones) ** 0.5 + snapshots**0.5)) ** 2
    return await _in_span(
        tones, channel.window.length_s, channel.earliest_s, snapshots, count, (channel.columns, least)
    )


@batched(late=1)
def _in_span(
    tones: Tones, length_s: float, earliest_s: float, snapshots: int, count: int, items: list[tuple[Array, float]]
) -> list[Paths | None]:
    """Each item is a link's columns, and the least squared singular value of a path. Arrays are (links, delays)."""
    columns, least = map(np.array, zip(*items, strict=True))
    span, values = left_singular(columns, count)

    def inside(steering: Array) -> Array:
        return power(span.conj().mT.astype(steering.dtype) @ steering).sum(-2) / tones.energy

    grid_s, atoms = quick_grid(tones, length_s, earliest_s)
    height, step_s = inside(atoms), grid_s[1] - grid_s[0]
    at, real = highest_peaks(height, 2 * count + 1)
    at = at.clip(1, len(grid_s) - 2)
    delay_s = grid_s[at] + step_s * vertex(*(np.take_along_axis(height, at + shift, 1) for shift in (-1, 0, 1)))
    # A look-alike delay can leave less outside than a true one that is slightly off, so each peak is sharpened.
    delay_s += step_s / 8 * vertex(*(inside(tones.steering(delay_s + shift * step_s / 8)) for shift in (-1, 0, 1)))
    outside = np.where(real, 1 - inside(tones.steering(delay_s)), np.inf)
    last, rival = np.sort(outside)[:, count - 1 : count + 1].T
    clear = (values[:, -1] >= least) & (rival >= CLEAR_PATH * last) & (rival < np.inf)
    fit = amplitudes(tones, columns, np.take_along_axis(delay_s, np.argsort(outside)[:, :count], 1))
    found = map(Paths.ordered, fit.delay_s, power(fit.amplitude).sum(2) / snapshots)
    return [paths if kept else None for paths, kept in zip(found, clear, strict=True)]
