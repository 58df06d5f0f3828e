"""Bands: asked for by the user, or found from the gaps in a frequency axis."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from mbrange.model.errors import InputError, LinkError, UsageError
from mbrange.model.link import Array
from mbrange.model.units import hertz

# Wi-Fi's centre hole and Bluetooth's advertising channels span up to 4 steps; guard gaps span 8 or more.
GAP_STEPS = 4.5
# A step is no gap if missing tones would leave one as long in this share of links, up to this many spacings.
HOLE_CHANCE, LONGEST_HOLE = 0.01, 20
# Beyond this share of the carrier, scattering changes with frequency and the paper saw its model fail.
APERTURE_LIMIT = 0.1


@dataclass(frozen=True)
class BandPlan:
    """Band centres, with one width for all or one each. A band is [centre − B/2, centre + B/2)."""

    centres_hz: tuple[float, ...]
    widths_hz: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.centres_hz or len(self.widths_hz) not in (1, len(self.centres_hz)):
            raise UsageError("give one bandwidth for all bands, or one for each")
        if min(self.widths_hz) <= 0:
            raise UsageError("the bandwidth must be above zero")

    @cached_property
    def edges_hz(self) -> Array:
        """(bands, 2), rising."""
        centres, widths = np.broadcast_arrays(self.centres_hz, self.widths_hz)
        return np.column_stack([centres - widths / 2, centres + widths / 2])[np.argsort(centres)]

    def select(self, frequency_hz: Array) -> Array:
        """A mask of the tones that lie in a band."""
        keep = np.zeros(len(frequency_hz), bool)
        # Half a hertz, so that rounding in `5.97GHz` does not move an edge tone in or out.
        for band, (first, last) in enumerate(np.searchsorted(frequency_hz, self.edges_hz - 0.5).tolist()):
            if first == last:
                raise LinkError(
                    "no-band",
                    f"no tone lies in the band at {hertz(self.edges_hz[band].mean())}; the data runs from "
                    f"{hertz(frequency_hz[0])} to {hertz(frequency_hz[-1])}. Change --bands",
                )
            keep[first:last] = True
        return keep

    def tones(self, spacing_hz: float) -> Array:
        """Evenly spaced tones from each band's lower edge. Where bands overlap, the lower one's stand."""
        parts, covered = [], -np.inf
        for low, high in self.edges_hz:
            part = low + spacing_hz * np.arange(np.ceil((high - low) / spacing_hz - 1e-6))
            parts.append(part[part >= covered - 0.5])
            covered = max(covered, high)
        return np.concatenate(parts)


def find_bands(frequency_hz: Array) -> list[slice]:
    """Split a rising axis wherever a step is much longer than the steps around it, and than its holes would be."""
    steps = np.diff(frequency_hz)
    cuts = [0]
    if len(steps) > 1:
        for at in np.flatnonzero(steps > max(GAP_STEPS * steps.min(), _longest_hole_hz(steps))):
            around = [near for near in (steps[max(at - 5, 0) : at], steps[at + 1 : at + 6]) if len(near)]
            if steps[at] > GAP_STEPS * max(sorted(near)[(len(near) - 1) // 2] for near in around):
                cuts.append(int(at) + 1)
    return [slice(*pair) for pair in pairwise([*cuts, len(frequency_hz)])]


def _longest_hole_hz(steps: Array) -> float:
    """Where tones are missing at random, short steps of several lengths take turns, and long ones occur by chance."""
    short = np.round(steps / steps.min()).clip(max=GAP_STEPS)
    if np.mean(np.diff(short[short < GAP_STEPS]) != 0 if (short < GAP_STEPS).sum() > 1 else 0) < 0.15:
        return 0.0
    missing = np.mean(short > 1)
    return float(steps.min() * min(1 + np.log(HOLE_CHANCE / len(steps)) / np.log(missing), LONGEST_HOLE))


def spacing_hz(frequency_hz: Array) -> float:
    """The step whose inverse is the period of the delays: the usual one, or that of a lattice with many holes."""
    steps = np.sort(np.diff(frequency_hz))
    usual, short = steps[(len(steps) - 1) // 2], steps[: -(-3 * len(steps) // 4)]
    on_lattice, on_usual = (np.abs(short / step - np.round(short / step)) < 0.01 for step in (steps[0], usual))
    return float(steps[0] if on_lattice.all() and on_usual.mean() < 0.85 else usual)


def aperture_share(frequency_hz: Array) -> float:
    """The aperture as a share of the carrier. Zero for a baseband axis, whose carrier is unknown."""
    low, high = frequency_hz[0], frequency_hz[-1]
    return float(2 * (high - low) / (high + low)) if low >= 0 and high > 0 else 0.0


def describe(frequency_hz: Array) -> str:
    """The bands' first and last tones in MHz, as in `5930..6009 6090..6249`."""
    edges = ((frequency_hz[band][[0, -1]] / 1e6).round(3) for band in find_bands(frequency_hz))
    return " ".join(f"{low:.10g}..{high:.10g}" for low, high in edges)


def described_plan(text: str) -> BandPlan:
    """The plan that selects the tones of a description again."""
    try:
        low, high = np.array([band.split("..") for band in text.split()], float).T * 1e6
        return BandPlan(tuple((low + high) / 2), tuple(high - low + 2e3))  # edges were rounded to 1 kHz
    except ValueError:
        raise InputError(f"bands_mhz {text[:60]!r} is not as estimate writes it") from None


def same_plan(one: str, other: str) -> bool:
    """Whether two descriptions cover the same spectrum, give or take edge tones and guard gaps."""
    plans = [described_plan(text).edges_hz for text in (one, other)]
    edges = np.unique(np.concatenate(plans))
    middles = (edges[1:] + edges[:-1])[:, None] / 2
    first, second = (((plan[:, 0] < middles) & (middles < plan[:, 1])).any(1) for plan in plans)
    return bool(np.diff(edges) @ (first & second) >= 0.8 * np.diff(edges) @ (first | second))
