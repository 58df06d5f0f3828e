"""The door of positioning: how ranges are to become positions."""

from dataclasses import dataclass

from mbrange.model.survey import Fix, Places, Ranges
from mbrange.positioning.locate import locate


@dataclass(frozen=True)
class Locating:
    """In 2-D the node is at `height_m`, or the anchors' mean height. `plain` is least squares."""

    dimensions: int = 2
    height_m: float | None = None
    plain: bool = False
    track: bool = False

    def assumed_m(self, anchors: Places) -> float | None:
        """The node's height. None if no height plays a part, or it is solved for."""
        if self.dimensions == 3 or anchors.position_m.shape[1] == 2:
            return None
        return float(anchors.position_m[:, 2].mean()) if self.height_m is None else self.height_m

    def __call__(self, ranges: Ranges, anchors: Places) -> list[Fix]:
        if not self.track:
            return locate(ranges, anchors, self.dimensions, self.height_m, self.plain)
        from mbrange.positioning.tracks import track  # it loads scipy, which single points can do without

        return track(ranges, anchors, self.dimensions, self.height_m)
