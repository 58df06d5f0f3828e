"""A quick look at whether a few paths could explain a link, before the slow search for them.

Paths are taken greedily. Some land on a wrong lobe, so a few more are taken than the link shows. If it has only those
that it shows, next to nothing is then left, and in a room a few per cent are.
"""

import numpy as np

from mbrange.estimation.mbwde.delay_search import quick_grid, vertex
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.profile import FEW_SNAPSHOTS
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import Tones, power

# So many more paths are taken, and may leave this share of the energy besides the noise.
SPARE_PATHS, LEFT = 5, 0.013


async def may_be_few(channel: Channel, shown: int) -> bool:
    data = channel.columns[:, :FEW_SNAPSHOTS].T
    allowed = LEFT * np.vdot(data, data).real + channel.noise * (data.size + 2 * np.sqrt(data.size))
    item = data, shown + SPARE_PATHS, allowed, channel.noise * len(data)
    return await _pursued(channel.tones, channel.window.length_s, channel.earliest_s, len(data), item)


@batched(late=1)
def _pursued(
    tones: Tones, length_s: float, earliest_s: float, _: int, items: list[tuple[Array, int, float, float]]
) -> list[bool]:
    """Each item has the data, the paths to take, the energy that may be left, and the noise that a path takes along."""
    left, paths, allowed, noise = map(np.array, zip(*items, strict=True))
    delay_s, atoms = quick_grid(tones, length_s, earliest_s)
    atoms, links = atoms.conj(), np.arange(len(left))
    taken, explained = np.zeros((len(left), 0, len(tones)), complex), np.zeros(len(left), bool)
    for count in range(1, min(paths.max(), len(tones)) + 1):
        height = power(left.reshape(-1, len(tones)).astype(np.complex64) @ atoms).reshape(*left.shape[:2], -1).sum(1)
        at = height.argmax(1).clip(1, len(delay_s) - 2)
        between = vertex(*(height[links, at + shift] for shift in (-1, 0, 1)))
        path = tones.steering(delay_s[at] + between * (delay_s[1] - delay_s[0])).T[:, None]
        path = path - path @ taken.conj().mT @ taken
        path *= (power(path).sum(2, keepdims=True) + 1e-30) ** -0.5
        left, taken = left - left @ path.conj().mT * path, np.concatenate([taken, path], 1)
        explained |= (count <= paths) & (power(left).sum((1, 2)) + count * noise < allowed)
        if explained.all():
            break
    return explained.tolist()
