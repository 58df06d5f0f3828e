"""Positions seen from above. The page gets them as SVG, so that the browser draws names and shows them on hover."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from mbrange.model.link import Array
from mbrange.model.moments import shown
from mbrange.model.survey import Places
from mbrange.reporting.drawing.marks import colour, ellipses, marked_rows
from mbrange.reporting.figures.results import Results
from mbrange.reporting.figures.series import series_of
from mbrange.reporting.page.markup import centimetres

# The picture is this wide and at most this high. Its margin holds the axes' numbers, at a phone's size too.
WIDTH, HEIGHT, MARGIN = 900, 700, 70


@dataclass(frozen=True)
class _Sheet:
    """From metres to the picture, whose y runs downwards."""

    middle_m: Array
    scale: float
    size: Array

    @staticmethod
    def around(places_m: Array) -> "_Sheet":
        span_m = 1.15 * np.ptp(places_m, axis=0).clip(0.1)
        scale = float(((np.array([WIDTH, HEIGHT]) - 2 * MARGIN) / span_m).min())
        height = max(round(span_m[1] * scale), WIDTH // 5) + 2 * MARGIN
        return _Sheet((places_m.min(0) + places_m.max(0)) / 2, scale, np.array([WIDTH, height]))

    def drawn(self, place_m: Array) -> Array:
        return ((place_m - self.middle_m) * [self.scale, -self.scale] + self.size / 2).round(1)

    def grid(self) -> Iterator[str]:
        reach_m, (right, bottom) = (self.size / 2 - MARGIN) / self.scale, self.size - MARGIN
        step_m = np.diff(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, 2 * reach_m[0]))[0]
        first, last = np.ceil((self.middle_m - reach_m) / step_m), np.floor((self.middle_m + reach_m) / step_m)
        for x_m in step_m * np.arange(first[0], last[0] + 1):
            x = self.drawn(np.array([x_m, 0]))[0]
            yield _grid_line(f"M{x},{MARGIN}V{bottom}", f'x="{x}" y="{bottom}" dy="1.2em" text-anchor="middle"', x_m)
        for y_m in step_m * np.arange(first[1], last[1] + 1):
            y = self.drawn(np.array([0, y_m]))[1]
            yield _grid_line(f"M{MARGIN},{y}H{right}", f'x="{MARGIN - 5}" y="{y}" dy=".3em" text-anchor="end"', y_m)


def floor_svg(results: Results, anchors: Places | None) -> str:
    found_m = results.value[:, :2]
    true_m = np.full_like(found_m, np.nan) if results.true_value is None else results.true_value[:, :2]
    every_m = np.vstack([found_m, true_m, *([anchors.position_m[:, :2]] if anchors else [])])
    sheet = _Sheet.around(every_m[np.isfinite(every_m.sum(1))])
    found, true, shapes = sheet.drawn(found_m), sheet.drawn(true_m), ellipses(results) * [sheet.scale, sheet.scale, -1]

    parts, node, statuses = list(sheet.grid()), np.zeros(len(found), int), results.statuses
    for number, rows in enumerate(series_of(results).values()):
        node[rows], points = number, " ".join(f"{x},{y}" for x, y in found[rows])
        parts.append(f'<polyline class="track" stroke="{colour(number)}" points="{points}"/>')
    for row in marked_rows(results):
        error = "" if results.error_m is None else centimetres(results.error_m[row])
        title = f"{shown(results.keys[row])}: {statuses[row]}" + (error and f", {error} cm off")
        style = f'fill="{colour(node[row])}"' + ' class="warned"' * (statuses[row] != "ok")
        parts.append(f"<g {style}><title>{escape(title)}</title>{_mark(found[row], true[row], shapes[row])}</g>")
    for name, (x, y) in zip(anchors.name, sheet.drawn(anchors.position_m[:, :2]), strict=True) if anchors else ():
        label = f'<text x="{x}" y="{y - 12}" text-anchor="middle">{escape(name)}</text>'
        parts.append(f'<path class="anchor" d="M{x},{y - 7}l7,12h-14z"/>{label}')
    box = f"0 {MARGIN // 2} {WIDTH} {sheet.size[1] - MARGIN * 3 // 4}"
    return f'<svg viewBox="{box}" role="img" aria-label="Floor plan">\n' + "\n".join(parts) + "\n</svg>"


def _grid_line(line: str, place: str, tick_m: float) -> str:
    return f'<path class="grid" d="{line}"/><text class="tick" {place}>{round(tick_m, 6):z.10g} m</text>'


def _mark(found: Array, true: Array, ellipse: Array) -> str:
    (x, y), (long, short, angle), parts = found, ellipse.round(1), []
    if np.isfinite(ellipse).all():
        parts.append(f'<ellipse rx="{long}" ry="{short}" transform="translate({x} {y}) rotate({angle + 0})"/>')
    if np.isfinite(true).all():
        parts.append(f'<path class="error" d="M{x},{y}L{true[0]},{true[1]}"/>')
    return "".join([*parts, f'<circle cx="{x}" cy="{y}" r="3"/>'])
