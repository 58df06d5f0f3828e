"""The paper's block Hankel matrix, formed directly in the projected space.

Entry (p, q) of a band's Hankel matrix is H(f_p + g_q): a row frequency plus a column shift. Projecting
rows and columns onto the delay window leaves virtual rows and virtual shifts, and one fixed linear map
per band takes the link's virtual tones to all those entries.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.window import PIECE_TONES, Window, interpolator, virtual_tones
from mbrange.model.errors import LinkError
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import Tones

# Mirrored bands may differ by a phase of this many cycles across the window and still count as symmetric.
SYMMETRY_CYCLES = 1e-4


@dataclass(frozen=True, eq=False)
class Block:
    """One band's P×Q Hankel matrix. `basis` is (P, virtual rows); `entries` is (rows × shifts, tones)."""

    source: Array
    rows_hz: Array
    basis: Array
    entries: Array
    band: int
    step_hz: float


@dataclass(frozen=True, eq=False)
class HankelLayout:
    """What links on one band plan share. `rows` are the blocks' tones, stacked; `symmetric` if they mirror."""

    blocks: list[Block]
    rows: Tones
    shifts: int
    symmetric: bool

    def matrices(self, columns: Array) -> list[Array]:
        """From (tones, …) to each band's (virtual rows, shifts, …)."""
        pairs = np.ascontiguousarray(columns).reshape(len(columns), -1).view(float)  # a real map needs real products
        return [
            (block.entries @ pairs[block.source]).view(complex).reshape(len(block.rows_hz), -1, *columns.shape[1:])
            for block in self.blocks
        ]


@dataclass(frozen=True, eq=False)
class Hankel:
    """One link's. `matrices` holds each band's (virtual rows, shifts × snapshots)."""

    layout: HankelLayout
    matrices: list[Array]

    @cached_property
    def stacked(self) -> Array:
        return np.concatenate(self.matrices)


def default_rows(tones: int, snapshots: int) -> int:
    """P. A taller Hankel matrix resolves more, and extra snapshots make up for the columns it loses."""
    return tones + 1 - max(round(tones / (3 * snapshots ** (2 / 3))), min(2, tones - 1))


def block_hankel(channel: Channel, rows: int | None = None) -> Hankel:
    layout = layout_of(channel, rows)
    return Hankel(layout, [each.reshape(len(each), -1) for each in layout.matrices(channel.even.columns)])


def layout_of(channel: Channel, rows: int | None) -> HankelLayout:
    """`rows` is P for a band of the usual width. Wider bands get more rows, since Q is common."""
    return _layout(channel.grid, channel.even.window, channel.gains, channel.snapshots, rows)


@lru_cache(maxsize=32)
def _layout(grid: Grid, window: Window, gains: tuple[float, ...], snapshots: int, rows: int | None) -> HankelLayout:
    # A stray tone is no band.
    sizes = sorted(size for size in (grid.widths_hz / grid.spacing_hz).round().astype(int).tolist() if size > 1)
    tones = sizes[len(sizes) // 2] if sizes else 2  # then `_blocks` says that no band will do
    if rows is not None and rows > tones:
        raise LinkError("few-tones", f"{rows} Hankel rows need as many tones, but a band has {tones}")
    shifts = tones + 1 - (rows or default_rows(tones, snapshots))
    blocks, plain = _blocks(grid, window, shifts)
    weight = plain.weight * np.array(gains)[plain.band]
    skew = np.ptp(plain.offset_hz + plain.offset_hz[::-1]) * window.length_s
    symmetric = bool(skew < SYMMETRY_CYCLES and np.allclose(weight, weight[::-1], rtol=1e-4))
    return HankelLayout(blocks, replace(plain, weight=weight), shifts, symmetric)


@lru_cache(maxsize=16)
def _blocks(grid: Grid, window: Window, shifts: int) -> tuple[list[Block], Tones]:
    step_hz, length_s = grid.spacing_hz, window.length_s
    shift_hz, shift_weight = _even_tones(shifts, step_hz, length_s)[:2]
    blocks, weights = [], []
    for index, band in enumerate(grid.bands):
        offset_hz = grid.offset_hz[band]
        count = round(np.ptp(offset_hz) / step_hz) + 2 - shifts
        if count < 2:
            continue  # too narrow to shift; its tones still count towards the amplitudes
        rows_hz, weight, basis = _even_tones(count, step_hz, length_s)
        rows_hz = rows_hz + (offset_hz[0] + offset_hz[-1]) / 2
        source = np.flatnonzero(window.tones.band == index)
        target_hz = (rows_hz[:, None] + shift_hz).ravel()
        entries = interpolator(window.tones.offset_hz[source], window.tones.weight[source], target_hz, length_s)
        entries *= np.outer(weight, shift_weight).reshape(-1, 1)
        blocks.append(Block(source, rows_hz, basis, entries, index, step_hz * (count - 1) / (len(basis) - 1)))
        weights.append(weight)
    if not blocks:
        raise LinkError("few-tones", "no band has enough tones for a Hankel matrix")
    labels = np.concatenate([np.full(len(block.rows_hz), block.band) for block in blocks])
    return blocks, Tones(np.concatenate([block.rows_hz for block in blocks]), np.concatenate(weights), labels)


def _even_tones(count: int, step_hz: float, length_s: float) -> tuple[Array, Array, Array]:
    """Virtual tones of `count` even tones around zero. A long run is thinned, keeping its span and energy."""
    kept = min(count, max(2 * PIECE_TONES, 2 * round(count * step_hz * length_s)))
    nodes_hz, basis = virtual_tones(np.linspace(-0.5, 0.5, kept) * (count - 1) * step_hz, length_s)
    weight = basis.sum(0) * np.sqrt(count / kept)
    return (nodes_hz - nodes_hz[::-1]) / 2, (weight + weight[::-1]) / 2, basis
