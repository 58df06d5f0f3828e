from pathlib import Path
from typing import Annotated

import typer

from mbrange.cli.options.common import SOME_FAILED, Format, Kind, Output
from mbrange.cli.options.logs import BiasLength, CalibrationFile, LogColumns, calibration_from


def smooth(
    ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="point,anchor,range_m,time_s; or - for stdin.")],
    calibration: CalibrationFile = None,
    bias: BiasLength = None,
    columns: LogColumns = None,
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Smooth a moving node's range to an anchor over time."""
    from mbrange.campaign.logs import read_screened
    from mbrange.formats.results.survey_tables import write_smoothed
    from mbrange.formats.results.writing import refuse_overwrite
    from mbrange.positioning.tracks import smooth_ranges

    refuse_overwrite(output, [ranges, calibration])
    smoothed, speed_m_s = smooth_ranges(read_screened(ranges, columns, calibration_from(calibration, bias))[0])
    write_smoothed(output, kind, smoothed, speed_m_s)
    if not smoothed.usable.all():
        raise typer.Exit(SOME_FAILED)
