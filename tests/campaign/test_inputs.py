import os
from dataclasses import replace
from pathlib import Path

import pytest

from tests.scenes import BANDS_80, WIDE, paths, touchstone, write


def sweep(name, delay_ns=20, tones=slice(None)):
    return touchstone(name, paths(WIDE[tones], [delay_ns]))


def test_a_folder_is_read_in_natural_order_without_its_side_tables(cli):
    for name in ("P10", "P2"):
        sweep(f"d/{name}.s2p")
    write("d/truth.csv", "point,anchor,range_m\nP2,A1,6\n")
    assert [(row["point"], row["anchor"]) for row in cli("estimate d").rows] == [("P2", "A1"), ("P10", "A1")]


def test_a_pattern_joins_snapshots_and_bands(cli):
    for snapshot in (1, 2):
        sweep(f"d/007/north_low_{snapshot}.s2p", tones=slice(80))
        sweep(f"d/007/north_high_{snapshot}.s2p", tones=slice(80, None))
    pattern = "d --pattern {point}/{anchor}_{band}_{snapshot}"
    (row,) = cli("inspect", pattern).rows
    assert [row[name] for name in ("point", "anchor", "snapshots", "tones", "bands")] == [
        "007",
        "north",
        "2",
        "320",
        "3",
    ]
    assert (float(row["spacing_hz"]), float(row["unambiguous_range_m"])) == (1e6, 299.79)
    assert cli("estimate", pattern).column("delay_ns") == pytest.approx([20])
    os.remove("d/007/north_high_2.s2p")
    assert "different numbers of snapshots" in cli("estimate", pattern, code=1).err


def test_a_manifest_names_links_and_reports_what_it_lacks(cli):
    for name in "abc":
        sweep(f"d/{name}.s2p")
    write("m.csv", "File;Point;Anchor\na.s2p;P;N\nb.s2p;P;N\ngone.s2p;Q;N\n")
    outcome = cli("inspect d --manifest m.csv", code=3)
    assert [(row["point"], row["snapshots"], row["status"]) for row in outcome.rows] == [
        ("P", "2", "ok"),
        ("Q", "", "unreadable"),
    ]
    assert "does not list c.s2p" in outcome.err and "gone.s2p" in outcome.err


def test_bad_files_and_links_get_failed_rows_and_the_rest_go_on(cli):
    write("d/a.s2p", "# Hz S RI R 50\n1 2 3")
    sweep("d/b.s2p")
    touchstone("d/c.s2p", paths(WIDE, [20], 1e-9, snr_db=0))
    sweep("d/e.s2p", tones=slice(80))
    outcome = cli("estimate d", BANDS_80, code=3)
    assert [row["status"] for row in outcome.rows] == ["unreadable", "ok", "no-signal", "no-band"]
    assert [bool(row["range_m"]) for row in outcome.rows] == [False, True, False, False]
    assert "a.s2p" in outcome.err


def test_a_band_that_no_file_reaches_is_an_error(cli):
    outcome = cli("estimate", sweep("a.s2p"), "--bands 2.4GHz --bandwidth 20MHz", code=1)
    assert outcome.out == "" and "2.4 GHz" in outcome.err


def test_conjugated_data_is_noticed_and_can_be_mended(cli):
    link = paths(WIDE, [20])
    touchstone("a.s2p", replace(link, cfr=link.cfr.conj()))
    assert "--conjugate" in cli("ingest a.s2p").err
    mended = cli("estimate a.s2p --conjugate")
    assert mended.column("delay_ns") == pytest.approx([20]) and mended.err == ""


def test_a_coarse_spacing_and_a_wide_aperture_are_warned_of(cli):
    assert "ambiguous" in cli("ingest", sweep("a.s2p"), "--spacing 8MHz").err
    assert "of the carrier" in cli("estimate --no-refine", touchstone("b.s2p", paths(WIDE - 3e9, [20]))).err
    assert cli("estimate b.s2p").err == ""


def test_resampling_and_a_reference_from_the_command_line(cli):
    sweep("a.s2p", 29)
    sweep("cable.s2p", 19)
    outcome = cli("estimate a.s2p --spacing 1.5MHz --reference cable.s2p --reference-range 299.79cm", BANDS_80)
    assert outcome.column("delay_ns") == pytest.approx([20], abs=1e-3)


@pytest.mark.parametrize("command", ["ingest a.s2p", "estimate a.s2p", "inspect ."])
def test_an_input_is_never_overwritten(cli, command):
    before = sweep("a.s2p").read_bytes()
    os.symlink("a.s2p", "alias")
    for output in ("a.s2p", "alias"):
        assert "also an input" in cli(command, "-o", output, code=1).err
    assert Path("a.s2p").read_bytes() == before


@pytest.mark.parametrize(
    "command", ["ingest bad.s2p -o out.h5", "ingest bad.s2p -o out.csv", "estimate bad.s2p -o out.csv"]
)
def test_a_failed_run_leaves_the_old_output_and_nothing_else(cli, command):
    write("bad.s2p", "nonsense")
    output = write(command.split()[-1], "old")
    cli(command, code=1)
    assert output.read_text() == "old"
    assert sorted(os.listdir()) == ["bad.s2p", output.name]
