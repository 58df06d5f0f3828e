"""What antennas and cables add to every range."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Bias:
    bias_m: float
    bias_std_m: float = 0.0
    links: int = 0


@dataclass(frozen=True)
class Calibration:
    """`anchors` is empty if one bias serves all. `bands` is the band plan it was measured with, if known."""

    common: Bias
    anchors: dict[str, Bias] = field(default_factory=dict)
    bands: str = ""

    def of(self, anchor: str) -> Bias:
        return self.anchors.get(anchor, self.common)
