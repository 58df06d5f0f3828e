"""What an instrument does to a response once it has been measured, noise included."""

from dataclasses import dataclass

import numpy as np

from mbrange.model.link import Array
from mbrange.simulation.scenario import gaussian


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """Each effect is off at zero. All but `slope_db` repeat in every channel, and none of them has a delay."""

    edge_db: float = 0.0  # a Butterworth channel filter's loss at the edges
    filter_order: int = 3
    gain_db: float = 0.0  # RMS, from channel to channel
    slope_db: float = 0.0  # from the first tone to the last
    ripple_rad: float = 0.0  # group-delay ripple, as the phase at the edges
    kaiser: float = 0.0  # a window's β
    turn_rad: float = 0.0  # RMS, from channel to channel
    bad_tones: int = 0
    bits: int = 0
    gate_cells: int = 0  # a time gate this many resolution cells to each side of the strongest path

    def record(self, rng: np.random.Generator, cfr: Array, channels: int) -> Array:
        """`cfr` is (snapshots, tones), in equally wide channels."""
        width = cfr.shape[1] // channels
        place = np.linspace(-1, 1, width)
        shape = (1 + (10 ** (self.edge_db / 10) - 1) * place ** (2 * self.filter_order)) ** -0.5
        shape = shape * np.kaiser(width, self.kaiser) * np.exp(1j * self.ripple_rad * (2.5 * place**3 - 1.5 * place))
        gains = 10 ** (rng.normal(0, self.gain_db, channels) / 20) * np.exp(1j * rng.normal(0, self.turn_rad, channels))
        cfr = cfr * np.outer(gains, shape).ravel() * 10 ** (np.linspace(0, self.slope_db, cfr.shape[1]) / 20)
        size = np.sqrt(np.mean(np.abs(cfr) ** 2))
        cfr[:, rng.choice(cfr.shape[1], self.bad_tones, replace=False)] += (
            2 * size * gaussian(rng, len(cfr), self.bad_tones)
        )
        if self.gate_cells:
            profile, cells = np.fft.ifft(cfr), np.arange(cfr.shape[1])
            apart = np.abs(cells - np.abs(profile).sum(0).argmax()) / self.gate_cells
            cfr = np.fft.fft(profile * np.cos(np.pi / 2 * (2 * apart - 1).clip(0, 1)) ** 2)
        if self.bits:
            step = np.abs(cfr).max() / 2 ** (self.bits - 1)
            cfr = (cfr / step).round() * step
        return cfr
