from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mbrange.cli.input_options import inputs_from
from mbrange.cli.options import SOME_FAILED, Format, Kind, Output, length, option, with_options
from mbrange.model.errors import UsageError

if TYPE_CHECKING:
    from mbrange.campaign.inputs import Inputs
    from mbrange.estimation.result import Settings

part = partial(option, panel="Parts of MBWDE, for study")
running = partial(option, panel="Long runs")


def settings_from(
    method: Annotated[
        str, option("mbwde, mbde, mr, music, mi-music, esprit, cs-l1, dml, sml or ifft.", "NAME")
    ] = "mbwde",
    paths: Annotated[int | None, option("The number of paths. Default: estimated.", "K")] = None,
    no_refine: Annotated[bool, option("The paper's Algorithm 1 alone.", None, "--no-refine")] = False,
    two_way: Annotated[str, option("For two-way data: auto, product or root.", "HOW")] = "auto",
    no_forward_backward: Annotated[
        bool, part("Skip forward-backward averaging.", None, "--no-forward-backward")
    ] = False,
    no_noise_reduction: Annotated[bool, part("Skip noise reduction.", None, "--no-noise-reduction")] = False,
    hankel_rows: Annotated[int | None, part("The paper's P.", "P")] = None,
    weight: Annotated[str, part("optimal, or printed as in the paper.", "NAME")] = "optimal",
    start: Annotated[str, part("sparse, or mr as in the paper.", "NAME")] = "sparse",
    iterations: Annotated[int, part("The limit on Levenberg-Marquardt steps.", "N")] = 20,
) -> "Settings":
    from mbrange.estimation.methods import method_named
    from mbrange.estimation.result import Settings

    method_named(method)
    return Settings(
        method=method,
        paths=paths,
        refine=not no_refine,
        two_way=two_way,
        forward_backward=not no_forward_backward,
        noise_reduction=not no_noise_reduction,
        hankel_rows=hankel_rows,
        weight=weight,
        start=start,
        iterations=iterations,
    )


@with_options("inputs", inputs_from)
@with_options("settings", settings_from)
def estimate(
    inputs: "Inputs",
    settings: "Settings",
    calibration: Annotated[Path | None, option("Take out the bias that calibrate found.", "FILE")] = None,
    bias: Annotated[str | None, option("Take out this bias, as in 4.3cm.", "D")] = None,
    all_paths: Annotated[bool, option("A row for every path, with its power.", None, "--all-paths")] = False,
    jobs: Annotated[int | None, running("Worker processes. Default: the cores available.", "N", min=1)] = None,
    scheduler: Annotated[str | None, running("Run on this Dask cluster.", "ADDRESS")] = None,
    resume: Annotated[bool, running("Finish an interrupted run to the same -o FILE.", None, "--resume")] = False,
    output: Output = None,
    kind: Kind = Format.csv,
) -> None:
    """Estimate the range of every link."""
    from mbrange.campaign.ranging import Ranging, run_campaign
    from mbrange.campaign.workers import available_cores
    from mbrange.formats.results.calibration_file import read_calibration
    from mbrange.formats.results.writing import refuse_overwrite
    from mbrange.model.calibration import Bias, Calibration

    if calibration and bias:
        raise UsageError("give --calibration or --bias, not both")
    if resume and (output is None or "-" in (*inputs.files, str(output))):
        raise UsageError("--resume needs -o FILE, and inputs that are files")
    refuse_overwrite(output, [*inputs.files, calibration])
    applied = read_calibration(calibration) if calibration else None
    if (bias_m := length(bias)) is not None:
        applied = Calibration(Bias(bias_m))
    work = Ranging(settings, applied, all_paths)
    if run_campaign(inputs, work, output, kind, jobs or available_cores(), scheduler, resume):
        raise typer.Exit(SOME_FAILED)
