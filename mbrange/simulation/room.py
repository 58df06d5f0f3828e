"""A box-shaped room: mirror images for the walls, and a random tail for everything in it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from mbrange.model.link import Array
from mbrange.model.tones import steering
from mbrange.model.units import SPEED_OF_LIGHT
from mbrange.simulation.scenario import gaussian

REFLECTIONS = 3
SCATTERERS = 200
# An obstacle takes this much from the direct path, and delays what gets through by up to this much.
OBSTACLE_LOSS_DB = (8.0, 35.0)
OBSTACLE_EXCESS_M = 0.3
# Snapshots are antennas this far apart: half a wavelength at 6 GHz.
ANTENNA_STEP_M = 0.025


@dataclass(frozen=True)
class Room:
    """`reflection` is a wall's amplitude gain. The tail is as strong as a direct path of `critical_m`.

    Outdoors, or with antennas aimed elsewhere, the direct path loses `direct_loss_db` and all echoes come `gap_s`
    later. Each path's amplitude falls with frequency to a power of its own, up to `dispersion`.
    """

    size_m: tuple[float, ...] = (12.0, 8.0, 3.0)
    reflection: float = 0.4
    decay_s: float = 18e-9
    critical_m: float = 10.0
    direct_loss_db: float = 0.0
    gap_s: float = 0.0
    dispersion: float = 0.0

    def channel(
        self,
        rng: np.random.Generator,
        frequency_hz: Array,
        anchor_m: Array,
        node_m: Array,
        snapshots: int = 1,
        blocked: bool = False,
        shift_m: Array | None = None,
    ) -> Array:
        """(snapshots, tones), with amplitude 1 for a direct path of 1 m.

        `shift_m` is (tones, 3): how far a moving node is from `node_m` when each tone is measured.
        """
        images_m, bounces = self._images(anchor_m)
        loss = 10 ** (-rng.uniform(*OBSTACLE_LOSS_DB) / 20) if blocked else 1.0
        excess_m = rng.uniform(0, OBSTACLE_EXCESS_M) * blocked * (bounces == 0)
        tail_s = rng.exponential(self.decay_s, SCATTERERS)
        falls = rng.uniform(0, self.dispersion, len(bounces) + SCATTERERS) if self.dispersion else 0.0
        trend, rows = (frequency_hz[:, None] / frequency_hz.mean()) ** -falls, []
        for step in np.arange(snapshots) - (snapshots - 1) / 2:
            arm_m = images_m - node_m - [step * ANTENNA_STEP_M, 0, 0]
            length_m = np.linalg.norm(arm_m, axis=1).clip(0.01)
            upright = (1 - (arm_m[:, 2] / length_m) ** 2).clip(0.05)  # two vertical dipoles
            gain = (-self.reflection) ** bounces * upright / length_m * np.where(bounces, np.sqrt(loss), loss)
            delay_s = (length_m + excess_m) / SPEED_OF_LIGHT
            scatter = gaussian(rng, SCATTERERS) / (self.critical_m * np.sqrt(SCATTERERS)) * np.sqrt(loss)
            delay_s = np.append(delay_s + self.gap_s * (bounces > 0), delay_s.min() + self.gap_s + tail_s)
            gain = np.append(gain * 10 ** (-self.direct_loss_db / 20 * (bounces == 0)), scatter)
            paths = steering(frequency_hz, delay_s) * trend
            if shift_m is not None:
                azimuth = rng.uniform(0, 2 * np.pi, SCATTERERS)
                towards = np.vstack([arm_m / length_m[:, None], np.c_[np.cos(azimuth), np.sin(azimuth), 0 * azimuth]])
                paths = paths * np.exp(2j * np.pi * frequency_hz[:, None] * (shift_m @ towards.T) / SPEED_OF_LIGHT)
            rows.append(paths @ gain)
        return np.array(rows)

    def _images(self, source_m: Array) -> tuple[Array, Array]:
        cells = np.array(list(product(range(-REFLECTIONS, REFLECTIONS + 1), repeat=3)))
        cells = cells[np.abs(cells).sum(1) <= REFLECTIONS]
        size_m = np.array(self.size_m)
        return cells * size_m + np.where(cells % 2, size_m - source_m, source_m), np.abs(cells).sum(1)
