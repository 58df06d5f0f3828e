from pathlib import Path
from typing import Annotated

import typer

from mbrange.cli.options.common import Anchors, Format, Height, Kind, Output, length, option
from mbrange.model.errors import UsageError

PICTURES = (".png", ".svg", ".pdf", ".html")


def report(
    files: Annotated[list[Path], typer.Argument(metavar="RESULTS...", help="Ranges or positions, or - for stdin.")],
    truth: Annotated[Path | None, option("True ranges or true positions.", "CSV")] = None,
    anchors: Anchors = None,
    height: Height = None,
    by: Annotated[str | None, option("Add a row per value of this column. Default: anchor.", "COLUMN")] = None,
    remove_bias: Annotated[bool, option("Take the median error out of ranges first.", None, "--remove-bias")] = False,
    plot: Annotated[Path | None, option("Draw to a .png, .svg, .pdf or .html file.", "FILE")] = None,
    cfr: Annotated[Path | None, option("The ranges' input, to draw one link's delay profile.", "FILE")] = None,
    link: Annotated[str | None, option("The link to draw. Default: the worst.", "POINT,ANCHOR")] = None,
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Error statistics and pictures, for one result file or several side by side."""
    from mbrange.formats.results.survey_tables import read_anchors, read_results
    from mbrange.formats.results.writing import refuse_overwrite, write_object, write_rows
    from mbrange.reporting.results import compare
    from mbrange.reporting.summary import as_object, as_table, summary_rows

    if plot and plot.suffix.lower() not in PICTURES:
        raise UsageError(f"--plot takes a file that ends in {', '.join(PICTURES)}")
    if (cfr and not plot) or (link and not cfr) or (remove_bias and not truth):
        raise UsageError("--link needs --cfr, --cfr needs --plot, and --remove-bias needs --truth")
    for target in (output, plot):
        refuse_overwrite(target, [*files, truth, anchors, cfr])
    tables = [read_results(file) for file in files]
    known, places = read_results(truth) if truth else None, read_anchors(anchors) if anchors else None
    results = [compare(table, known, places, length(height), remove_bias) for table in tables]
    rows = summary_rows(results, by)
    if plot:
        from mbrange.campaign.link_pictures import link_view
        from mbrange.reporting.pictures import panels_for, save

        save(plot, panels_for(results, places, link_view(results, cfr, link) if cfr else None), rows)
    if kind == Format.json:
        write_object(output, as_object(rows))
    else:
        write_rows(output, kind, *as_table(rows, brief=kind == Format.table))
