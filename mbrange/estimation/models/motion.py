"""The likelihood of dense multipath (DMC) through which a node moves.

Take the direct path's delay and rate v out of the data. Echoes that arrive from all sides, at a node whose whole speed
is S ≥ |v|, then have this covariance between two tones, with k·Δt the difference of their phases per m/s:

    E = J₀(k·S·Δt) · exp(j·k·v·Δt) / (1 + j·2π·Δf·decay)

The response has the covariance R₁ + g·E + noise, and a two-way product R₁ + 4g·E + 2g²·E² + noise, element by
element. The first cluster R₁ is the direct path with the echoes off floor and ceiling, which share its rate. An unknown
scale integrates out. Each link has its own times, so each choice of DMC costs one Cholesky factorisation.
"""

import math
from collections.abc import Hashable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mbrange.estimation.models.priors import DECAYS_S, NEAR_WALL, NONE, RINGING, SLIGHT, Cluster
from mbrange.estimation.signal.snapshot_counts import effective_count
from mbrange.estimation.signal.timing import TimedTones
from mbrange.model.link import Array
from mbrange.model.tones import phasor
from mbrange.model.working.remembering import remembered

# The node's whole speed, from a tremor to a car.
WHOLE_M_S = np.concatenate([[0, 0.05, 0.1, 0.2], 0.35 * 1.3 ** np.arange(17)])
# The echoes' power over the direct path's, and the noise as a share of all the signal.
ECHOES = 10.0 ** np.array([-4, -3, *np.arange(-2, 1.1, 0.5)])
MOVING_NOISES = 10.0 ** np.arange(-4, 0.6, 0.5)
# Where there are echoes to speak of, this share of the signal is beyond the model, and counts as noise.
UNMODELLED = 3e-3
FIRST_CLUSTERS = (NONE, RINGING, NEAR_WALL)
# Channels differ in gain, and a filter shapes each: the variance of either, as a share of the power, for each pass.
GAIN_VARIANCE = 0.02


class MovingDmc(NamedTuple):
    """The direct path's rate, which is None at rest; and an index into each of the LADDERS."""

    speed_m_s: float | None
    whole: int
    decay: int
    echoes: int
    noise: int
    cluster: int

    @property
    def usual_noise(self) -> float:
        return float(MOVING_NOISES[self.noise]) + UNMODELLED * min(float(ECHOES[self.echoes]) / (10 * UNMODELLED), 1)


LADDERS = {"noise": MOVING_NOISES, "whole": WHOLE_M_S, "echoes": ECHOES, "decay": DECAYS_S, "cluster": FIRST_CLUSTERS}


