from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from mbrange.cli.options.common import SOME_FAILED, Format, Kind, Output, with_options
from mbrange.cli.options.inputs import inputs_from

if TYPE_CHECKING:
    from mbrange.campaign.links.inputs import Inputs


@with_options("inputs", inputs_from)
def inspect(inputs: "Inputs", output: Output = None, kind: Kind = Format.csv) -> None:
    """Show what was understood, a row per link, without estimating."""
    from mbrange.campaign.links.advice import advised
    from mbrange.campaign.links.agreement import Agreement
    from mbrange.campaign.links.inventory import describe_link
    from mbrange.formats.results.records import LinkRecord
    from mbrange.formats.results.writing import refuse_overwrite, write_records

    refuse_overwrite(output, inputs.protected)
    statuses = set()

    def rows() -> Iterator[LinkRecord]:
        for row in map(describe_link, Agreement().checked(advised(inputs.links()))):
            statuses.add(row.status)
            yield row

    write_records(output, kind, rows())
    if statuses - {"ok"}:
        raise typer.Exit(SOME_FAILED)
