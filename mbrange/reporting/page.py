"""The report as one self-contained HTML page."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np

from mbrange.formats.results.writing import destination
from mbrange.model.errors import listed
from mbrange.model.moments import shown
from mbrange.model.statuses import MEANINGS
from mbrange.model.survey import Places
from mbrange.reporting.findings import ranked_by, rejections, rows_by_status, worst_rows
from mbrange.reporting.floor_plan import floor_svg
from mbrange.reporting.link_view import LinkView
from mbrange.reporting.pictures import error_panels, image_data, profile_panel
from mbrange.reporting.results import Results
from mbrange.reporting.statistics import Figures

WORST = 10
_FIGURES = (
    "Q95 is the 97.5th less the 2.5th percentile, and P95 is the plain 95th. Brackets hold 95% bootstrap intervals. "
    "Failed rows are counted, and are not in the figures."
)
_FLOOR = (
    "Dots are positions, with 95% ellipses, and orange ones have a warning. A red line leads to the true position, "
    "where that is known. The worst are named; hover over any dot for its name."
)
_PROFILES = (
    "Power against path length. The red line is the range that was chosen. Look for a peak ahead of it, or for "
    "echoes that crowd it."
)


def write_page(
    path: Path,
    results: list[Results],
    rows: list[Figures],
    anchors: Places | None,
    views: list[LinkView],
    summary: Sequence[str] = (),
) -> None:
    parts = [f"<p>{escape(line)}</p>" for line in summary]
    for kind in ("ranges", "positions"):
        if same := [each for each in results if each.kind == kind]:
            parts += [f"<h2>{kind.capitalize()}</h2>", _figures([row for row in rows if row["kind"] == kind])]
            parts += [_note(_FIGURES)] * any(len(each.errors_m) for each in same)
            parts += [_image(*image_data(panel)) for panel in error_panels(same)]
            parts += [part for each in same for part in _findings(each, anchors)]
        if kind == "ranges" and views:
            parts += ["<h3>Delay profiles</h3>", _note(_PROFILES)]
            parts += [_image(image_data(profile_panel(view, ""))[0], view.title, captioned=True) for view in views]
    frame = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    with destination(path) as stream:
        stream.write(frame.replace("<!-- body -->", "\n".join(parts)))


def _findings(results: Results, anchors: Places | None) -> list[str]:
    what, of = "link" if results.kind == "ranges" else "point", f"of {escape(results.name)}"
    parts, statuses, std_m = [], results.statuses, results.std_m
    if results.kind == "positions":
        parts += [f"<h3>Floor view {of}</h3>", _note(_FLOOR), floor_svg(results, anchors)]
    if worst := worst_rows(results, WORST):
        error_m = np.full(len(std_m), np.nan) if results.error_m is None else results.error_m
        cells = ([shown(results.keys[row]), _cm(error_m[row]), _cm(std_m[row]), statuses[row]] for row in worst)
        parts.append(f"<h3>The worst {what}s {of}, by {ranked_by(results)}</h3>")
        parts.append(_table([what, "error (cm)", "error bar (cm)", "status"], cells))
    if warned := rows_by_status(results):
        cells = (
            [word, str(len(own)), MEANINGS.get(word, ""), listed([shown(results.keys[row]) for row in own])]
            for word, own in warned.items()
        )
        parts.append(f"<h3>Warnings and failures {of}</h3>")
        parts.append(_table(["status", f"{what}s", "what it means", "where"], cells, "prose"))
    if counts := rejections(results):
        cells = ([name, str(bad), str(total), f"{bad / total:.0%}"] for name, (bad, total) in counts.items())
        parts += ["<h3>How often each anchor was rejected</h3>"]
        parts += [_note("An anchor that is often rejected is blocked, misplaced or badly calibrated.")]
        parts += [_table(["anchor", "rejected", "ranges", "share"], cells)]
    return parts


def _figures(rows: list[Figures]) -> str:
    """Lengths in centimetres, with each interval beside its figure."""
    every = dict.fromkeys(key for row in rows for key in row)
    names = [name for name in every if name != "kind" and not name.endswith(("_low_m", "_high_m"))]

    def cell(row: Figures, name: str) -> str:
        if (value := row.get(name)) is None or not name.endswith("_m"):
            return "" if value is None else str(value)
        low, high = (row.get(name[:-2] + end) for end in ("_low_m", "_high_m"))
        return _cm(value) + (f" [{_cm(low)}, {_cm(high)}]" if low is not None and high is not None else "")

    titles = [(name[:-2] + " (cm)" if name.endswith("_m") else name).replace("_", " ") for name in names]
    return _table(titles, ([cell(row, name) for name in names] for row in rows))


def _table(titles: list[str], rows: Iterable[list[str]], style: str = "numbers") -> str:
    head = "".join(f"<th>{escape(title)}</th>" for title in titles)
    body = "\n".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f'<div class="scroll"><table class="{style}">\n<tr>{head}</tr>\n{body}\n</table></div>'


def _image(data: str, title: str, captioned: bool = False) -> str:
    caption = f"<figcaption>{escape(title)}</figcaption>" * captioned
    return f'<figure>{caption}<img alt="{escape(title)}" src="{data}"></figure>'


def _note(text: str) -> str:
    return f'<p class="note">{text}</p>'


def _cm(length_m: float) -> str:
    return f"{100 * length_m:.1f}" if np.isfinite(length_m) else ""
