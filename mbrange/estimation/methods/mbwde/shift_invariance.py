"""Delays in closed form, from how the signal subspace turns under a shift in frequency."""

import numpy as np

from mbrange.estimation.methods.mbwde.subspace import band_span, by_height, left_singular
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.hankel import Block, Hankel
from mbrange.model.link import Array


def widest_group(hankel: Hankel) -> list[int]:
    return max(by_height(hankel), key=lambda group: len(group) * len(hankel.layout.blocks[group[0]].basis))


def esprit(channel: Channel, hankel: Hankel, order: int) -> Array:
    """The shift by one tone. Bands only add snapshots, so the aperture is that of one band."""
    group = widest_group(hankel)
    block = hankel.layout.blocks[group[0]]
    span = band_span(hankel, group, min(order, len(block.rows_hz) - 1))
    return _delays(channel, block, np.linalg.eigvals(_tone_shift(block, [span])))


def multiresolution(channel: Channel, hankel: Hankel, order: int) -> Array:
    """MR: the shift by a tone gives coarse delays, and each wider shift from band to band refines them.

    All shifts have the same eigenvectors. Each estimate picks the whole number of cycles of the next.
    """
    group = widest_group(hankel)
    block = hankel.layout.blocks[group[0]]
    stacked = np.vstack([hankel.matrices[index] for index in group])
    doubled = hankel.layout.symmetric and len(group) == len(hankel.layout.blocks)
    span = left_singular(stacked, order, doubled)[0]
    parts = np.split(span, len(group))
    coarse = _tone_shift(block, parts)
    vectors = np.linalg.eig(coarse)[1]
    delay_s = _delays(channel, block, np.diag(np.linalg.pinv(vectors) @ coarse @ vectors))
    for index, part in zip(group[1:], parts[1:], strict=True):
        gap_hz = hankel.layout.blocks[index].rows_hz[0] - block.rows_hz[0]
        turn = ((parts[0] @ vectors).conj() * (part @ vectors)).sum(0)
        delay_s = delay_s - np.angle(turn * np.exp(2j * np.pi * gap_hz * delay_s)) / (2 * np.pi * gap_hz)
    return delay_s


def _tone_shift(block: Block, spans: list[Array]) -> Array:
    lifted = [block.basis @ span for span in spans]
    lower, upper = np.vstack([span[:-1] for span in lifted]), np.vstack([span[1:] for span in lifted])
    return np.linalg.lstsq(lower, upper, rcond=None)[0]


def _delays(channel: Channel, block: Block, turns: Array) -> Array:
    half_s = channel.window.length_s / 2
    return (-np.angle(turns) / (2 * np.pi * block.step_hz)).clip(-half_s, half_s)
