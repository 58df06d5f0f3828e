"""The sizes of a log's errors, learned from its latest ranges."""

import math
from collections import deque
from zlib import crc32

import numpy as np

from mbrange.model.link import Array
from mbrange.model.recent import Recent
from mbrange.model.survey import Reading
from mbrange.positioning.errors.lasting import MOST_BIAS_M, anchor_error_m
from mbrange.positioning.errors.learning import learned
from mbrange.positioning.errors.range_errors import FIRST_STD_M, LEAST_STD_M, ErrorModel, Sizes
from mbrange.positioning.locate import WARNINGS

# Sizes are learned after the first count of ranges, then ever more seldom, and always from the last count of them.
FIRST, LATEST = 12, 800
# Ranges and error bars within this factor share their model.
STEP = 1.1
# With higher odds, a bad start could explain every later range as wrong, and would never be unlearned.
MOST_WRONG_ODDS = 1.0


class Learner:
    """Where each anchor stands `alone`, a lasting excess cannot show: it would only be the filter's own lag."""

    def __init__(self, first: Reading, alone: bool = False) -> None:
        self._alone = alone
        self.sizes = Sizes(FIRST_STD_M if math.isnan(first.std_m) else LEAST_STD_M)
        self._seen: deque[tuple[float, ...]] = deque(maxlen=LATEST)
        self._due, self.anchor_error_m = FIRST, 0.0
        self._models: Recent[tuple[int, int, bool], tuple[Array, float]] = Recent()

    def note(self, reading: Reading, excess_m: float, variance: float) -> None:
        """The excess is over a prediction made without the range, of this variance."""
        self._seen.append(
            (
                excess_m,
                variance,
                reading.std_m,
                reading.status in WARNINGS,
                reading.range_m,
                crc32(reading.anchor.encode()),
            )
        )
        self._due -= 1
        if not self._due:
            excesses_m, variances, std_m, warned, range_m, anchor = np.array(self._seen).T
            excesses_m -= self._alone * np.median(excesses_m)
            for _ in range(3):
                self.sizes = learned(self.sizes, excesses_m, variances, std_m, warned > 0, range_m)
            self.sizes = self.sizes._replace(wrong_odds=min(self.sizes.wrong_odds, MOST_WRONG_ODDS))
            # Radios that give no error bars are seldom calibrated.
            self.anchor_error_m = min(anchor_error_m(anchor, excesses_m), MOST_BIAS_M) * np.isnan(std_m).any()
            self._due = len(self._seen) // 2
            self._models.clear()

    def model(self, readings: list[Reading], loosened_m: Array | float = 0.0) -> ErrorModel:
        """For one point."""
        rows = [(each.std_m, each.status in WARNINGS, each.range_m) for each in readings]
        std_m, warned, range_m = np.array(rows).T[:, None]
        return ErrorModel.of(np.hypot(np.nan_to_num(std_m), loosened_m), warned > 0, range_m, self.sizes)

    def halves(self, reading: Reading) -> tuple[Array, float]:
        """The short and then the long halves of the model's parts, as heights and variances; and a sound variance."""
        std_m = 0.0 if math.isnan(reading.std_m) else reading.std_m
        steps = [round(math.log(max(abs(each), LEAST_STD_M), STEP)) for each in (std_m, reading.range_m)]
        if (key := (steps[0], steps[1], reading.status in WARNINGS)) not in self._models:
            model = self.model([reading._replace(std_m=STEP ** steps[0], range_m=STEP ** steps[1])])
            height = (model.share / (model.short_m + model.long_m)).ravel()
            halves = np.array([np.tile(height, 2), np.append(model.short_m, model.long_m) ** 2])
            self._models[key] = halves, float(1 / model.most_weight.item())
        return self._models[key]
