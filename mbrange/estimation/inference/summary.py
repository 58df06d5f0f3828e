"""From a posterior to a range and an error bar."""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.models.posterior import TEMPERS, Posterior, cells
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.snapshot_counts import effective_count
from mbrange.model.grid import Grid
from mbrange.model.link import Array

# Two error bars hold this share of the posterior. Where other lobes have some of it, three hold the second share.
COVERAGE, RARE_COVERAGE = 0.954, 0.97
# The calibration of the error bar: at these SNRs, two error bars hold these shares of a posterior with dense multipath.
# In a clean link that still allows for echoes right behind the first path, which most links do not have.
CALIBRATION = {10.0: COVERAGE, 32.0: 0.84}
# An instrument that spreads a path also moves it, in a way that no one link can show: by about 1.5 cm.
INSTRUMENT_SHIFT_S = 0.05e-9


class Summary(NamedTuple):
    """Within each of `radii_s` of the estimate lies that share of the posterior which `held` says.

    `rare_s` is the radius that other lobes ask for, and `elsewhere` the share of the posterior in them.
    """

    delay_s: float
    radii_s: Array
    held: Array
    rare_s: float
    elsewhere: float

    def std_s(self, coverage: float = COVERAGE) -> float:
        return max(float(np.interp(coverage, self.held, self.radii_s)) / 2, self.rare_s / 2.7)


def summary(posterior: Posterior, wary: Posterior, grid: Grid, aperture_hz: float, weighted: bool = False) -> Summary:
    """Rivals are judged on the `wary` mixture. Its lobes are tempered where bands lie far apart, or tones are lost."""
    lobe_s = max(1 / aperture_hz, 0.5 / grid.bandwidth_hz)
    mass = posterior.mass
    estimate_s = _estimate_s(posterior, below := _below(mass), lobe_s)
    rivals = radii_s, held = _held(posterior.delay_s - estimate_s, below)
    rough = weighted or grid.groups.any() or len(grid) * grid.spacing_hz < 0.75 * grid.bandwidth_hz
    if rough or wary is not posterior:
        wary_mass = wary.density ** (TEMPERS.rivals if rough else 1) * cells(wary.delay_s)
        rivals = _held(wary.delay_s - estimate_s, _below(wary_mass))
    rare_s = float(np.interp(RARE_COVERAGE, rivals[1], rivals[0]))
    elsewhere = float(mass @ (np.abs(posterior.delay_s - estimate_s) > lobe_s))
    return Summary(estimate_s, radii_s, held, rare_s * (rare_s * aperture_hz > 1), elsewhere)


def _held(apart_s: Array, below: Array) -> tuple[Array, Array]:
    radii_s = np.sort(np.concatenate([[0], np.abs(apart_s)]))
    return radii_s, np.interp(radii_s, apart_s, below) - np.interp(-radii_s, apart_s, below)


def _estimate_s(posterior: Posterior, below: Array, lobe_s: float) -> float:
    """The median of the squared density, within the lobe that has most mass.

    The posterior falls off slowly on its early side, since an onset that is too early costs little. So its plain median
    is early, and this lies between that and the mode.
    """
    delay_s, density = posterior.delay_s, posterior.density
    nearby = np.interp(delay_s + lobe_s, delay_s, below) - np.interp(delay_s - lobe_s, delay_s, below)
    height = density * (nearby > nearby.max() / 2)
    median_s, top = np.interp(0.5, _below(height**2 * cells(delay_s)), delay_s), height.argmax()
    between_lobes = (density * (np.abs(delay_s - median_s) < lobe_s / 2)).max() < 0.1 * height[top]
    return float(delay_s[top] if between_lobes else median_s)


def _below(mass: Array) -> Array:
    """The share that lies before each delay."""
    running = mass.cumsum()
    return (running - mass / 2) / running[-1]


def calibrated_std_s(own: Summary, channel: Channel, snapshots: int, dispersed: float, ringing_s: float) -> float:
    """The error bar in seconds. `snapshots` were fitted with dense multipath; none if specular paths alone were."""
    calibrated = snapshots and channel.passes == 1  # squaring a response makes its near echoes stronger
    coverage = np.interp(channel.snr_db, [*CALIBRATION], [*CALIBRATION.values()]) if calibrated else COVERAGE
    design_effect = max(snapshots, 1) / effective_count(max(snapshots, 1))
    # Ringing may be the antennas' own, whose delay is a bias, or else a near echo's, whose delay is an error.
    shift_s = np.hypot(INSTRUMENT_SHIFT_S * channel.passes * dispersed**2, ringing_s / 2)
    return float(np.hypot(own.std_s(float(coverage)) * design_effect**0.5, shift_s)) * channel.stretch
