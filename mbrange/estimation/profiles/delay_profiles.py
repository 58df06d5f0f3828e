"""The power delay profile (PDP): as the band shows it, and with neither the noise nor the band's own width.

The second is the direct path and a power pₖ for each delay behind it. The tones are then Gaussian with

    C = Σₖ pₖ·aₖ·aₖᴴ + σ²·I,

and the likelihood is highest where each delay's seen power |aₖᴴ·C⁻¹·y|² equals its expected one, aₖᴴ·C⁻¹·aₖ. One link
cannot fix every pₖ. So p is fitted first as an exponential decay, and then by MacKay's fixed point with one factor
for each stretch of delay. Last, each pₖ gives way to the posterior mean of that delay's power in this very link.
"""

import numpy as np

from mbrange.estimation.result import Paths
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.profile import KAISER, MAX_TRANSFORM, window_weights
from mbrange.estimation.signal.snapshot_counts import MOST_SNAPSHOTS
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import phasor, power

# The fit starts from this decay, takes so many rounds of each kind, and makes each stretch this much longer than the
# one before. No model holds to better than the last share of the power.
FIRST_DECAY_S, ROUNDS, GROWTH, MISFIT = 25e-9, (6, 3), 1.6, 1e-4
# What an instrument spreads ahead of the first path is held by so many further delays, and then left out.
AHEAD = 8


def seen_profile(grid: Grid, cfr: Array, start_s: float) -> Paths:
    """Over one period from `start_s`, with the bands added in power. A lone path peaks at its own power."""
    size = min(4 * int(np.ceil(grid.period_s / grid.resolution_s)), MAX_TRANSFORM)
    weights, total = window_weights(grid, KAISER), np.zeros(size)
    turned = cfr[:: -(-len(cfr) // MOST_SNAPSHOTS)] * phasor(2 * np.pi * start_s * grid.offset_hz, weights)
    for band in grid.bands:
        place = (grid.offset_hz[band] - grid.offset_hz[band.start]) / grid.spacing_hz
        off_grid = place - place.round()
        # Tones that lie between the transform's own are summed as a Taylor series in that distance.
        term, ramp = turned[:, band], 2j * np.pi * np.arange(size) / size
        response = np.zeros((len(turned), size), complex)
        for order in range(14 if np.abs(off_grid).max() > 1e-3 else 1):
            spread = np.zeros_like(response)
            np.add.at(spread.T, place.round().astype(int) % size, term.T)
            response += np.fft.ifft(spread, norm="forward") * ramp**order
            term = term * off_grid / (order + 1)
        total += power(response).mean(0) / weights[band].sum()
    return Paths(start_s + np.arange(size) * grid.period_s / size, (total / weights.sum()).clip(1e-300))


def fitted_profile(channel: Channel, data: Array, first_s: float, std_s: float) -> Paths:
    """Of (virtual tones, snapshots). Delays count from the first path, and powers are shares of all that was heard."""
    tones, scale = channel.tones, power(data).sum(0).mean()
    data, noise = data / scale**0.5, max(channel.noise / scale, MISFIT / len(tones))
    start_s, step_s = first_s - channel.centre_s, 0.5 / tones.aperture_hz
    late_s = step_s * np.arange(-AHEAD, max(channel.window.length_s / 2 - start_s, 4 * step_s) / step_s)
    steering = tones.steering(start_s + late_s) / tones.energy**0.5
    # The first path's delay is itself in doubt. Near echoes would otherwise stand in for that, and take its power.
    slip = steering[:, AHEAD] * tones.slope[:, 0] * min(std_s, step_s / 2)

    def seen_and_expected(profile: Array) -> tuple[Array, Array]:
        covariance = (steering * profile) @ steering.conj().T + noise * np.eye(len(tones))
        covariance += profile[AHEAD] * np.outer(slip, slip.conj())
        filters = np.linalg.solve(covariance, steering)
        return profile * power(filters.conj().T @ data).mean(1), profile * np.vecdot(steering.T, filters.T).real

    tail = step_s / FIRST_DECAY_S * np.exp(-late_s / FIRST_DECAY_S)
    profile = np.select([late_s < 0, late_s == 0], [10 * MISFIT, 1], tail) / 2
    design = np.column_stack([late_s < 0, late_s == 0, late_s > 0, late_s.clip(0) / FIRST_DECAY_S])
    for _ in range(ROUNDS[0]):
        profile = profile * _log_linear_factor(design, *seen_and_expected(profile))
    cells = late_s.clip(0) * channel.grid.bandwidth_hz
    stretch = 1 + np.sign(late_s).astype(int) + (np.log1p(cells * (GROWTH - 1)) // np.log(GROWTH)).astype(int)
    for _ in range(ROUNDS[1]):
        seen, expected = (np.bincount(stretch, each) for each in seen_and_expected(profile))
        profile = profile * (seen / expected.clip(1e-300))[stretch]
    seen, expected = seen_and_expected(profile)
    profile = profile * (1 + seen - expected).clip(0)
    return Paths(late_s[AHEAD:], profile[AHEAD:])


def _log_linear_factor(design: Array, seen: Array, expected: Array) -> Array:
    """The factor exp(design·θ) that minimises Σ seen / factor + expected·log(factor), by Newton's method."""
    theta = np.zeros(design.shape[1])
    for _ in range(8):
        left = seen * np.exp(-design @ theta)
        curvature = design.T @ (design * left[:, None]) + 1e-6 * np.eye(len(theta))
        theta += np.linalg.solve(curvature, design.T @ (left - expected)).clip(-1, 1)
    return np.exp(design @ theta)
