"""What a file says about itself is heeded, and what it leaves open is checked or said."""

import h5py
import numpy as np
import pytest

from tests.scenes import paths, touchstone, write

HZ = 5e9 + 2e6 * np.arange(100)
LINK = paths(HZ, [20, 45], [0.01, 0.006])
H, DB, DEG = LINK.cfr[0], 20 * np.log10(np.abs(LINK.cfr[0])), np.angle(LINK.cfr[0], deg=True)
RIGHT = pytest.approx([5.996], abs=2e-3)


def table(header, *columns):
    return write("a.csv", header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True)))


def values(outcome):
    return np.array(outcome.column("re")) + 1j * np.array(outcome.column("im"))


@pytest.mark.parametrize("head", ["# s S RI R 50", "! Sweep type: time\n# Hz S RI R 50"])
def test_a_time_sweep_is_refused(cli, head):
    assert "time" in cli("estimate", write("a.s1p", f"{head}\n1 1 0\n2 1 0\n3 1 0\n"), code=1).err


def test_a_loss_is_a_negative_gain(cli):
    assert values(cli("ingest", table("Freq (Hz),Insertion Loss (dB),Phase (deg)", HZ, -DB, DEG))) == pytest.approx(H)


def test_a_column_of_zeros_is_no_phase(cli):
    assert "phase" in cli("estimate", table("freq_hz,db,deg", HZ, DB, 0 * DEG), code=1).err


def test_guesses_are_checked_against_the_data_and_said(cli):
    found = cli("ingest", table("freq_hz,magnitude,deg", HZ, DB + 60, DEG))
    assert values(found) == pytest.approx(1000 * H) and "dB" in found.err
    assert values(cli("ingest", table("freq_hz,db,phase", HZ, DB, DEG))) == pytest.approx(H)
    assert values(cli("ingest", table("freq_hz,db,phase", HZ, DB, np.angle(H)))) == pytest.approx(H)


def test_hdf5_units_and_links(cli):
    with h5py.File("a.h5", "w") as file:
        file["raw/x"], file["raw/y"], file["raw/names"] = HZ / 1e6, H[None], ["door"]
        file["raw/x"].attrs["units"] = "MHz"
        file["frequency"], file["cfr"], file["point"] = file["raw/x"], file["raw/y"], h5py.SoftLink("/raw/names")
    found = cli("estimate a.h5")
    assert found.column("range_m") == RIGHT and found.rows[0]["point"] == "door"


def test_matlab_text(cli):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["frequency_hz"], file["cfr"] = HZ[None], np.column_stack([H, H])
        file["point"] = np.array([list(map(ord, name)) for name in ("P1", "Q2")], "u2").T
        file["point"].attrs["MATLAB_class"] = "char"
    with open("a.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert [row["point"] for row in cli("inspect a.mat").rows] == ["P1", "Q2"]


def test_citi_memory_is_not_the_measurement(cli):
    def package(name, cfr):
        rows = "".join(f"{h.real},{h.imag}\n" for h in cfr)
        axis = f"SEG_LIST_BEGIN\nSEG {HZ[0]} {HZ[-1]} 100\nSEG_LIST_END"
        return f"CITIFILE A.01.01\nNAME {name}\nVAR FREQ MAG 100\nDATA S[2,1] RI\n{axis}\nBEGIN\n{rows}END\n"

    assert values(cli("ingest", write("a.cti", package("MEMORY", 3 * H) + package("DATA", H)))) == pytest.approx(H)


def test_an_unknown_two_port_order_is_refused(cli):
    text = "[Version] 2.0\n[Number of Ports] 2\n[Two-Port Data Order] 11_22\n[Network Data]\n"
    assert "11_22" in cli("ingest", write("a.ts", text + touchstone("a.s2p", LINK).read_text()), code=1).err


def test_an_array_named_s11_is_a_reflection(cli):
    np.savez("a.npz", frequency_hz=HZ, S11=H)
    assert "--trace" in cli("estimate a.npz", code=1).err
    assert cli("estimate a.npz --trace S11").column("range_m") == RIGHT


@pytest.mark.parametrize("row", [0, 50, 99])
@pytest.mark.parametrize("cell", ["", "5.1x9", "#VALUE!"])
def test_a_row_with_an_unreadable_frequency_never_vanishes(cli, row, cell):
    found = cli("ingest", table("freq_hz,re,im", [*HZ[:row], cell, *HZ[row + 1 :]], H.real, H.imag), code=None)
    assert str(row + 2) in found.err


@pytest.mark.parametrize(
    ("line", "option"),
    [
        ("estimate a.s2p --dataset h", "--dataset"),
        ("estimate a.s2p --centre 5GHz", "--centre"),
        ("estimate a.s2p --pool", "--pool"),
        ("estimate a.s2p --method ifft --no-noise-reduction", "--no-noise-reduction"),
        ("ingest a.s2p -o a.h5 --format json", "--format"),
        ("calibrate r.csv --truth r.csv --3d", "--3d"),
        ("report r.csv --truth r.csv --height 1m", "--height"),
        ("plan --bandwidth 20MHz --bands 5GHz --top 3", "--top"),
        ("simulate -o s --points 1 --anchors 3", "--anchors"),
    ],
)
def test_an_option_that_does_not_apply_says_so(cli, line, option):
    touchstone("a.s2p", LINK)
    write("r.csv", "point,anchor,range_m\nP,A,3\n")
    assert f"{option} does not apply" in cli(line).err
