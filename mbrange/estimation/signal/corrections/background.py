"""Subtracting a measurement of the empty scene, which takes out crosstalk and the echoes that are always there."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.signal.corrections.reference import COVERED_SHARE
from mbrange.estimation.signal.corrections.resample import resample
from mbrange.model.errors import LinkError
from mbrange.model.link import Link, measured


@dataclass(frozen=True, eq=False)
class Background:
    """The mean of the empty scene's snapshots."""

    response: Link

    @staticmethod
    def from_link(link: Link) -> "Background":
        if len(link.sides) > 1:
            raise LinkError(
                "bad-background", "two-way data has a new phase in every capture, so it cannot be subtracted"
            )
        good = measured(link.cfr)
        mean = np.where(good, link.cfr, 0).sum(0) / good.sum(0).clip(1)
        return Background(link.with_sides(link.frequency_hz, [mean[None]]))

    def subtract(self, link: Link) -> Link:
        if len(link.sides) > 1:
            raise LinkError("bad-background", "--background does not apply to two-way data")
        known = resample(self.response, link.frequency_hz)
        known = known.take(measured(known.cfr[0]))
        if len(known.frequency_hz) < COVERED_SHARE * measured(link.cfr).any(0).sum():
            raise LinkError("bad-background", "the background does not cover the link's frequencies; narrow --bands")
        link = link.take(np.isin(link.frequency_hz, known.frequency_hz))
        return link.with_sides(link.frequency_hz, [np.where(measured(link.cfr), link.cfr - known.cfr, np.nan)])
