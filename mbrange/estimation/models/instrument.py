"""The instrument's response G, as an unknown of each link.

    log G(f) = each channel's gain + a shape that all channels share + the antennas' trend across the aperture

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
    """Standard deviations in nepers and radians. `fall` is the mean of each term that lowers a channel's edges.

    Across a broad sweep, the antennas' gain may `bend` alone, or with the minimum phase that `ringing` gives it.
    """

    odds: float
    gain: float
    fall: float = 0.0
    edge: float = 1e-4
    phase: float = 1e-4
    fine: float = 1e-4
    bend: float = 1e-4
    ringing: float = 1e-4


RADIOS = (
    Kind(1.0, 1e-4),  # flat
    Kind(0.1, 0.15, 0.0, 0.002, 0.002),  # a gain per channel
    Kind(0.2, 0.03, 0.02, 0.04, 0.01),  # a slight roll-off
    Kind(0.3, 0.15, 0.1, 0.15, 0.01),  # a channel filter, 2 to 6 dB down at its edges
    Kind(0.1, 0.2, 0.1, 0.15, 0.15, 0.15),  # the same with ripple in its group delay
    Kind(0.1, 0.03, 0.1, 0.3, 0.15),  # a sharp filter with such ripple, and one gain for all channels
    Kind(0.03, 0.03, 0.1, 0.3, 0.15, 0.15),  # and with a cycle or two of ripple in each channel
    Kind(0.05, 0.2, 0.1, 0.5, 0.01),  # a gate or a mild window
    Kind(0.02, 0.2, 0.0, 1.2, 0.01),  # what is left of a deep window once it has been roughly divided out
)
ANTENNAS = (
    Kind(0.3, 0.1, bend=0.1),  # about 1 dB, 3 dB and 10 dB, as a calibration of the phase alone leaves them
    Kind(0.1, 0.2, bend=0.35),
    Kind(0.03, 0.2, bend=1.2),
    Kind(0.1, 0.2, ringing=0.3),  # resonances, or an echo within a cell or two
    Kind(0.03, 0.2, ringing=1.0),
)
# Antennas slope by as much as the gains differ over this much spectrum. Over more, they bend too, in these degrees.
SLOPE_HZ, DEGREES = 300e6, range(1, 7)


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

    @property
    def ringing_s(self) -> float:
        """The mean group delay of the antennas' ringing, on the channel's own scale. It stays in the range."""
        return float(self.coefficients[0] @ self.terms.delay_s)

    def removed(self, snapshot: Snapshot) -> tuple[Snapshot, float]:
        """The snapshot without the instrument, and the log-Jacobian of that change."""
        data = self.undone(snapshot.data)
        return unit_snapshot(data, snapshot.noise, snapshot.peers), -len(data) * float(np.log(np.vdot(data, data).real))


@dataclass(frozen=True, eq=False)
class Terms:
    """`basis` is (terms, tones), and its last term is a small change of delay. The priors are (kinds, terms).

    `delay_s` is the mean group delay that goes with each term, but was left out of it.
    """

    basis: Array
    delay_s: Array
    mean: Array
    precision: Array
    odds: Array
    smoother: Array | None = None

    def shaped(self, data: Array) -> Array:
        return data if self.smoother is None else data @ self.smoother


def is_broad(channel: Channel) -> bool:
    """Whether the antennas may bend within a band. Between narrower bands, each channel's gain holds that."""
    return channel.stretch != 1 or (len(channel.grid.bands) == 1 and channel.grid.bandwidth_hz > SLOPE_HZ)


def terms_of(channel: Channel) -> Terms:
    return _terms(channel.grid, channel.window, is_broad(channel))


@lru_cache(maxsize=16)
def _terms(grid: Grid, window: Window, bending: bool) -> Terms:
    """Each term is its shape, and its prior's mean and spread under each kind."""
    odds, gain, fall, edge, phase, fine, bend, ringing = np.array(RADIOS + ANTENNAS * bending).T
    (channel, place), across = grid.in_channels(window.tones.offset_hz), window.tones.offset_hz / grid.offset_hz[-1]
    terms = [(shape, fall, edge) for shape in edge_terms(place, grid.channel_sizes[channel] + 1)]
    terms += [(place, 0, edge.clip(max=0.2) / 4), (across, 0, gain * min(window.tones.aperture_hz / SLOPE_HZ, 2))]
    if len(grid.channels) == 1:
        # Ripple is known by its repeating in every channel. In a lone one it would explain away a weak first path.
        terms += [(1j * _legendre(place, degree), 0, phase / 3) for degree in (2, 3)]
    else:
        terms += [(1j * _legendre(place, degree), 0, phase if degree < 4 else fine) for degree in range(2, 6)]
        terms += [(1j * place, 0, fine)]  # a group delay in each channel, which leaves their phases as they are
        terms += [(channel == index, 0, gain) for index in range(len(grid.channels))]
    slopes = np.zeros(0)
    if bending:
        terms += [(_legendre(across, degree), 0, bend * 2 / degree) for degree in DEGREES[1:]]
        shapes, slopes = _minimum_phase(across)
        terms += [(shape, 0, ringing * 2 / max(degree, 2)) for shape, degree in zip(shapes, DEGREES, strict=True)]
    delay_s = np.r_[np.zeros(len(terms) - len(slopes)), slopes / (2 * np.pi * grid.offset_hz[-1]), 0]
    terms += [(1j * across, 0, 0.5)]
    basis = np.array([shape for shape, _, _ in terms], np.complex64)
    mean, spread = (np.array([np.broadcast_to(term[part], len(odds)) for term in terms]).T for part in (1, 2))
    # Each term has no mean, so dividing by the instrument keeps volumes and its Jacobian is 1.
    return Terms(basis - basis.mean(1, keepdims=True), delay_s, mean, spread**-2.0, np.log(odds))


def _legendre(place: Array, degree: int) -> Array:
    return np.polynomial.legendre.legvander(place, degree)[:, -1]


def _minimum_phase(across: Array) -> tuple[Array, Array]:
    """Chebyshev's polynomials cos(nθ) as gains, with their Hilbert transforms sin(nθ) as phases; and each slope.

    The gain is taken to go on a little beyond the aperture, so that the phase has no kink at the edges. The slope is
    left out: an antenna's delay must be in every link's range alike, or no calibration could take it out.
    """
    shapes = np.exp(1j * np.outer(DEGREES, np.arccos(across / 1.2)))
    slopes = np.polyfit(across, shapes.imag.T, 1)[0]
    return shapes - 1j * np.outer(slopes, across), slopes
