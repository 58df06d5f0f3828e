"""First paths in closed form, where each path fades on its own from snapshot to snapshot.

The snapshots then span just what the paths' steering vectors span, so a path lies wherever a steering vector has
nothing outside that span. This is MUSIC, and it is far quicker than sparse learning.
"""

import numpy as np

from mbrange.estimation.mbwde.delay_fit import amplitudes
from mbrange.estimation.mbwde.delay_search import local_maxima, quick_grid, vertex
from mbrange.estimation.mbwde.hankel import block_hankel
from mbrange.estimation.mbwde.order import SIGNAL_VALUE, signal_values, singular_values
from mbrange.estimation.mbwde.subspace import left_singular
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.result import Paths
from mbrange.model.link import Array
from mbrange.model.remembering import remembered
from mbrange.model.tones import power

# The last path that is taken must leave this many times less outside the span than the next would.
CLEAR_PATH = 2.0


@remembered
def fading_paths(channel: Channel) -> Paths | None:
    """None unless the snapshots show as many paths as the Hankel matrix, and it is clear which they are."""
    tones, snapshots = channel.tones, channel.snapshots
    count = len(signal_values(singular_values(channel, block_hankel(channel, None)))) if snapshots > 1 else 0
    if not 0 < count < min(snapshots, len(tones)):
        return None
    span, values = left_singular(channel.columns, count)
    if values[-1] < channel.noise * (SIGNAL_VALUE * (len(tones) ** 0.5 + snapshots**0.5)) ** 2:
        return None

    def inside(steering: Array) -> Array:
        return power(span.conj().T.astype(steering.dtype) @ steering).sum(0) / tones.energy

    grid_s, atoms = quick_grid(tones, channel.window.length_s, channel.earliest_s)
    height = inside(atoms)
    at = local_maxima(height, 2 * count + 1).clip(1, len(grid_s) - 2)
    delay_s = grid_s[at] + vertex(*(height[at + shift] for shift in (-1, 0, 1))) * (grid_s[1] - grid_s[0])
    # A look-alike delay can leave less outside than a true one that is slightly off, so each peak is sharpened.
    step_s = (grid_s[1] - grid_s[0]) / 8
    delay_s += step_s * vertex(*inside(tones.steering((delay_s + step_s * np.c_[-1:2]).ravel())).reshape(3, -1))
    outside = 1 - inside(tones.steering(delay_s))
    order = np.argsort(outside)
    if len(order) <= count or outside[order[count]] < CLEAR_PATH * outside[order[count - 1]]:
        return None
    fit = amplitudes(tones, channel.columns, delay_s[order[:count]])
    return Paths.ordered(fit.delay_s, power(fit.amplitude).sum(1) / snapshots)
