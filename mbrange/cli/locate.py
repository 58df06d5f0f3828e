from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mbrange.cli.options.common import SOME_FAILED, Format, Kind, Output, option, with_options
from mbrange.cli.options.locating import locating_from

if TYPE_CHECKING:
    from mbrange.positioning.locating import Locating


@with_options("locating", locating_from)
def locate(
    ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="point,anchor,range_m; or - for stdin.")],
    anchors: Annotated[Path, option("Anchor positions: anchor,x_m,y_m and optionally z_m.", "CSV")],
    locating: "Locating",
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Turn ranges into positions, finding out which anchors are blocked."""
    from mbrange.formats.results.survey_tables import read_anchors, read_ranges, write_fixes
    from mbrange.formats.results.writing import refuse_overwrite

    refuse_overwrite(output, [ranges, anchors])
    fixes = locating(read_ranges(ranges), read_anchors(anchors))
    write_fixes(output, kind, fixes, locating.dimensions)
    if any(fix.position_m is None for fix in fixes):
        raise typer.Exit(SOME_FAILED)
