"""A whole campaign, from inputs to rows of ranges."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

import mbrange
from mbrange.campaign.advice import advised
from mbrange.campaign.inputs import Inputs
from mbrange.campaign.journal import Journal, fingerprint
from mbrange.campaign.progress import with_progress
from mbrange.campaign.workers import ordered_map
from mbrange.estimation.estimator import all_paths, estimate
from mbrange.estimation.preparation.cleaning import usable
from mbrange.estimation.result import Settings
from mbrange.formats.results.records import PathRecord, RangeRecord
from mbrange.formats.results.writing import rounded, significant, write_records
from mbrange.model.bands import describe, same_plan
from mbrange.model.calibration import Bias, Calibration
from mbrange.model.errors import LinkError, warn
from mbrange.model.link import BadLink, Link
from mbrange.model.units import SPEED_OF_LIGHT

Record = RangeRecord | PathRecord


@dataclass(frozen=True)
class Ranging:
    """The work for one link. It travels to the workers, so it holds only settings."""

    settings: Settings
    calibration: Calibration | None = None
    every_path: bool = False

    @property
    def record(self) -> type[Record]:
        return PathRecord if self.every_path else RangeRecord

    def __call__(self, link: Link | BadLink) -> list[Record]:
        if isinstance(link, BadLink):
            return self.failed(link, link.status)
        try:
            with np.errstate(all="ignore"):  # a fit that overflows ends as a failed row, not as noise on stderr
                return self._paths(link) if self.every_path else self._range(link)
        except LinkError as error:
            return self.failed(link, error.status)

    def failed(self, link: Link | BadLink, status: str = "worker-died") -> list[Record]:
        return [self.record(link.point, link.anchor, status=status)]

    def _bias(self, anchor: str) -> Bias:
        return self.calibration.anchors.get(anchor, self.calibration.common) if self.calibration else Bias(0.0)

    def _range(self, link: Link) -> list[Record]:
        link = usable(link)
        found, bias = estimate(link, self.settings), self._bias(link.anchor)
        range_m = found.range_m - bias.bias_m
        unknown = self.calibration and self.calibration.anchors and link.anchor not in self.calibration.anchors
        return [
            RangeRecord(
                link.point,
                link.anchor,
                rounded(range_m, 7),
                significant(max(np.hypot(found.range_std_m, bias.bias_std_m), 1e-7), 3),
                rounded(range_m / SPEED_OF_LIGHT * 1e9, 7),
                found.paths,
                rounded(found.snr_db, 1),
                "uncalibrated" if unknown and found.status == "ok" else found.status,
                rounded(bias.bias_m) if self.calibration else None,
                describe(link.frequency_hz),
            )
        ]

    def _paths(self, link: Link) -> list[Record]:
        paths = all_paths(link, self.settings)
        range_m = paths.delay_s * SPEED_OF_LIGHT - self._bias(link.anchor).bias_m
        return [
            PathRecord(
                link.point,
                link.anchor,
                number,
                rounded(each_m, 7),
                rounded(each_m / SPEED_OF_LIGHT * 1e9, 7),
                rounded(power_db, 2),
                "ok",
            )
            for number, (each_m, power_db) in enumerate(zip(range_m, 10 * np.log10(paths.power), strict=True), 1)
        ]


def run_campaign(
    inputs: Inputs, work: Ranging, output: Path | None, kind: str, jobs: int, scheduler: str | None, resume: bool
) -> int:
    """Write every link's rows, and return how many links failed."""
    journal = None
    if output and str(output) != "-" and (output.is_file() or not output.exists()):
        settings = (
            mbrange.__version__,
            work,
            inputs.options,
            inputs.plan,
            inputs.spacing_hz,
            inputs.conjugate,
            inputs.reference_range_m,
            [source.names for source in inputs.sources],
        )
        journal = Journal(output, fingerprint(inputs.files, settings), resume)
    done = journal.done if journal else 0
    links = islice(advised(inputs.links()), done, None)
    results: Iterable[list[Record]] = with_progress(
        ordered_map(work, links, work.failed, jobs, scheduler), inputs.count, done
    )
    if journal:
        journal.record(results)
        results = ([work.record(*row) for row in rows] for rows in journal.results())

    failed = 0

    def rows() -> Iterator[Record]:
        nonlocal failed
        checked = None
        for link_rows in results:
            first = link_rows[0]
            failed += first.range_m is None
            if (
                work.calibration
                and work.calibration.bands
                and isinstance(first, RangeRecord)
                and first.bands_mhz
                and first.bands_mhz != checked
            ):
                checked = first.bands_mhz
                if not same_plan(work.calibration.bands, checked):
                    warn(f"the calibration is for another band plan ({work.calibration.bands} MHz); recalibrate")
            if first.status == "uncalibrated":
                warn(f"the calibration lacks anchor {first.anchor}, so the common bias is used for it")
            yield from link_rows

    write_records(output, kind, rows())
    if journal:
        journal.path.unlink()
    return failed
