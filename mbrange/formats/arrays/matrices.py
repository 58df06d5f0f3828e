"""A matrix that is really a table, with a row for each tone, read as one once --columns has named its columns."""

from collections.abc import Callable, Iterator

from mbrange.formats.arrays.array_choice import contents
from mbrange.formats.arrays.entries import Container
from mbrange.formats.common.options import ReadOptions
from mbrange.model.errors import InputError

# A lone real matrix with no more columns than this is taken for a table.
NARROW = 16


def matrix_lines(held: Container, options: ReadOptions) -> Callable[[], Iterator[str]] | None:
    """What gives the table's lines, if the file holds such a matrix."""
    numeric = [each for each in held.entries.values() if each.kind in ("real", "complex")]
    matrices = [each for each in numeric if len(each.shape) == 2 and options.dataset in (None, each.name)]
    if not options.columns:
        if len(numeric) == len(matrices) == 1 and numeric[0].kind == "real" and 1 < min(numeric[0].shape) <= NARROW:
            raise InputError(
                f"it holds a real matrix {numeric[0].shape}; name its columns, as in --columns freq_hz,re,im"
            )
        return None
    fitting = [each for each in matrices if len(options.columns) in each.shape and min(each.shape) > 1]
    if len(fitting) > 1:
        raise InputError(f"several matrices fit --columns: {contents(held.entries)}. Name one with --dataset")
    if not fitting:
        return None
    options.applied("dataset")
    values = fitting[0].whole()
    rows = values if values.shape[1] == len(options.columns) else values.T
    return lambda: (",".join(str(cell if cell.imag else cell.real) for cell in row.tolist()) + "\n" for row in rows)
