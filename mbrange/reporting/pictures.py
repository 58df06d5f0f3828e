"""Panels together: in one image, or in one self-contained HTML page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mbrange.formats.results.writing import destination, replacing
from mbrange.model.errors import InputError
from mbrange.model.survey import Places
from mbrange.reporting import panels
from mbrange.reporting.link_view import LinkView
from mbrange.reporting.results import Results
from mbrange.reporting.statistics import Figures

Panel = Callable[[Axes], None]

PANEL_INCHES = (6.0, 4.2)
# A histogram of fewer errors shows nothing.
HISTOGRAM_ROWS = 5

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>mbrange report</title>
<style>
body {{ font: 15px/1.4 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; color: #222 }}
.scroll {{ overflow-x: auto; margin-bottom: 1.5rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #ddd }}
td {{ white-space: nowrap }}
th:first-child, td:first-child {{ text-align: left }}
img {{ width: 36rem; max-width: 100% }}
</style>
<h1>mbrange report</h1>
<p>Q95 is the 97.5th less the 2.5th percentile; P95 is the plain 95th. Brackets hold 95% bootstrap intervals.
Failed rows are counted, and are not in the figures.</p>
{tables}
{images}
</html>
"""


def panels_for(files: list[Results], anchors: Places | None, view: LinkView | None) -> list[Panel]:
    found: list[Panel] = []
    for kind in ("ranges", "positions"):
        same = [results for results in files if results.kind == kind]
        if scored := [results for results in same if len(results.errors_m)]:
            found.append(partial(panels.error_cdf, files=scored))
        if kind == "ranges":
            found += [partial(panels.histogram, results=each) for each in same if len(each.errors_m) >= HISTOGRAM_ROWS]
        else:
            found += [partial(panels.floor, results=each, anchors=anchors) for each in same]
    return found + ([partial(panels.delay_profile, view=view)] if view else [])


def save(path: Path, drawings: list[Panel], rows: list[Figures]) -> None:
    """The suffix picks the format."""
    with _style():
        if path.suffix.lower() == ".html":
            images = "\n".join(_image(drawing) for drawing in drawings)
            tables = "\n".join(_table([row for row in rows if row["kind"] == kind]) for kind in ("ranges", "positions"))
            with destination(path) as stream:
                stream.write(_PAGE.format(tables=tables, images=images))
        elif not drawings:
            raise InputError("there is nothing to draw: ranges need --truth or --cfr")
        else:
            with replacing(path) as temporary:
                _figure(drawings).savefig(temporary, format=path.suffix[1:].lower(), dpi=130)


@contextmanager
def _style() -> Iterator[None]:
    """Names are the user's, so `$` is not mathematics and a glyph that the font lacks is no fault."""
    settings = {
        "text.parse_math": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "font.size": 9.5,
        "legend.fontsize": 8.5,
    }
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcParams.update(settings)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        yield


def _figure(drawings: list[Panel]) -> Figure:
    across = min(len(drawings), 2 if len(drawings) <= 4 else 3)
    down = -(-len(drawings) // across)
    figure = Figure((PANEL_INCHES[0] * across, PANEL_INCHES[1] * down), layout="constrained")
    for place, draw in enumerate(drawings, 1):
        draw(figure.add_subplot(down, across, place))
    return figure


def _image(drawing: Panel) -> str:
    figure, buffer = _figure([drawing]), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=160)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(figure.axes[0].get_title())}" src="data:image/png;base64,{encoded}">'


def _table(rows: list[Figures]) -> str:
    """Lengths in centimetres, with each interval beside its figure."""
    if not rows:
        return ""
    names = [
        name
        for name in dict.fromkeys(key for row in rows for key in row)
        if name != "kind" and not name.endswith(("_low_m", "_high_m"))
    ]

    def cell(row: Figures, name: str) -> str:
        if (value := row.get(name)) is None or not name.endswith("_m"):
            return escape("" if value is None else str(value))
        low, high = (row.get(name[:-2] + end) for end in ("_low_m", "_high_m"))
        return f"{100 * value:.1f}" + (
            f" [{100 * low:.1f}, {100 * high:.1f}]" if low is not None and high is not None else ""
        )

    titles = ((name[:-2] + " (cm)" if name.endswith("_m") else name).replace("_", " ") for name in names)
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = "\n".join("<tr>" + "".join(f"<td>{cell(row, name)}</td>" for name in names) + "</tr>" for row in rows)
    return (
        f'<h2>{rows[0]["kind"].capitalize()}</h2>\n<div class="scroll"><table>\n<tr>{head}</tr>\n{body}\n</table></div>'
    )
