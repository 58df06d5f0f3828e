from pathlib import Path
from typing import Annotated

import typer

from mbrange.cli.options.common import SOME_FAILED, Format, Kind, Output


def smooth(
    ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="point,anchor,range_m,time_s; or - for stdin.")],
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Smooth a moving node's range to an anchor over time."""
    from mbrange.formats.results.survey_tables import read_ranges, write_smoothed
    from mbrange.formats.results.writing import refuse_overwrite
    from mbrange.positioning.tracks import smooth_ranges

    refuse_overwrite(output, [ranges])
    smoothed, speed_m_s = smooth_ranges(read_ranges(ranges))
    write_smoothed(output, kind, smoothed, speed_m_s)
    if not smoothed.usable.all():
        raise typer.Exit(SOME_FAILED)
