"""The same sweep, packed in the many ways in which people keep theirs."""

import gzip
import zipfile
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from openpyxl import Workbook
from scipy.io import savemat

from mbrange.formats.arrays import hdf5
from mbrange.formats.common import unpacking
from tests.scenes import paths, touchstone, write

HZ = 5e9 + 2e6 * np.arange(100)
LINK = paths(HZ, [20])
H = LINK.cfr[0]
MATRIX = np.column_stack([HZ, H.real, H.imag])
RIGHT = pytest.approx([5.996], abs=1e-3)


def sweep():
    return touchstone("scratch/a.s2p", LINK).read_text()


def zipped(name):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.s2p", sweep())


def sheet(name, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(name)


def in_hdf5(name, userblock_size=None, virtual=False, **how):
    with h5py.File(name, "w", userblock_size=userblock_size) as file:
        file["frequency_hz"] = HZ
        stored = file.create_dataset("raw" if virtual else "cfr", data=H, **how)
        if virtual:
            layout = h5py.VirtualLayout(H.shape, H.dtype)
            layout[:] = h5py.VirtualSource(".", stored.name, H.shape)
            file.create_virtual_dataset("cfr", layout)


WRITERS = {
    "a.s2p.gz": lambda name: write(name, gzip.compress(sweep().encode())),
    "a.zip": zipped,
    "a.xlsx": lambda name: sheet(name, [["freq_hz", "re", "im"], *MATRIX.tolist()]),
    "a.npy --columns freq_hz,re,im": lambda name: np.save(name, MATRIX),
    "a.mat --columns freq_hz,re,im": lambda name: savemat(name, {"data": MATRIX}),
    "a.npy --centre 5.1GHz --subcarrier-spacing 2MHz --tone-order centred": lambda name: np.save(name, H),
    "a.npz --trace S21": lambda name: np.savez(name, f=HZ, s=H[:, None, None] * [[0, 0], [1, 0]]),
    "v4.mat": lambda name: savemat(name, {"f": HZ, "h": H}, format="4"),
    "block.h5": lambda name: in_hdf5(name, userblock_size=8192),
    "virtual.h5": lambda name: in_hdf5(name, virtual=True),
    "zstd.h5": lambda name: in_hdf5(name, **hdf5plugin.Zstd()),
    "overlap.s2p": lambda name: touchstone(name, LINK.take(np.r_[:60, 50:100])),
    "appended.s2p": lambda name: write(name, sweep() * 3),
    "complex.s2p": lambda name: write(name, sweep().replace("R 50", "R (50+0j)")),
    "ports.s2p": lambda name: write(name, sweep().replace("R 50", "R 5.0e+01 75")),
}


@pytest.mark.parametrize("line", WRITERS)
def test_it_is_read(cli, line):
    WRITERS[line](line.split()[0])
    assert cli("estimate", line).column("range_m") == RIGHT


@pytest.mark.parametrize("name", ["a.s2p.gz", "a.zip"])
def test_unpacking_stays_within_its_limit(cli, monkeypatch, name):
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 1000)
    WRITERS[name](name)
    assert "limit" in cli("estimate", name, code=1).err


def test_a_spreadsheet_serves_as_truth(cli):
    write("r.csv", "point,anchor,range_m\n7,A,3.25\n")
    sheet("truth.xlsx", [["point", "anchor", "range_m"], [7, "A", 3]])
    assert cli("report r.csv --truth truth.xlsx").column("bias_m") == [0.25]


@pytest.mark.parametrize("kind", ["json", "jsonl"])
def test_our_own_json_feeds_the_next_command(cli, kind):
    touchstone("a.s2p", LINK)
    cli(f"ingest a.s2p --format {kind} -o tones.{kind}")
    cli(f"estimate tones.{kind} --format {kind} -o ranges.{kind}")
    assert cli(f"report ranges.{kind}").column("range_median_m") == RIGHT


def test_json_by_name_alone_is_still_csv(cli):
    assert "--format json" in cli("estimate", touchstone("a.s2p", LINK), "-o x.json").err
    assert Path("x.json").read_text().startswith("point,")


def test_results_and_notes_in_a_folder_are_passed_over(cli):
    touchstone("c/a.s2p", LINK)
    write("c/notes.txt", "Measured on 3 May with the door open.\n")
    cli("estimate c -o c/ranges.csv")
    cli("report c/ranges.csv --format json -o c/report.json")
    assert cli("estimate c").column("range_m") == RIGHT


def test_hdf5_chunked_by_column_is_read_once(cli, monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file["frequency_hz"] = HZ
        file.create_dataset("cfr", data=np.ones((6000, 100), "c8"), chunks=(6000, 1), compression="gzip")
    reads, read = [], hdf5._read
    monkeypatch.setattr(hdf5, "_read", lambda item, *more: reads.append(item.name) or read(item, *more))
    cli("ingest a.h5 -o b.h5")
    assert 1 <= reads.count("/cfr") <= 2


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("report:\n" + "  - [1, 2]: a, b\n" * 600, "YAML"),
        ('{"a": [' + "1.5, " * 200_000 + "1]}", "JSON"),
        (b"%PDF-1.7" + bytes(99), "PDF"),
        (b"\x80\x04" + bytes(99), "pickle"),
    ],
    ids=["yaml", "json", "pdf", "pickle"],
)
def test_an_unknown_file_is_named_in_a_short_refusal(cli, content, kind):
    said = cli("estimate", write("unknown", content), code=1).err
    assert kind in said and len(said) < 300
