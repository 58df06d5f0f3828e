from pathlib import Path
from typing import Annotated

import typer

from mbrange.cli.options.common import Anchors, Height, Output, ThreeD, dimensions, length, option
from mbrange.model.errors import UsageError, warn_of_unused


def calibrate(
    ranges: Annotated[Path, typer.Argument(metavar="RANGES", help="What estimate wrote, or - for stdin.")],
    truth: Annotated[Path | None, option("True ranges, or true positions with --anchors.", "CSV")] = None,
    anchors: Anchors = None,
    per_anchor: Annotated[bool, option("A bias for each anchor.", None, "--per-anchor")] = False,
    height: Height = None,
    three_d: ThreeD = False,
    output: Output = None,
) -> None:
    """Find the antenna bias: from the truth, or without it from the anchors' geometry."""
    from mbrange.formats.results.calibration_file import write_calibration
    from mbrange.formats.results.survey_tables import read_anchors, read_ranges, read_results, truth_of
    from mbrange.formats.results.writing import refuse_overwrite
    from mbrange.model.survey import Ranges, true_ranges
    from mbrange.positioning.bias import calibrate as from_truth
    from mbrange.positioning.self_calibration import self_calibrate

    if truth is None and anchors is None:
        raise UsageError("give --truth, or --anchors to calibrate without truth")
    size, height_m = dimensions(three_d, height), length(height)
    refuse_overwrite(output, [ranges, truth, anchors])
    measured, places = read_ranges(ranges), read_anchors(anchors) if anchors else None
    if truth:
        known = truth_of(read_results(truth))
        warn_of_unused("with --truth", _3d=three_d)
        if isinstance(known, Ranges):
            warn_of_unused("to true ranges", anchors=anchors, height=height)
        found = from_truth(measured, true_ranges(measured, known, places, height_m), per_anchor)
    else:
        assert places
        found = self_calibrate(measured, places, per_anchor, size, height_m)
    write_calibration(output, found)
