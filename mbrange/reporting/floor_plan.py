"""Positions seen from above. The page gets them as SVG, so that the browser draws names and shows them on hover."""

from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from mbrange.model.link import Array
from mbrange.model.moments import nodes_of, shown
from mbrange.model.survey import Places
from mbrange.reporting.findings import worst_rows
from mbrange.reporting.results import Results

# An ellipse of this many standard deviations holds 95% of a 2-D Gaussian.
ELLIPSE_STDS = 2.448
# Of more positions than this, an even sample and the worst are marked. The track still passes through all.
MOST_MARKS = 1500
LABELLED = 3
WIDTH, HEIGHT, MARGIN = 900, 560, 50


def tracks_of(results: Results) -> list[Array]:
    """Each node's solved rows in the order of time. Without times there is no track."""
    moments = [moment for _, moment in results.keys]
    time_s = np.array([moment.time_s for moment in moments], float)
    node = nodes_of([(names[0], "") for names, _ in results.keys], moments)
    rows = np.lexsort((time_s, node))
    rows = rows[np.isfinite(time_s[rows]) & ~results.failed[rows]]
    return np.split(rows, np.flatnonzero(np.diff(node[rows])) + 1) if len(rows) else []


def marked_rows(results: Results) -> list[int]:
    solved = np.flatnonzero(~results.failed)
    return sorted({*solved[:: len(solved) // MOST_MARKS + 1].tolist(), *worst_rows(results, 50)})


def ellipses(results: Results) -> Array:
    """Per row, the two half-axes in metres and the first one's angle in degrees. NaN where the table lacks them."""
    names = ("x_std_m", "y_std_m", "xy_correlation")
    if not all(name in results.table for name in names):
        return np.full((len(results.keys), 3), np.nan)
    x_m, y_m, correlation = map(results.table.numbers, names)
    mean, lean = (x_m**2 + y_m**2) / 2, (x_m**2 - y_m**2) / 2 + 1j * correlation * x_m * y_m
    axes_m = ELLIPSE_STDS * np.sqrt(np.array([mean + np.abs(lean), mean - np.abs(lean)]).clip(0))
    return np.column_stack([*axes_m, np.degrees(np.angle(lean)) / 2])


def floor_svg(results: Results, anchors: Places | None) -> str:
    found_m = results.value[:, :2]
    true_m = np.full_like(found_m, np.nan) if results.true_value is None else results.true_value[:, :2]
    every_m = np.vstack([found_m, true_m, *([anchors.position_m[:, :2]] if anchors else [])])
    if not len(every_m := every_m[np.isfinite(every_m.sum(1))]):
        return ""
    room = np.array([WIDTH, HEIGHT]) / 2 - MARGIN
    middle_m, scale = (every_m.min(0) + every_m.max(0)) / 2, 1.8 * (room / np.ptp(every_m, axis=0).clip(0.1)).min()

    def drawn(place_m: Array) -> Array:
        return ((place_m - middle_m) * [scale, -scale] + [WIDTH / 2, HEIGHT / 2]).round(1)

    parts = []
    for axis, (low_m, high_m) in enumerate(zip(middle_m - room / scale, middle_m + room / scale, strict=True)):
        for tick_m in (
            each for each in MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low_m, high_m) if low_m <= each <= high_m
        ):
            parts.append(_grid_line(axis, drawn(np.full(2, tick_m))[axis], f"{round(tick_m, 6) + 0:.10g} m"))
    found, true, shapes = drawn(found_m), drawn(true_m), ellipses(results) * [scale, scale, -1]
    for rows in tracks_of(results):
        parts.append(f'<polyline class="track" points="{" ".join(f"{x},{y}" for x, y in found[rows])}"/>')
    statuses, labelled = results.statuses, worst_rows(results, LABELLED)
    for row in marked_rows(results):
        error = (
            ""
            if results.error_m is None or np.isnan(results.error_m[row])
            else f", {100 * results.error_m[row]:.1f} cm off"
        )
        title = f"{shown(results.keys[row])}: {statuses[row]}{error}"
        label = shown(results.keys[row]) if row in labelled else ""
        parts.append(_mark(found[row], true[row], shapes[row], title, label, statuses[row] == "ok"))
    for name, place_m in zip(anchors.name, anchors.position_m, strict=True) if anchors else ():
        x, y = drawn(place_m[:2])
        parts.append(
            f'<path class="anchor" d="M{x},{y - 7}l7,12h-14z"/><text x="{x + 9}" y="{y}">{escape(name)}</text>'
        )
    return f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="Floor view">\n' + "\n".join(parts) + "\n</svg>"


def _grid_line(axis: int, at: float, label: str) -> str:
    if axis == 0:
        line, text = f"M{at},{MARGIN}V{HEIGHT - MARGIN}", f'x="{at}" y="{HEIGHT - MARGIN + 18}" text-anchor="middle"'
    else:
        line, text = f"M{MARGIN},{at}H{WIDTH - MARGIN}", f'x="{MARGIN - 5}" y="{at + 4}" text-anchor="end"'
    return f'<path class="grid" d="{line}"/><text class="tick" {text}>{label}</text>'


def _mark(found: Array, true: Array, ellipse: Array, title: str, label: str, ok: bool) -> str:
    (x, y), (long, short, angle), parts = found, ellipse.round(1), [f"<title>{escape(title)}</title>"]
    if np.isfinite(ellipse).all():
        parts.append(f'<ellipse rx="{long}" ry="{short}" transform="translate({x} {y}) rotate({angle})"/>')
    if np.isfinite(true).all():
        parts.append(f'<path class="error" d="M{x},{y}L{true[0]},{true[1]}m-4,0h8m-4,-4v8"/>')
    parts.append(f'<circle cx="{x}" cy="{y}" r="3"/>')
    if label:
        parts.append(f'<text x="{x + 7}" y="{y - 7}">{escape(label)}</text>')
    return f'<g class="{"ok" if ok else "warned"}">{"".join(parts)}</g>'
