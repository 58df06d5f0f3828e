"""Dividing out the RF chain's response, as measured on a through or on a link of known length."""

from dataclasses import dataclass, replace

import numpy as np

from mbrange.estimation.signal.corrections.resample import resample
from mbrange.model.errors import LinkError
from mbrange.model.link import Array, Link, measured
from mbrange.model.tones import steering
from mbrange.model.units import SPEED_OF_LIGHT

# Where the chain passes less than this share of its usual amplitude (−30 dB), dividing would give only noise.
DEAD_GAIN = 0.03
# The reference must cover this share of a link's tones.
COVERED_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Reference:
    """The chain's response: one way, or there and back if `two_way`. Its `delay_s` is known of an impulse response."""

    response: Link
    two_way: bool
    delay_s: float = 0.0

    @staticmethod
    def from_link(link: Link, range_m: float) -> "Reference":
        cfr = np.prod(link.sides, axis=0)
        good = measured(cfr).all(0)
        if not good.any():
            raise LinkError("bad-reference", "the reference has no tone that every snapshot measured")
        # The principal component averages snapshots whatever their phases.
        vectors, values, shape = np.linalg.svd(cfr[:, good], full_matrices=False)
        mean = shape[0] * values[0] * vectors[np.abs(vectors[:, 0]).argmax(), 0]
        path = steering(link.frequency_hz[good], np.array([len(link.sides) * range_m / SPEED_OF_LIGHT]))
        if link.origin and link.origin.by == "none":
            raise LinkError("bad-reference", "the reference is an impulse response with no time origin")
        delay_s = link.origin.delay_s - range_m / SPEED_OF_LIGHT if link.origin else 0.0
        return Reference(Link("", "", link.frequency_hz[good], mean / path.T), len(link.sides) == 2, delay_s)

    def divide(self, link: Link) -> Link:
        if self.two_way != (len(link.sides) == 2):
            raise LinkError("bad-reference", "the reference and the link must both be one-way or both two-way")
        gain = self._gain(link.frequency_hz)
        good = np.isfinite(gain)
        if good.sum() < COVERED_SHARE * np.logical_or.reduce(measured(link.cfr)).sum():
            raise LinkError("bad-reference", "the reference does not cover the link's frequencies; narrow --bands")
        link, gain = link.take(good), gain[good]
        if self.two_way:
            # Half for each side. A sign slip in this root hits both sides, so their product does not see it.
            gain = np.sqrt(np.abs(gain)) * np.exp(0.5j * np.unwrap(np.angle(gain)))
        link = link.with_sides(link.frequency_hz, [side / gain for side in link.sides])
        return replace(link, origin=link.origin and link.origin.earlier(self.delay_s))

    def _gain(self, frequency_hz: Array) -> Array:
        known = resample(self.response, frequency_hz)
        gain = np.full(len(frequency_hz), np.nan + 0j)
        gain[np.isin(frequency_hz, known.frequency_hz)] = known.cfr[0]
        if np.isfinite(gain).any():
            gain[np.abs(gain) < DEAD_GAIN * np.nanmedian(np.abs(gain))] = np.nan
        return gain
