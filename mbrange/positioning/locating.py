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

    def __call__(self, ranges: Ranges, anchors: Places) -> list[Fix]:
        if not self.track:
            return locate(ranges, anchors, self.dimensions, self.height_m, self.plain)
        from mbrange.positioning.tracks import track  # it loads scipy, which single points can do without

        return track(ranges, anchors, self.dimensions, self.height_m)
