from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mbrange.cli.options.common import SOME_FAILED, Format, Kind, Output, with_options
from mbrange.cli.options.live import following_from
from mbrange.cli.options.logs import BiasLength, CalibrationFile, LogColumns, calibration_from

if TYPE_CHECKING:
    from mbrange.formats.live.feed import Following


@with_options("following", following_from)
def smooth(
    ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="point,anchor,range_m,time_s; or - for stdin.")],
    following: "Following | None",
    calibration: CalibrationFile = None,
    bias: BiasLength = None,
    columns: LogColumns = None,
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Smooth a moving node's range to an anchor over time."""
    from mbrange.campaign.logs.reading import read_screened
    from mbrange.formats.results.survey_tables import write_smoothed
    from mbrange.formats.results.writing import refuse_overwrite
    from mbrange.positioning.tracks import smooth_ranges

    refuse_overwrite(output, [ranges, calibration])
    applied = calibration_from(calibration, bias)
    if following:
        from mbrange.campaign.logs.following import LiveLog

        raise typer.Exit(
            SOME_FAILED if LiveLog(ranges, columns, applied, following).write_smoothed(output, kind) else 0
        )
    smoothed, speed_m_s = smooth_ranges(read_screened(ranges, columns, applied)[0])
    write_smoothed(output, kind, smoothed, speed_m_s)
    if not smoothed.usable.all():
        raise typer.Exit(SOME_FAILED)
