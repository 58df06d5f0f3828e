from collections.abc import Iterator
from typing import Any

import typer

from mbrange.cli.input_options import inputs_from
from mbrange.cli.options import SOME_FAILED, Format, Kind, Output, with_options


@with_options("inputs", inputs_from)
def inspect(inputs: Any, output: Output = None, kind: Kind = Format.csv) -> None:
    """Show what was understood, a row per link, without estimating."""
    from mbrange.campaign.advice import advised
    from mbrange.campaign.inventory import COLUMNS, describe_link
    from mbrange.formats.results.writing import Row, refuse_overwrite, write_rows

    refuse_overwrite(output, inputs.files)
    statuses = set()

    def rows() -> Iterator[Row]:
        for row in map(describe_link, advised(inputs.links())):
            statuses.add(row[-1])
            yield row

    write_rows(output, kind, COLUMNS, rows())
    if statuses - {"ok"}:
        raise typer.Exit(SOME_FAILED)
