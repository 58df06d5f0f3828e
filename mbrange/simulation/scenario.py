"""A channel given as a list of paths. The defaults are the paper's simulation."""

from dataclasses import dataclass

import numpy as np

from mbrange.model.bands import BandPlan
from mbrange.model.errors import UsageError
from mbrange.model.link import Array
from mbrange.model.tones import steering

PAPER_PLAN = BandPlan((6e9, 6.12e9, 6.32e9, 6.44e9), (20e6,))


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    """Circular, of unit power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@dataclass(frozen=True)
class Scenario:
    """SNR is the first path's mean power over the noise power per tone."""

    plan: BandPlan = PAPER_PLAN
    spacing_hz: float = 78_125.0
    delays_s: tuple[float, ...] = (3e-9, 5e-9, 10e-9, 16e-9, 22e-9, 28e-9, 33e-9)
    powers_db: tuple[float, ...] = (0, -3, -5, -4, -6, -5.5, -7)
    snapshots: int = 12
    snr_db: float = 15.0

    def __post_init__(self) -> None:
        if len(self.delays_s) != len(self.powers_db):
            raise UsageError(f"{len(self.delays_s)} delays need as many powers, not {len(self.powers_db)}")

    @property
    def frequency_hz(self) -> Array:
        return self.plan.tones(self.spacing_hz)

    @property
    def power(self) -> Array:
        return 10 ** (np.array(self.powers_db) / 10)

    @property
    def noise(self) -> float:
        return float(self.power[np.argmin(self.delays_s)] * 10 ** (-self.snr_db / 10))

    def channel(self, rng: np.random.Generator, shift_s: float = 0.0) -> Array:
        """(snapshots, tones) without noise. Amplitudes are Rayleigh, drawn anew for each snapshot."""
        amplitude = gaussian(rng, self.snapshots, len(self.delays_s)) * np.sqrt(self.power)
        return amplitude @ steering(self.frequency_hz, np.array(self.delays_s) + shift_s).T