class MovingModel:
    """Log-likelihoods of one link, over that of noise alone. `excess` is each tone's own further noise."""

    def __init__(self, tones: TimedTones) -> None:
        self.tones, self.excess = tones, np.zeros(len(tones.weight))
        self._swing = float(np.ptp(tones.phase))
        self._lag = (2 * np.pi * (tones.offset_hz[:, None] - tones.offset_hz)).astype(np.float32)
        gains = np.outer(tones.weight, tones.weight) * _instrument(tones)
        # What else multiplies the covariance, at rest and moving; None where that is nothing.
        self._at_rest, self._moving = (
            None if (each == 1).all() else each.astype(np.complex64)
            for each in (gains, gains * (tones.burst[:, None] == tones.burst))
        )
        # Each side's noise is multiplied by the other side, so a two-way product is noisier where it is stronger.
        level = np.abs(tones.data).mean(0) / tones.weight
        self.growth = (1 + level / level.mean()) / 2 if tones.passes == 2 else np.ones(len(level))
        self.known: dict[Hashable, Any] = {}

    @remembered
    def _stilled(self, speed_m_s: float) -> Array:
        return (self.tones.data * self.tones.without(0.0, speed_m_s)).astype(np.complex64)

    def with_excess(self, excess: Array) -> None:
        if excess.any():
            self.excess = excess
            self.known.clear()

    @remembered
    def _doppler(self, speed_m_s: float, whole: int) -> Array:
        """J₀ as a mean over directions, which is exact once they outnumber the radians."""
        whole_m_s = max(abs(speed_m_s), WHOLE_M_S[whole])
        count = int(min(0.6 * whole_m_s * self._swing, len(self.excess))) + 4
        rates_m_s = whole_m_s * np.cos(np.pi * (np.arange(count) + 0.5) / count) - speed_m_s
        waves = phasor(-np.outer(self.tones.phase, rates_m_s).astype(np.float32)) * count**-0.5
        return waves @ waves.conj().T

    @remembered
    def _echoes(self, speed_m_s: float, whole: int, decay: int) -> Array:
        return self._doppler(speed_m_s, whole) * self._decay(DECAYS_S[decay])

    @remembered
    def _decay(self, decay_s: float) -> Array:
        lag = np.float32(decay_s) * self._lag
        decay, real = np.empty(lag.shape, np.complex64), 1 / (1 + lag * lag)
        decay.real, decay.imag = real, -lag * real
        return decay

    @remembered
    def _first_cluster(self, cluster: int) -> Array:
        def strength(cluster: Cluster) -> Array:
            return self.tones.passes**2 * cluster.power * self._decay(cluster.decay_s)

        return (1 + strength(FIRST_CLUSTERS[cluster])) * (1 + self.tones.filtered * strength(SLIGHT).real)

    def covariance(self, dmc: MovingDmc, noise: Array) -> tuple[Array, float]:
        """With each tone's noise as a share of the signal; and the signal's power, whose scale does not matter."""
        echoes, share = self._echoes(dmc.speed_m_s or 0.0, dmc.whole, dmc.decay), float(ECHOES[dmc.echoes])
        signal = echoes * (share if self.tones.passes == 1 else 2 * share**2)
        if self.tones.passes == 2:
            signal += 4 * share
            signal *= echoes
        signal += self._first_cluster(dmc.cluster)
        level = signal.item(0).real
        if (gains := self._at_rest if dmc.speed_m_s is None else self._moving) is not None:
            signal *= gains
        signal.reshape(-1)[:: len(signal) + 1] += level * noise
        return signal, level

    @remembered
    def _factor(self, dmc: MovingDmc) -> tuple[Array, float] | None:
        """The covariance's Cholesky factor and log-determinant. With next to no noise, single precision may fail."""
        covariance = self.covariance(dmc, dmc.usual_noise * self.growth + self.excess)[0]
        # LAPACK reads the matrix by columns, and so factorises its conjugate.
        factor, failed = _lapack().cpotrf(covariance.T, lower=True, clean=False, overwrite_a=True)
        return None if failed else (factor, 2 * float(np.log(factor.diagonal().real).sum()))

    def precision(self, dmc: MovingDmc, noise: Array) -> Array:
        """The inverse covariance, for a signal of unit power."""
        covariance, level = self.covariance(dmc, noise)
        factor, failed = _lapack().cpotrf(covariance.T, lower=True)
        if failed:
            return np.linalg.inv(covariance) * level
        root = _lapack().ctrtri(factor, lower=True, overwrite_c=True)[0]
        return (root.T * level) @ root.conj()

    def likelihood(self, dmc: MovingDmc, turns: Array) -> Array:
        """For each row of `turns`, which takes a delay out of the data. The DMC's prior is included."""
        if (found := self._factor(dmc)) is None:
            return np.full(len(turns), -1e9)
        (factor, log_det), size, data = found, len(self.excess), self._stilled(dmc.speed_m_s or 0.0)
        rows = (turns[:, None] * data).conj().reshape(-1, size)
        white = _lapack().ctrtrs(factor, rows.T, lower=True, overwrite_b=True)[0].T
        misfit = np.log(np.vecdot(white, white).real, dtype=float)
        misfit = misfit if len(data) == 1 else misfit.reshape(len(turns), -1).mean(1)
        # Antennas see much the same echoes. A direct path is the less likely, the weaker it is than they are.
        snapshots, prior = effective_count(len(data)), -max(math.log(ECHOES[dmc.echoes]), 0)
        return prior + snapshots * (size * math.log(size) - log_det) - snapshots * size * misfit


@cache
def _lapack() -> Any:
    """It is slow to load, and links at rest do not need it."""
    from scipy.linalg import lapack

    return lapack


def _instrument(tones: TimedTones) -> Array | float:
    """The covariance of a random gain for each channel, and a random shape that all channels share."""
    if not tones.filtered:
        return 1.0
    shapes = np.array([tones.place**2 - 1 / 3, tones.place**6 - 1 / 7])
    same = tones.channel[:, None] == tones.channel
    return 1 + tones.passes**2 * GAIN_VARIANCE * (same + shapes.T @ shapes)
