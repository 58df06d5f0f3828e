"""The symmetric alpha-stable law, which the paper fits to ranging errors for its heavy tails.

Fitted through the characteristic function, exp(−|ct|^α), in milliseconds where maximum likelihood takes minutes.
"""

from dataclasses import dataclass

import numpy as np

from mbrange.model.link import Array


@dataclass(frozen=True)
class Stable:
    alpha: float
    scale: float
    location: float

    @staticmethod
    def fit(values: Array) -> "Stable":
        """log(−log|φ(t)|) is a straight line in log t, with slope α."""
        location = float(np.median(values))
        unit = float(np.median(np.abs(values - location))) or 1e-9
        t = np.linspace(0.1, 1, 10)
        size = np.array([abs(np.exp(1j * each * (values - location) / unit).mean()) for each in t])
        height = np.log(-np.log(size.clip(1e-6, 1 - 1e-9)))
        alpha = float(np.clip(np.polyfit(np.log(t), height, 1)[0], 0.5, 2))
        return Stable(alpha, unit * float(np.exp(np.mean(height / alpha - np.log(t)))), location)

    def density(self, values: Array) -> Array:
        t = np.linspace(0, 14 ** (1 / self.alpha), 8000)
        waves = np.cos(np.outer((values - self.location) / self.scale, t)) * np.exp(-(t**self.alpha))
        return np.trapezoid(waves, t).clip(0) / (np.pi * self.scale)
