"""The Cramér-Rao bound on delays, conditioned on the amplitudes."""

import numpy as np

from mbrange.model.errors import UsageError
from mbrange.model.link import Array
from mbrange.model.tones import steering

# Beyond this condition number, double precision cannot tell the paths apart.
WORST_CONDITION = 1e12


def fisher_information(frequency_hz: Array, delay_s: Array, covariance: Array, noise: float, snapshots: int) -> Array:
    """F = 2M/σ² · Re{DᴴP⊥D ⊙ R_αᵀ}. The paper prints R_α; the transpose matters for correlated paths."""
    offset_hz = frequency_hz - frequency_hz.mean()  # P⊥ removes the mean anyway; doing it here keeps digits
    paths = steering(frequency_hz, delay_s)
    basis, triangle = np.linalg.qr(paths)
    if len(delay_s) >= len(frequency_hz) or np.linalg.cond(triangle) > WORST_CONDITION:
        raise UsageError("these tones cannot tell these paths apart, so there is no bound")
    slope = -2j * np.pi * offset_hz[:, None] * paths
    slope -= basis @ (basis.conj().T @ slope)
    return 2 * snapshots / noise * ((slope.conj().T @ slope) * covariance.T).real


def delay_bound(frequency_hz: Array, delay_s: Array, power: Array, snr_db: float, snapshots: int) -> Array:
    """The least RMSE of each delay, for uncorrelated paths. SNR is the first path's power over noise per tone."""
    noise = power[delay_s.argmin()] * 10 ** (-snr_db / 10)
    information = fisher_information(frequency_hz, delay_s, np.diag(power), noise, snapshots)
    return np.sqrt(np.diag(np.linalg.inv(information)))
