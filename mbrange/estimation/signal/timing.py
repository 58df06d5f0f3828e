"""A link's tones with their times, as the model of a moving node needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mbrange.estimation.signal.channel import LEAD_SHARE, SHORTEST_WINDOW_S
from mbrange.estimation.signal.snapshot_counts import MOST_SNAPSHOTS
from mbrange.estimation.signal.window import virtual_tones
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import PAUSE_STEPS, Array, Link
from mbrange.model.tones import phasor
from mbrange.model.units import SPEED_OF_LIGHT

# Where only the order of the steps is known, each is taken to last this long. It sets the unit of the rates and the
# span that is searched, and the range hardly depends on it.
NOMINAL_STEP_S = 0.4e-3
# The work grows with the cube of the tones, so no more than these are used.
MOST_TONES = 256


@dataclass(frozen=True, eq=False)
class TimedTones:
    """`data` is (snapshots, tones) of mean power 1. A path of delay τ that moves away at v appears in it as

        weight · exp(−j · (2π · offset_hz · (τ − centre_s + lag_s_per_m_s · v) + swing · v)).

    Delays are those of the data, so twice the link's in a two-way product. `swing` is the part of the motion's phase,
    per m/s, that no delay can imitate. Tones of one `burst` follow each other without a pause, and `channel` and
    `place` say which filter each went through and where in it, from −1 to 1.
    """

    grid: Grid
    data: Array
    offset_hz: Array
    weight: Array
    swing: Array
    lag_s_per_m_s: float
    mean_time_s: float
    burst: Array
    channel: Array
    place: Array
    centre_s: float
    passes: int
    filtered: bool

    @cached_property
    def phase(self) -> Array:
        """What 1 m/s turns each tone by, on one pass and counted from the mean time."""
        imitated = self.lag_s_per_m_s - self.passes * self.mean_time_s / SPEED_OF_LIGHT
        return (self.swing + 2 * np.pi * self.offset_hz * imitated) / self.passes

    @cached_property
    def _spread(self) -> float:
        """How far 1 m/s turns the tones of a burst against each other, beyond what a delay would, as an RMS."""
        return float(np.std(self.swing - (np.bincount(self.burst, self.swing) / np.bincount(self.burst))[self.burst]))

    @property
    def rate_step_m_s(self) -> float:
        """A change of rate that is just resolved; or else a running pace."""
        return 0.6 / max(self._spread, 0.1)

    @property
    def is_sweep(self) -> bool:
        """Whether the tones come in order, so that a delay imitates nearly all that a rate does."""
        return self._spread < 0.055 * 2 * np.pi * abs(self.lag_s_per_m_s) * float(np.std(self.offset_hz))

    def without(self, delay_s: Array | float, speed_m_s: Array | float) -> Array:
        """What takes each delay and rate out of the data, as (…, tones). The delay is the one that is seen."""
        angle = np.asarray(delay_s, np.float32)[..., None] * self._angular
        return phasor(angle + np.asarray(speed_m_s, np.float32)[..., None] * self.swing.astype(np.float32))

    @cached_property
    def _angular(self) -> Array:
        return (2 * np.pi * self.offset_hz).astype(np.float32)


def tone_times(link: Link) -> Array | None:
    return link.tone_time_s if link.tone_step is None else link.tone_step * NOMINAL_STEP_S


def timed_tones(link: Link, passes: int, filtered: bool) -> TimedTones | None:
    """None unless the link says when its tones were measured, and that was not all at once. All must be usable."""
    if (time_s := tone_times(link)) is None:
        return None
    kept = np.isfinite(time_s)
    frequency_hz, time_s, cfr = link.frequency_hz[kept], time_s[kept], link.product(MOST_SNAPSHOTS)[:, kept]
    # A baseband axis hides the carrier, which turns a speed into a phase.
    if len(np.unique(frequency_hz)) < 8 or not np.ptp(time_s) or frequency_hz[0] <= 0:
        return None
    grid = grid_of(np.unique(frequency_hz))
    frequency_hz, time_s, burst, weight, cfr, centre_s = _few(grid, frequency_hz, time_s, cfr)

    channel, place = grid.in_channels(frequency_hz - grid.frequency_hz[0] + grid.offset_hz[0])
    offset_hz, mean_time_s = frequency_hz - frequency_hz.mean(), float(time_s.mean())
    phase = 2 * np.pi * passes * frequency_hz * time_s / SPEED_OF_LIGHT
    across_hz, phase = (each - (np.bincount(burst, each) / np.bincount(burst))[burst] for each in (offset_hz, phase))
    lag = float(across_hz @ phase / (2 * np.pi * across_hz @ across_hz + 1e-300))
    swing = phase - 2 * np.pi * offset_hz * lag
    data = cfr / np.sqrt(np.mean(np.abs(cfr) ** 2, 1, keepdims=True))
    weight = weight / np.sqrt(np.mean(weight**2))
    return TimedTones(
        grid, data, offset_hz, weight, swing, lag, mean_time_s, burst, channel, place, centre_s, passes, filtered
    )


def _bursts(time_s: Array) -> Array:
    moments_s = np.unique(time_s)
    steps_s = np.diff(moments_s)
    return np.searchsorted(moments_s[1:][steps_s > PAUSE_STEPS * np.median(steps_s)], time_s, "right")


def _few(grid: Grid, frequency_hz: Array, time_s: Array, cfr: Array) -> tuple[Array, Array, Array, Array, Array, float]:
    """At most MOST_TONES: their frequencies, times, bursts, weights and data; and the delay that was taken out."""
    burst, steps_s = _bursts(time_s), [np.diff(time_s[run]) for run in grid.channels]
    swept = all((each >= 0).all() or (each <= 0).all() for each in steps_s) and len(time_s) == len(grid)
    weight, centre_s = np.ones(len(time_s)), 0.0
    if swept and len(time_s) > MOST_TONES / 2:
        # Within a channel, motion then only shifts each path's delay a little, and virtual tones still hold it.
        turn = np.angle((cfr[:, 1:] * cfr[:, :-1].conj() * (np.diff(frequency_hz) < 1.2 * grid.spacing_hz)).sum())
        length_s = min(2 * SHORTEST_WINDOW_S, 0.5 * MOST_TONES / grid.bandwidth_hz)
        centre_s = ((-turn / (2 * np.pi) + LEAD_SHARE) % 1 - LEAD_SHARE) * grid.period_s
        cfr, parts = cfr * np.exp(2j * np.pi * centre_s * grid.offset_hz), []
        for run in grid.channels:
            thin = slice(run.start, run.stop, 1 + (run.stop - run.start) // 2048)
            nodes_hz, basis = virtual_tones(frequency_hz[thin], length_s)
            when_s, own = (np.interp(nodes_hz, frequency_hz[run], each[run]) for each in (time_s, burst))
            parts.append((nodes_hz, when_s, own.round().astype(int), basis.sum(0), cfr[:, thin] @ basis))
        frequency_hz, time_s, burst, weight, cfr = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
    kept = np.sort(np.argsort(time_s, kind="stable")[:MOST_TONES]) if not swept else slice(None)
    burst = np.unique(burst[kept], return_inverse=True)[1]
    return frequency_hz[kept], time_s[kept], burst, weight[kept], cfr[:, kept], centre_s


def stilled(link: Link, passes: int, speed_m_s: float) -> Link:
    """The link at rest, with its direct path's rate taken out. The echoes of a moving node stay blurred."""
    if (time_s := tone_times(link)) is None:
        return link
    moved_s = np.nan_to_num(time_s) * speed_m_s / SPEED_OF_LIGHT
    turn = np.exp(2j * np.pi * passes / len(link.sides) * link.frequency_hz * moved_s)
    return link.with_sides(link.frequency_hz, [side * turn for side in link.sides]).at_rest()
