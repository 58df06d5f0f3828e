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
    """Each item has the data, the paths to take, the energy that may be left, and the noise that a path takes along.

    Arrays are (links, snapshots or paths, tones), for the links that are still undecided.
    """
    left, paths, allowed, noise = map(np.array, zip(*items, strict=True))
    delay_s, atoms = quick_grid(tones, length_s, earliest_s)
    links, explained = np.arange(len(left)), np.zeros(len(left), bool)
    taken = np.zeros((len(left), 0, len(tones)), complex)
    while len(links) and (count := taken.shape[1] + 1) <= len(tones):
        seen = left.reshape(-1, len(tones)).conj().astype(np.complex64) @ atoms
        height = power(seen).reshape(*left.shape[:2], -1).sum(1)
        at = height.argmax(1).clip(1, len(delay_s) - 2)
        between = vertex(*height[np.arange(len(at)), at + np.c_[-1:2]])
        path = tones.steering(delay_s[at] + between * (delay_s[1] - delay_s[0])).T[:, None]
        path = path - (taken @ path.conj().mT).conj().mT @ taken
        path *= (power(path).sum(2, keepdims=True) + 1e-30) ** -0.5
        amplitude = left @ path.conj().mT
        left, taken = left - amplitude * path, np.concatenate([taken, path], 1)
        excess = power(left).sum((1, 2)) + count * noise[links] - allowed[links]
        explained[links] = excess < 0
        # On the whole, the paths to come take no more than this one did.
        hopeful = (excess >= 0) & (excess < (paths[links] - count) * (power(amplitude).sum((1, 2))))
        links, left, taken = links[hopeful], left[hopeful], taken[hopeful]
    return explained.tolist()
