"""A whole campaign, from inputs to rows of ranges."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

import mbrange
from mbrange.campaign.links.advice import advised
from mbrange.campaign.links.agreement import Agreement
from mbrange.campaign.links.inputs import Inputs
from mbrange.campaign.links.ranging import Ranging, Record
from mbrange.campaign.running.progress import with_progress
from mbrange.campaign.running.workers import ordered_map
from mbrange.estimation.preparation.passband import too_wide
from mbrange.formats.live.showing import write_live
from mbrange.formats.results.records import RangeRecord
from mbrange.formats.results.writing import exclusively, write_records
from mbrange.model.bands import describe, described_plan, same_plan
from mbrange.model.batches import batches_of
from mbrange.model.calibration import Calibration
from mbrange.model.errors import LinkError, warn
from mbrange.model.link import BadLink, Link


@dataclass(frozen=True)
class Running:
    """How a long run is carried out. None of it changes a result."""

    jobs: int = 1
    scheduler: str | None = None
    resume: bool = False


def write_ranges(inputs: Inputs, work: Ranging, running: Running, output: Path | None, kind: str) -> int:
    """Write every link's rows, and return how many links failed."""
    failed = 0

    def counted(records: Iterable[Record]) -> Iterator[Record]:
        nonlocal failed
        for record in records:
            failed += record.range_m is None
            yield record

    with estimated(inputs, work, running, None if inputs.following else output) as records:
        write_rows_of_links(output, kind, counted(records), live=inputs.following is not None)
    return failed


def write_rows_of_links(output: Path | None, kind: str, records: Iterable[Record], live: bool = False) -> None:
    """The table has a `tag` column if its first link may have one."""
    first = next(rest := iter(records))

    def checked(record: Record) -> Record:
        if record.tag and first.tag is None:
            warn("the first input has no tags, so the table has no column for those of the others; give those first")
        return record

    (write_live if live else write_records)(
        output, kind, map(checked, chain([first], rest)), ["tag"] * (first.tag is None)
    )


@contextmanager
def estimated(inputs: Inputs, work: Ranging, running: Running, output: Path | None) -> Iterator[Iterator[Record]]:
    """The rows in input order. If `output` is a file, they are journalled beside it until the block ends well."""
    if re.fullmatch(r"s(\d+)_?\1", (inputs.options.trace or "").lower()) and not work.round_trip:
        warn(f"{inputs.options.trace} is a reflection, so the range is the way there and back; --round-trip halves it")
    inputs = as_read_for(inputs, work)

    def results(done: int) -> Iterator[list[Record]]:
        links = advised(_on_calibrated_bands(inputs.links(), work.calibration), work.settings)
        agreement = Agreement(work.settings.two_way)
        if inputs.following:
            return (work([link])[0] for link in agreement.checked(links))
        rows = ordered_map(work, batches_of(links), work.failed, running.jobs, running.scheduler, done, agreement.check)
        return with_progress(rows, inputs.count, done)

    if output is None or str(output) == "-" or (output.exists() and not output.is_file()):
        yield _checked((record for records in results(0) for record in records), work.calibration)
        return
    from mbrange.campaign.running.journal import Journal, fingerprint

    settings = (mbrange.__version__, work, replace(inputs, sources=[]), [source.names for source in inputs.sources])
    with exclusively(output), Journal(output, fingerprint(inputs.files, settings), running.resume) as journal:
        journal.record(results(journal.done))
        yield _checked((work.record(*row) for rows in journal.results() for row in rows), work.calibration)


def as_read_for(inputs: Inputs, work: Ranging) -> Inputs:
    """Readers must know when a lone response is the product of both sides, and when a reflection is wanted."""
    options = replace(inputs.options, multiplied=work.settings.two_way == "multiplied", echo=work.round_trip)
    return replace(inputs, options=options)


def _on_calibrated_bands(links: Iterable[Link | BadLink], calibration: Calibration | None) -> Iterator[Link | BadLink]:
    """An antenna's delay changes across gigahertz, so a wide sweep is cut to the part that was calibrated."""
    for link in links:
        bands = calibration.bands if calibration else ""
        if (
            bands
            and isinstance(link, Link)
            and link.cfr.size
            and np.ptp(link.frequency_hz)
            and too_wide(axis_hz := np.unique(link.frequency_hz))
        ):
            with suppress(LinkError):
                if not same_plan(bands, describe(axis_hz)):
                    link = link.take(described_plan(bands).select(link.frequency_hz))
                    warn(f"the calibration is for {bands} MHz, so only that is used; recalibrate to use whole sweeps")
        yield link


def _checked(records: Iterable[Record], calibration: Calibration | None) -> Iterator[Record]:
    checked = None
    for record in records:
        bands = record.bands_mhz if isinstance(record, RangeRecord) else None
        if calibration and calibration.bands and bands and bands != checked:
            checked = bands
            if not same_plan(calibration.bands, bands):
                warn(f"the calibration is for another band plan ({calibration.bands} MHz); recalibrate")
        if record.status == "uncalibrated":
            warn(f"the calibration lacks anchor {record.anchor}, so the common bias is used; calibrate it too")
        yield record
