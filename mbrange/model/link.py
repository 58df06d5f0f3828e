"""The one type that every reader gives and every estimator takes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Link:
    """One point seen from one anchor, with H(f) = Σ αₖ·exp(−j2πf·τₖ).

    `cfr` is (snapshots, tones). In a two-way exchange it is the initiator's side and `cfr_reflector`
    the other. A tone that was not measured is NaN or exactly zero. `time_s` is when, if that is known.
    """

    point: str
    anchor: str
    frequency_hz: Array
    cfr: Array
    cfr_reflector: Array | None = None
    time_s: float | None = None

    @property
    def sides(self) -> tuple[Array, ...]:
        return (self.cfr,) if self.cfr_reflector is None else (self.cfr, self.cfr_reflector)

    def with_sides(self, frequency_hz: Array, sides: list[Array]) -> Self:
        reflector = sides[1] if len(sides) > 1 else None
        return replace(self, frequency_hz=frequency_hz, cfr=sides[0], cfr_reflector=reflector)

    def take(self, tones: Array) -> Self:
        """The same link on some of its tones."""
        return self.with_sides(self.frequency_hz[tones], [side[:, tones] for side in self.sides])


@dataclass(frozen=True)
class BadLink:
    """Stands in for a link that could not be read, so that it still gets its row."""

    point: str
    anchor: str
    status: str
    message: str
    time_s: float | None = None


def measured(cfr: Array) -> Array:
    return np.isfinite(cfr) & (cfr != 0)
