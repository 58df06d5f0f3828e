"""The commands, and how their faults and warnings reach the user."""

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

import mbrange
from mbrange.cli import bound, calibrate, estimate, ingest, inspect, locate, plan, report, simulate, smooth, survey
from mbrange.cli.run import run as run_all
from mbrange.model.errors import InputError, InputWarning, UsageError
from mbrange.model.recent import Recent

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_EXAMPLES: dict[Callable[..., None], str] = {
    run_all: "run campaign -o results",
    estimate.estimate: "estimate sweep.s2p --format table",
    calibrate.calibrate: "calibrate ranges.csv --truth truth.csv -o bias.json",
    locate.locate: "locate ranges.csv --anchors anchors.csv",
    smooth.smooth: "smooth ranges.csv -o smoothed.csv",
    survey.survey: "survey ranges.csv -o anchors.csv",
    report.report: "report ranges.csv --truth truth.csv --plot report.html",
    inspect.inspect: "inspect campaign --format table",
    ingest.ingest: "ingest campaign -o campaign.h5",
    plan.plan: "plan --spectrum wifi-5 --bandwidth 20MHz --count 3",
    bound.bound: "bound --delays 10ns,14ns --snr 20",
    simulate.simulate: "simulate -o trial --room 9m,7m,3m --spacing 1MHz",
}
for command, example in _EXAMPLES.items():
    app.command(help=f"{command.__doc__}\n\nExample: mbrange {example}")(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mbrange {mbrange.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Ranges and positions from multiband radio channel responses."""


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    shown: Recent[str, bool] = Recent()

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        if issubclass(category, InputWarning) and str(message) not in shown:
            shown[str(message)] = True
            _say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            return int(app(list(arguments), prog_name="mbrange", standalone_mode=False) or 0)
        except (InputError, UsageError) as error:
            _say(f"error: {error}")
            return 2 if isinstance(error, UsageError) else 1
        except SystemExit as stop:  # how typer passes on a closed pipe, which `| head` makes and is no fault
            if not isinstance(stop.__context__, BrokenPipeError):
                raise
            return 0
        except OSError as error:
            _say(f"error: {error.filename or 'output'}: {error.strerror or error}")
            return 1
        except MemoryError:
            _say("error: out of memory; split the input, or narrow it with --bands")
            return 1
        except Exception as error:
            # Typer's own usage errors. Their class has moved between its versions, but not their shape.
            if not hasattr(error, "format_message"):
                raise
            if message := error.format_message():
                _say(f"error: {message} See --help.")
            return 2


def _say(line: str) -> None:
    """One line, with anything unprintable from a damaged file kept away from the terminal."""
    print("".join(char if char.isprintable() else " " for char in line), file=sys.stderr)
