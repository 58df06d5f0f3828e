"""Which of the estimated paths is the first real one, and how well its delay is known."""

import numpy as np

from mbrange.estimation.channel import Channel
from mbrange.estimation.fit import amplitudes, normal_equations
from mbrange.estimation.result import Paths
from mbrange.model.tones import power

# In an unresolved channel, fits put paths this much weaker than the strongest (−12 dB) ahead of the real
# ones to soak up what they cannot explain.
SPURIOUS_POWER = 0.06


def first_path(paths: Paths, weakest: float = SPURIOUS_POWER) -> int:
    return int(np.argmax(paths.power >= weakest * paths.power.max()))


def delay_std(channel: Channel, paths: Paths, index: int) -> float:
    """The fit's own standard error. It counts the residual as noise, and knows nothing of wrong lobes."""
    fit = amplitudes(channel.tones, channel.columns, paths.delay_s)
    left = power(fit.residual).sum() / (channel.snapshots * max(len(channel.tones) - len(paths), 1))
    curvature = normal_equations(channel.tones, fit)[0]
    scale = np.sqrt(np.abs(curvature.diagonal()) + 1e-200)
    inverse = np.linalg.inv(curvature / np.outer(scale, scale) + 1e-10 * np.eye(len(paths)))
    variance = max(left, channel.noise_floor) / 2 * abs(inverse[index, index]) / scale[index] ** 2
    return float(min(np.sqrt(variance), channel.grid.resolution_s))
