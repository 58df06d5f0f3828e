"""The subcarriers that IEEE 802.11 uses, as indices counted from the channel's centre."""

from typing import NamedTuple

import numpy as np

from mbrange.model.link import Array

LEGACY_SPACING_HZ = 312_500.0
HE_SPACING_HZ = 78_125.0


class ToneMap(NamedTuple):
    """`runs` are the used tones above the centre; those below mirror them. `size` is that of the transform."""

    name: str
    spacing_hz: float
    size: int
    runs: tuple[tuple[int, int], ...]
    pilots: tuple[int, ...] = ()

    def used(self, pilots: bool = True) -> Array:
        upper = np.concatenate([np.arange(first, last + 1) for first, last in self.runs])
        upper = upper if pilots else np.setdiff1d(upper, self.pilots)
        return np.concatenate([-upper[::-1], upper])


HE_80_PILOTS = (24, 92, 158, 226, 266, 334, 400, 468)
HE_160_PILOTS = tuple(512 + sign * pilot for sign in (-1, 1) for pilot in HE_80_PILOTS)
TONE_MAPS = (
    ToneMap("legacy 20 MHz", LEGACY_SPACING_HZ, 64, ((1, 26),), (7, 21)),
    ToneMap("HT 20 MHz", LEGACY_SPACING_HZ, 64, ((1, 28),), (7, 21)),
    ToneMap("non-HT duplicate 40 MHz", LEGACY_SPACING_HZ, 128, ((6, 31), (33, 58))),
    ToneMap("HT 40 MHz", LEGACY_SPACING_HZ, 128, ((2, 58),), (11, 25, 53)),
    ToneMap("non-HT duplicate 80 MHz", LEGACY_SPACING_HZ, 256, ((6, 31), (33, 58), (70, 95), (97, 122))),
    ToneMap("VHT 80 MHz", LEGACY_SPACING_HZ, 256, ((2, 122),), (11, 39, 75, 103)),
    ToneMap("VHT 160 MHz", LEGACY_SPACING_HZ, 512, ((6, 126), (130, 250)), (25, 53, 89, 117, 139, 167, 203, 231)),
    ToneMap("HE 20 MHz", HE_SPACING_HZ, 256, ((2, 122),), (22, 48, 90, 116)),
    ToneMap("HE 40 MHz", HE_SPACING_HZ, 512, ((3, 244),), (10, 36, 78, 104, 144, 170, 212, 238)),
    ToneMap("HE 80 MHz", HE_SPACING_HZ, 1024, ((3, 500),), HE_80_PILOTS),
    ToneMap("HE 160 MHz", HE_SPACING_HZ, 2048, ((12, 509), (515, 1012)), HE_160_PILOTS),
    ToneMap("EHT 320 MHz", HE_SPACING_HZ, 4096, ((12, 509), (515, 1012), (1036, 1533), (1539, 2036))),
)
# The Intel 5300 reports these 30 tones of a 20 MHz channel. Of a 40 MHz one it reports every fourth, evenly.
INTEL_5300 = np.r_[-28:-1:2, -1:28:2, 28]


def maps_at(spacing_hz: float) -> list[ToneMap]:
    return [each for each in TONE_MAPS if abs(spacing_hz / each.spacing_hz - 1) < 1e-3]
