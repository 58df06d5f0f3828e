"""Failure codes left out of live ranges, and the bias taken out."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from mbrange.model.calibration import Calibration
from mbrange.model.errors import warn
from mbrange.model.survey import Reading
from mbrange.positioning.screening import codes

# Codes are sought among the latest ranges, each time that a quarter more of them have come.
LATEST = 1000


def screened(readings: Iterable[Reading], calibration: Calibration | None) -> Iterator[Reading]:
    """Any calibration takes the place of the bias that was taken out before."""
    latest, known, due = deque[float](maxlen=LATEST), {0.0}, 16
    for reading in readings:
        latest.append(reading.range_m)
        if not (due := due - 1):
            range_m = np.array(latest)
            known, due = {0.0, *range_m[codes(range_m)].tolist()}, len(latest) // 4
        if reading.range_m in known or (reading.status == "failed" and not math.isnan(reading.range_m)):
            warn(f"ranges to {reading.anchor} that failed, or that are failure codes, are left out")
            reading = reading._replace(range_m=math.nan, status="failed")
        if calibration:
            if calibration.anchors and reading.anchor not in calibration.anchors:
                warn(f"the calibration lacks {reading.anchor}, so the common bias is used; calibrate every anchor")
            bias_m = calibration.of(reading.anchor).bias_m
            reading = reading._replace(range_m=reading.range_m + reading.bias_m - bias_m, bias_m=bias_m)
        yield reading
