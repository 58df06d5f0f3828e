import io
import os
import struct
import zipfile
import zlib

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import mbrange
from tests.scenes import WIDE, paths, touchstone, write

LINK = paths(WIDE, [5 / 0.299792458], snr_db=30)
FIVE = pytest.approx([5], abs=0.01)


def test_a_matlab_object_does_not_hide_the_arrays(cli):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(stream := io.BytesIO(), {"frequency_hz": WIDE, "cfr": LINK.cfr})
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, handle + element(6, bytes(4))))
    write("a.mat", stream.getvalue() + 2 * opaque)
    found = cli("estimate a.mat")
    assert found.column("range_m") == FIVE and not found.err


def test_an_array_in_a_zip_does_not_hide_the_sweeps(cli):
    np.save("f.npy", WIDE)
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.write(touchstone("a.s2p", LINK))
        archive.write("f.npy")
    found = cli("estimate a.zip")
    assert found.column("range_m") == FIVE and ".npy files are no measurement" in found.err


@pytest.mark.parametrize("name", ["a.npz", "a.zip"])
def test_strays_do_not_hide_the_arrays(cli, name):
    np.savez("a.npz", frequency_hz=WIDE, cfr=LINK.cfr)
    with zipfile.ZipFile("a.npz", "a") as archive:
        archive.writestr("setup.png", b"\x89PNG")
        archive.writestr("truth.csv", "point,anchor,range_m\na,A1,5\n")
    os.rename("a.npz", name)
    found = cli("estimate", name)
    assert found.column("range_m") == FIVE and found.rows[0]["point"] == "a"


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
@pytest.mark.parametrize("member", ["a.csv", "a.npy"])
def test_an_archive_that_understates_its_size(cli, method, member):
    with zipfile.ZipFile("a.zip", "w", method) as archive:
        archive.writestr(member, bytes(17 << 20))
        archive.infolist()[0].file_size = 100
    assert "thousand to one" in cli("estimate a.zip", code=1).err
    with zipfile.ZipFile("b.zip", "w", method) as archive:
        archive.write(touchstone("a.s2p", LINK))
    assert cli("estimate b.zip").column("range_m") == FIVE


def test_archives_that_are_damaged_or_swell(cli):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_LZMA) as archive:
        archive.write(touchstone("a.s2p", LINK))
    write("a.zip", stream.getvalue()[:100] + bytes(50) + stream.getvalue()[150:])
    assert "damaged" in cli("estimate a.zip", code=1).err
    with zipfile.ZipFile("b.zip", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("a.csv", bytes(17 << 20))
    assert "thousand to one" in cli("estimate b.zip", code=1).err


@pytest.mark.parametrize("stray", [" ", "note"])
def test_a_table_behind_a_cover_sheet_and_with_a_far_cell(cli, stray):
    book = openpyxl.Workbook()
    book.active.append(["Frequency", "6 GHz"])
    book.active.append(["Points", 320])
    sheet = book.create_sheet("sweep")
    for row in [("freq_hz", "re", "im"), *zip(WIDE, LINK.cfr[0].real, LINK.cfr[0].imag, strict=True)]:
        sheet.append(row)
    sheet["XFD20000"] = stray
    book.save("a.xlsx")
    assert cli("estimate a.xlsx").column("range_m") == FIVE


def test_a_return_loss_is_there_and_back(cli):
    rows = zip(WIDE, -20 * np.log10(np.abs(LINK.cfr[0]) / 4), np.angle(LINK.cfr[0], True), strict=True)
    write("a.csv", "freq_hz,Return Loss (dB),Phase (deg)\n" + "".join(f"{f},{db},{deg}\n" for f, db, deg in rows))
    assert "there and back" in cli("estimate a.csv").err
    assert not cli("estimate a.csv --round-trip").err


@pytest.mark.parametrize(
    ("frequency", "cfr", "cause"), [(WIDE / 1e9, LINK.cfr, "GHz"), (WIDE, abs(LINK.cfr), "no phase")]
)
def test_the_library_refuses_what_has_no_range(frequency, cfr, cause):
    with pytest.raises(mbrange.InputError, match=cause):
        mbrange.estimate(mbrange.Link("P", "A", frequency, cfr))


def test_the_library_reads_several_files_by_a_pattern(tmp_path):
    files = [touchstone(tmp_path / name, LINK) for name in ("P1_A3.s2p", "P2_A4.s2p")]
    assert [link.anchor for link in mbrange.read(files, pattern="{point}_{anchor}")] == ["A3", "A4"]


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", [0, 14, 200])
def test_values_of_an_unknown_type_in_a_mat_file_are_damage(cli, kind, compressed):
    savemat(stream := io.BytesIO(), {"m": {"f": np.arange(1, 5) * 1e9, "h": np.ones(4, complex)}})
    header, variable = stream.getvalue()[:128], stream.getvalue()[128:]
    variable = variable[:-40] + struct.pack("<I", kind) + variable[-36:]  # the type of the imaginary parts
    packed = zlib.compress(variable)
    write("a.mat", header + (struct.pack("<II", 15, len(packed)) + packed if compressed else variable))
    assert f"damaged (an array has values of the unknown type {kind})" in cli("ingest a.mat", code=1).err


def test_text_with_no_shape_in_a_mat_file_is_damage(cli):
    savemat(stream := io.BytesIO(), {"m": {"point": "P"}})
    write("a.mat", stream.getvalue()[:-28] + b"\3" + stream.getvalue()[-27:])  # the size of the shape
    assert "damaged (an array has no shape)" in cli("ingest a.mat", code=1).err


def test_values_that_claim_gigabytes_in_a_small_mat_file_are_damage(cli):
    savemat(stream := io.BytesIO(), {"h": np.ones(4)})
    write("a.mat", stream.getvalue()[:-36] + struct.pack("<I", 4 * 10**9) + stream.getvalue()[-32:])
    assert "damaged (an element is longer than its variable)" in cli("ingest a.mat", code=1).err
