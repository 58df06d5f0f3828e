"""What deserves a look: the worst rows, the warnings by kind, and the anchors that positions could not use."""

from collections import Counter

import numpy as np

from mbrange.reporting.figures.results import Results


def worst_rows(results: Results, count: int) -> list[int]:
    """By their errors, or without truth by their error bars. Rows that have neither are left out."""
    size_m = results.error_m if results.error_m is not None and len(results.errors_m) else results.std_m
    badness = np.nan_to_num(np.abs(size_m), nan=-1)
    return [row for row in np.argsort(-badness, kind="stable")[:count].tolist() if badness[row] >= 0]


def ranked_by(results: Results) -> str:
    return "error" if len(results.errors_m) else "error bar"


def rows_by_status(results: Results) -> dict[str, list[int]]:
    """The rows that are not `ok`, with the commonest word first."""
    found: dict[str, list[int]] = {}
    for row, word in enumerate(results.statuses):
        if word != "ok":
            found.setdefault(word, []).append(row)
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def rejections(results: Results) -> dict[str, tuple[int, int]]:
    """For each anchor, how many positions rejected its range, and how many had one. The most rejected come first."""
    columns = ("anchors_rejected", "anchors_used")
    if not all(column in results.table for column in columns):
        return {}
    rejected, used = (
        Counter(name for cell in results.table.texts(column) for name in cell.split(";") if name) for column in columns
    )
    offered = rejected + used
    order = sorted(offered, key=lambda name: (-rejected[name] / offered[name], name))
    return {name: (rejected[name], offered[name]) for name in order}
