"""For report --cfr: find the link behind a row of ranges, on the bands that the row names."""

from pathlib import Path

import numpy as np

from mbrange.campaign.inputs import Inputs
from mbrange.formats.results.survey_tables import ranges_of
from mbrange.formats.sources import find_sources
from mbrange.model.bands import described_plan
from mbrange.model.errors import InputError, UsageError
from mbrange.model.link import Link
from mbrange.reporting.link_view import LinkView, view_of
from mbrange.reporting.results import Results


def link_view(files: list[Results], cfr: Path, name: str | None) -> LinkView:
    results = next((each for each in files if each.kind == "ranges"), None)
    if results is None:
        raise UsageError("--cfr needs a file of ranges")
    ranges = ranges_of(results.table)
    names = [",".join(link) for link in ranges.links]
    if name is not None and name not in names:
        raise InputError(f"{results.name}: it has no link {name}; write --link as {names[0]}")
    badness = np.abs(ranges.std_m if results.error_m is None else results.error_m)
    row = names.index(name) if name else int(np.nan_to_num(badness, nan=-1).argmax())

    plan = described_plan(ranges.bands[row]) if ranges.bands[row] else None
    for link in Inputs(find_sources([cfr], None, None), plan=plan).links():
        if isinstance(link, Link) and (link.point, link.anchor) == ranges.links[row]:
            true_m = np.nan if results.true_value is None else results.true_value[row] + ranges.bias_m[row]
            return view_of(link, float(true_m) if np.isfinite(true_m) else None)
    raise InputError(f"{cfr}: it has no link {names[row]}; give the file that the ranges came from")
