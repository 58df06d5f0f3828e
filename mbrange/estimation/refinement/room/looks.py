"""Snapshots as independent looks at a room."""

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.profile import MOST_SNAPSHOTS
from mbrange.estimation.refinement.room.model import Look
from mbrange.model.link import Array

# Snapshots that share this much of their signal are repeats: averaging removes noise, but not the room.
REPEAT_COHERENCE = 0.9


def independent_looks(channel: Channel) -> list[Look]:
    """Each group of repeats becomes its principal component. Snapshots of noise alone are dropped."""
    data, size = channel.data, len(channel.data)
    if channel.snapshots == 1:
        return [unit_look(data[:, 0], channel.noise, 1)]
    energy = np.vecdot(data.T, data.T).real
    noise = channel.noise * size if channel.noise_known else 0.0
    signal = np.maximum(energy - noise, 0.1 * energy)
    needed = signal * (REPEAT_COHERENCE - (4 * np.sqrt(channel.noise / signal) if noise else 0.0))
    pending = np.argsort(energy)[::-1]
    groups: list[Array] = []
    while len(pending) and len(groups) < MOST_SNAPSHOTS:
        repeats = (np.abs(data[:, pending[0]].conj() @ data) ** 2 >= signal[pending[0]] * needed)[pending]
        repeats[0] = True
        members, pending = data[:, pending[repeats]], pending[~repeats]
        if members.shape[1] > 1:
            vectors, values, _ = np.linalg.svd(members, full_matrices=False)
            members = vectors[:, :1] * values[0]
        groups.append(members[:, 0])
    return [unit_look(group, channel.noise, len(groups)) for group in groups]


def unit_look(data: Array, noise: float, peers: int) -> Look:
    energy = float(np.vdot(data, data).real)
    return Look(data * energy**-0.5, noise / energy, peers)
