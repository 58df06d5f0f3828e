from pathlib import Path
from typing import Annotated

import typer

from mbrange.cli.options.common import SOME_FAILED, Format, Height, Kind, Output, ThreeD, dimensions, length, option


def locate(
    ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="point,anchor,range_m; or - for stdin.")],
    anchors: Annotated[Path, option("Anchor positions: anchor,x_m,y_m and optionally z_m.", "CSV")],
    height: Height = None,
    three_d: ThreeD = False,
    least_squares: Annotated[bool, option("Trust every range equally.", None, "--least-squares")] = False,
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Turn ranges into positions, finding out which anchors are blocked."""
    from mbrange.formats.results.survey_tables import read_anchors, read_ranges, write_fixes
    from mbrange.formats.results.writing import refuse_overwrite
    from mbrange.positioning.locate import locate as solve

    size, height_m = dimensions(three_d, height), length(height)
    refuse_overwrite(output, [ranges, anchors])
    fixes = solve(read_ranges(ranges), read_anchors(anchors), size, height_m, least_squares)
    write_fixes(output, kind, fixes, size)
    if any(fix.position_m is None for fix in fixes):
        raise typer.Exit(SOME_FAILED)
