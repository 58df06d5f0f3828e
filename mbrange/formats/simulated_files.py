"""Writing simulated links in the formats that instruments and other tools use."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mbrange.formats.arrays.hdf5 import created
from mbrange.formats.results.writing import destination, replacing, write_rows
from mbrange.model.link import Link

NOTE = "Simulated by mbrange, not measured."


def write_plain_hdf5(path: Path, links: Iterable[Link], count: int) -> None:
    import h5py

    with replacing(path) as temporary, created(temporary) as (file, check_written):
        file.attrs["description"] = NOTE
        names, times_s = [], []
        for index, link in enumerate(links):
            datasets = ["cfr"] if len(link.sides) == 1 else ["cfr_initiator", "cfr_reflector"]
            if index == 0:
                file["frequency_hz"] = link.frequency_hz
            for name, side in zip(datasets, link.sides, strict=True):
                file.require_dataset(name, (count, *side.shape), np.complex64)[index] = side
            for name, values in link.timing.items():
                file.require_dataset(name, (count, len(values)), float)[index] = values
            names.append((link.point, link.anchor))
            times_s += [] if link.time_s is None else [link.time_s]
            check_written()
        file["point"], file["anchor"] = np.array(names, h5py.string_dtype()).T
        if times_s:
            file["time_s"] = times_s


def write_touchstone_folder(folder: Path, links: Iterable[Link]) -> None:
    """A file per snapshot, and a manifest."""
    manifest = []
    for link in links:
        for snapshot, cfr in enumerate(link.cfr):
            name = f"{link.point}_{link.anchor}_{snapshot}.s2p"
            with destination(folder / name) as stream:
                stream.write(f"! {NOTE}\n# Hz S RI R 50\n")
                for frequency_hz, value in zip(link.frequency_hz, cfr, strict=True):
                    pair = f"{value.real:.7g} {value.imag:.7g}"
                    stream.write(f"{frequency_hz:.13g} 0 0 {pair} {pair} 0 0\n")
            manifest.append((name, link.point, link.anchor))
    write_rows(folder / "manifest.csv", "csv", ("file", "point", "anchor"), manifest)
