"""The anchors of live ranges, and one point solved from a few of them."""

from dataclasses import replace

import numpy as np

from mbrange.model.errors import InputError, warn
from mbrange.model.link import Array
from mbrange.model.survey import Places, Ranges, Reading
from mbrange.positioning.errors.range_errors import Sizes
from mbrange.positioning.locate import WARNINGS, anchor_places, is_flat, require_triangles
from mbrange.positioning.locating import Locating
from mbrange.positioning.solver import Geometry, Solution, solve


class Site:
    """With no `anchors`, the readings carry their anchors' places."""

    def __init__(self, anchors: Places | None, locating: Locating) -> None:
        self.locating, self.height_m, self._carried, self._checked = locating, locating.height_m, anchors is None, False
        self.anchors = Places([], np.zeros((0, 3)))
        self.places: dict[str, tuple[Array, float]] = {}
        if anchors:
            self._adopt(anchors)

    def _adopt(self, anchors: Places) -> None:
        self.anchors, self.height_m = anchors, self.locating.assumed_m(anchors)
        every = Ranges.plain(anchors.name, anchors.name, np.zeros(len(anchors.name)))
        place_m, drop_m = anchor_places(every, anchors, self.locating.dimensions, self.locating.height_m)
        self.places = dict(zip(anchors.name, zip(place_m, drop_m.tolist(), strict=True), strict=True))

    def knows(self, reading: Reading) -> bool:
        if reading.anchor in self.places:
            return True
        if not self._carried:
            warn(f"the anchors file lacks {reading.anchor}, whose ranges are left out; add it")
        elif len(reading.place_m) >= 2:
            known_m = self.anchors.position_m[:, : len(reading.place_m)]
            self._adopt(Places([*self.anchors.name, reading.anchor], np.vstack([known_m, reading.place_m])))
        return reading.anchor in self.places

    def is_all(self, readings: list[Reading]) -> bool:
        """Whether every anchor has been heard, so that no more of this round can come."""
        return (
            not self._carried
            and len(readings) >= len(self.places)
            and self.places.keys() <= {r.anchor for r in readings}
        )

    def problem(self, readings: list[Reading]) -> str | None:
        """Why these cannot fix a position."""
        place_m = np.array([self.places[name][0] for name in dict.fromkeys(each.anchor for each in readings)])
        if len(place_m) <= self.locating.dimensions:
            return "few-ranges"
        return ("collinear" if self.locating.dimensions == 2 else "coplanar") if is_flat(place_m) else None

    def geometry(self, readings: list[Reading]) -> Geometry:
        """Of one point."""
        place_m, drop_m = zip(*(self.places[each.anchor] for each in readings), strict=True)
        return Geometry(np.array([place_m]), np.array([drop_m]), np.array([[each.range_m for each in readings]]))

    def solved(self, readings: list[Reading], sizes: Sizes | None, loosened_m: Array | None = None) -> Solution:
        geometry, std_m = self.geometry(readings), np.array([[each.std_m for each in readings]])
        if loosened_m is not None:
            std_m = np.hypot(np.nan_to_num(std_m), loosened_m)
        warned = np.array([[each.status in WARNINGS for each in readings]])
        found = solve(geometry, std_m, warned, sizes, self.locating.plain)
        if not self._checked:
            try:
                require_triangles(geometry.anchors_m[0], geometry.range_m[0], [list(range(len(readings)))])
            except InputError as error:  # a few wild ranges can do that too, so it is no reason to stop
                warn(str(error))
                return replace(found, sound=np.zeros_like(found.sound))
            self._checked = True
        return found
