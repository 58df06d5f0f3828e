"""The options of the commands that read ranges, or take a bias out of them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from mbrange.cli.options.common import length, option
from mbrange.model.errors import UsageError

if TYPE_CHECKING:
    from mbrange.model.calibration import Calibration

CalibrationFile = Annotated[Path | None, option("Take out the antenna bias that calibrate found.", "FILE")]
BiasLength = Annotated[str | None, option("Take out this bias, as in 4.3cm.", "D")]
LogColumns = Annotated[str | None, option("Name the log's columns, as in range_mm=D,time_ms=Clock.", "PAIRS")]


def calibration_from(calibration: Path | None, bias: str | None) -> "Calibration | None":
    from mbrange.formats.results.calibration_file import read_calibration
    from mbrange.model.calibration import Bias, Calibration

    if calibration and bias:
        raise UsageError("give --calibration or --bias, not both")
    if (bias_m := length(bias)) is not None:
        return Calibration(Bias(bias_m))
    return read_calibration(calibration) if calibration else None
