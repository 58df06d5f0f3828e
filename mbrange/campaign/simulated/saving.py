"""A simulated campaign saved as a folder, laid out like a measured one, or played as if it were being measured."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from mbrange.formats.live.tone_rows import END
from mbrange.formats.results.cfr_table import write_cfr_table
from mbrange.formats.results.writing import rounded, write_rows, writing
from mbrange.formats.simulated_files import NOTE, write_plain_hdf5, write_touchstone_folder
from mbrange.model.link import Link
from mbrange.simulation.campaigns import Campaign


def save_campaign(folder: Path, campaign: Campaign, kind: str) -> None:
    """Files are made beside the folder and moved in at the end, so that a failure leaves no half campaign."""
    scratch = folder.resolve().with_name(f".{folder.resolve().name}.{os.getpid()}.tmp")
    with writing(folder):
        scratch.mkdir(parents=True)
        try:
            _write(scratch, campaign, kind)
            folder.mkdir(exist_ok=True)
            for file in scratch.iterdir():
                shutil.move(file, folder / file.name)
        finally:
            shutil.rmtree(scratch)


def play_campaign(campaign: Campaign) -> None:
    """The table of tones on stdout, each link at its own time."""

    def paced() -> Iterator[Link]:
        start_s = time.monotonic()
        for link in campaign.links():
            time.sleep(max(start_s + (link.time_s or 0.0) - time.monotonic(), 0))
            yield link
            print(END, flush=True)

    write_cfr_table(None, "csv", paced())


def _write(folder: Path, campaign: Campaign, kind: str) -> None:
    if kind == "hdf5":
        write_plain_hdf5(folder / "cfr.h5", campaign.links(), len(campaign.truth))
    elif kind == "csv":
        write_cfr_table(folder / "cfr.csv", "csv", campaign.links())
    else:
        write_touchstone_folder(folder, campaign.links())
    truth = ((link.point, link.anchor, rounded(link.range_m, 7), int(link.los)) for link in campaign.truth)
    write_rows(folder / "truth_ranges.csv", "csv", ("point", "anchor", "range_m", "los"), truth)
    for file, key, places in (
        ("anchors.csv", "anchor", campaign.anchors),
        ("truth_positions.csv", "point", campaign.points),
    ):
        if places:
            rows = ((name, *place_m) for name, place_m in zip(places.name, places.position_m.tolist(), strict=True))
            write_rows(folder / file, "csv", (key, "x_m", "y_m", "z_m"), rows)
    (folder / "README.md").write_text(NOTE + "\n", encoding="utf-8")
