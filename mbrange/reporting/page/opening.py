"""The top of the page: a few headline figures, and the picture that answers the question."""

from collections.abc import Iterator

import numpy as np

from mbrange.model.survey import Places
from mbrange.reporting.drawing.link_view import LinkView
from mbrange.reporting.drawing.pictures import image_data, link_panel, profile_panel, walk_panels
from mbrange.reporting.figures.results import Results
from mbrange.reporting.figures.series import is_walk, series_of, times_s
from mbrange.reporting.page import markup
from mbrange.reporting.page.floor_plan import floor_svg

PROFILE_NOTE = (
    "Power against path length. The red line is the range that was chosen. Look for a peak ahead of it, or for "
    "echoes that crowd it."
)


def headline(results: Results) -> str:
    return markup.tiles(_figures(results))


def _figures(results: Results) -> Iterator[tuple[str, str]]:
    error_m, std_m = np.abs(results.errors_m), results.std_m[~results.failed]
    std_m, count = std_m[np.isfinite(std_m)], len(results.keys)
    if count == 1:
        if not results.failed[0]:
            value = ", ".join(markup.fixed(each, 3) for each in np.atleast_1d(results.value[0]))
            yield f"{value} m", results.kind[:-1] + " before calibration" * _is_raw(results)
        yield from ((_length(max(each, 0.001)), "error bar") for each in std_m)
        yield from ((_length(each), "off the truth") for each in error_m)
        yield results.statuses[0], "status"
        return
    yield f"{count:,}", f"{results.kind}, {results.statuses.count('ok') * 100 // count}% ok"
    if results.kind == "ranges" and not results.failed.all():
        low_m, high_m = np.nanmin(results.value), np.nanmax(results.value)
        yield (
            f"{markup.fixed(low_m, 2)} to {markup.fixed(high_m, 2)} m",
            "range" + " before calibration" * _is_raw(results),
        )
    if len(error_m):
        yield _length(np.median(error_m)), "median error"
        yield _length(np.percentile(error_m, 95)), "holds 95% of the errors"
    elif len(std_m):
        yield _length(np.median(std_m)), "median error bar"
    if is_walk(results):
        yield f"{np.nanmax(times_s(results)) - np.nanmin(times_s(results)):,.1f} s", "from first to last"


def _is_raw(results: Results) -> bool:
    return results.kind == "ranges" and results.bias_removed != "calibration"


def _length(length_m: float) -> str:
    return f"{length_m:.2f} m" if length_m >= 1 else f"{markup.centimetres(length_m)} cm"


def answer(results: Results, anchors: Places | None, views: list[LinkView], smoothed: Results | None) -> list[str]:
    """The floor plan for positions, range and speed for a walk, the delay profile for one link, or else each range."""
    if results.failed.all():
        return []
    if results.kind == "positions":
        truth = " A red line leads to the true position." * (results.true_value is not None)
        told = f"Positions in metres, with 95% ellipses. Orange dots have a warning.{truth} Hover for the names."
        return [floor_svg(results, anchors), markup.legend(list(series_of(results))), markup.note(told)]
    if is_walk(results):
        pictures = [markup.image(*image_data(panel)) for panel in walk_panels(results, smoothed, named=False)]
        told = "A cross has a warning." + " The line is the smoothed walk." * bool(smoothed)
        told += " The dotted line is the truth." * (results.true_value is not None)
        return [*pictures, markup.legend(list(series_of(results))), markup.note(told)]
    if len(results.keys) == 1:
        return [part for view in views for part in (profile(view), markup.note(PROFILE_NOTE))]
    return [markup.image(*image_data(link_panel(results)))]


def profile(view: LinkView) -> str:
    return markup.image(image_data(profile_panel(view, ""))[0], view.title, captioned=True)
