"""The instrument's response G, as an unknown of each link.

    log G(f) = each channel's gain + a shape that all channels share + a trend across the aperture

A shape that is left in the data puts ghosts on both sides of every path, and the first ghost would become the range.
Each `Kind` of instrument is a Gaussian prior on the few coefficients of log G.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.models.snapshots import Snapshot, unit_snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.levelling import edge_terms
from mbrange.estimation.signal.window import Window
from mbrange.model.grid import Grid
from mbrange.model.link import Array


class Kind(NamedTuple):
    """Standard deviations in nepers and radians. `fall` is the mean of each term that lowers a channel's edges."""

    odds: float
    gain: float
    fall: float
    edge: float
    phase: float
    fine: float = 1e-4


KINDS = (
    Kind(1.0, 1e-4, 0.0, 1e-4, 1e-4),  # flat
    Kind(0.1, 0.15, 0.0, 0.002, 0.002),  # a gain per channel
    Kind(0.2, 0.03, 0.02, 0.04, 0.01),  # a slight roll-off
    Kind(0.3, 0.15, 0.1, 0.15, 0.01),  # a channel filter, 2 to 6 dB down at its edges
    Kind(0.1, 0.2, 0.1, 0.15, 0.15, 0.15),  # the same with ripple in its group delay
    Kind(0.1, 0.03, 0.1, 0.3, 0.15),  # a sharp filter with such ripple, and one gain for all channels
    Kind(0.03, 0.03, 0.1, 0.3, 0.15, 0.15),  # and with a cycle or two of ripple in each channel
    Kind(0.05, 0.2, 0.1, 0.5, 0.01),  # a gate or a mild window
    Kind(0.02, 0.2, 0.0, 1.2, 0.01),  # what is left of a deep window once it has been roughly divided out
)
# Antennas slope by as much as the gains differ over this much spectrum.
SLOPE_HZ = 300e6


@dataclass(frozen=True, eq=False)
class Instrument:
    """`inverse` is 1/G on the virtual tones. `odds` is its log-prior, less the cost of fitting it.

    `lead` is the log-evidence by which it beats a flat instrument, each in its best DMC with a bare first arrival.
    """

    inverse: Array
    odds: float
    lead: float
    coefficients: Array
    terms: "Terms"

    def undone(self, data: Array) -> Array:
        """(…, virtual tones) without the instrument."""
        return data + (self.inverse - 1) * self.terms.shaped(data)

    def on_tones(self, channel: Channel) -> Array:
        """1/G on the measured tones."""
        nodes_hz, runs = channel.tones.offset_hz, enumerate(channel.grid.channels)
        label = channel.grid.in_channels(nodes_hz)[0]
        logs = (
            np.interp(channel.grid.offset_hz[run], nodes_hz[label == at], np.log(self.inverse[label == at]))
            for at, run in runs
        )
        return np.exp(np.concatenate(list(logs)))

    def removed(self, snapshot: Snapshot) -> tuple[Snapshot, float]:
        """The snapshot without the instrument, and the log-Jacobian of that change."""
        data = self.undone(snapshot.data)
        return unit_snapshot(data, snapshot.noise, snapshot.peers), -len(data) * float(np.log(np.vdot(data, data).real))


@dataclass(frozen=True, eq=False)
class Terms:
    """`basis` is (terms, tones), and its last term is a small change of delay. The rest are (kinds, terms)."""

    basis: Array
    mean: Array
    precision: Array
    odds: Array
    smoother: Array | None = None

    def shaped(self, data: Array) -> Array:
        return data if self.smoother is None else data @ self.smoother


@lru_cache(maxsize=16)
def terms_of(grid: Grid, window: Window) -> Terms:
    odds, gain, fall, edge, phase, fine = np.array(KINDS).T
    # Ripple is known by its repeating in every channel. In a lone one it would explain away a weak first path.
    phase = phase / (3 if len(grid.channels) == 1 else 1)
    (channel, place), across = grid.in_channels(window.tones.offset_hz), window.tones.offset_hz / grid.offset_hz[-1]
    terms = [(shape, fall, edge) for shape in edge_terms(place, grid.channel_sizes[channel] + 1)]
    terms += [(place, 0, edge.clip(max=0.2) / 4), (across, 0, gain * min(window.tones.aperture_hz / SLOPE_HZ, 2))]
    legendre = np.polynomial.legendre.legvander(place, 3 if len(grid.channels) == 1 else 5).T[2:]
    terms += [(1j * shape, 0, size) for shape, size in zip(legendre, (phase, phase, fine, fine), strict=False)]
    if len(grid.channels) > 1:  # the first is a group delay in each channel, which leaves their phases as they are
        terms += [(1j * place, 0, fine), *((channel == index, 0, gain) for index in range(len(grid.channels)))]
    terms += [(1j * across, 0, 0.5)]
    basis = np.array([shape for shape, _, _ in terms], np.complex64)
    mean, spread = (np.array([np.broadcast_to(term[part], len(KINDS)) for term in terms]).T for part in (1, 2))
    # Each term has no mean, so dividing by the instrument keeps volumes and its Jacobian is 1.
    return Terms(basis - basis.mean(1, keepdims=True), mean, spread**-2.0, np.log(odds))
