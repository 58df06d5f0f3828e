"""Rows in the order of time: each node's positions, or its ranges to each anchor."""

import numpy as np

from mbrange.model.link import Array
from mbrange.model.moments import nodes_of, numbered
from mbrange.reporting.figures.results import Results


def series_of(results: Results) -> dict[str, Array]:
    """The solved rows of each, by its name. Without times there are none."""
    moments = [moment for _, moment in results.keys]
    links = [(names[0], names[1] if len(names) > 1 else "") for names, _ in results.keys]
    time_s = times_s(results)
    series = numbered(zip(nodes_of(links, moments).tolist(), (anchor for _, anchor in links), strict=True))
    rows = np.lexsort((time_s, series))
    rows = rows[np.isfinite(time_s[rows]) & ~results.failed[rows]]
    found: dict[str, Array] = {}
    for own in np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1) if len(rows) else []:
        (point, anchor), tag = links[own[0]], moments[own[0]].tag
        recurs = point == links[own[-1]][0]
        found["/".join(filter(None, (tag or point * recurs, anchor)))] = own
    return found


def times_s(results: Results) -> Array:
    return np.array([moment.time_s for _, moment in results.keys], float)


def is_walk(results: Results) -> bool:
    return any(len(rows) > 2 for rows in series_of(results).values())
