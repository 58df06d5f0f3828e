import json
import shlex
import subprocess
from pathlib import Path

import pytest

from mbrange.formats.common import opening
from tests.scenes import BANDS_80, COMMAND, SAMPLE, WIDE, paths, touchstone, write

SMALL = f"--snapshots 2 --spacing 2MHz --delays 10ns,25ns --powers 0,-6 --snr 40 {BANDS_80}"


def shell(line):
    line = line.replace("mbrange ", shlex.join(COMMAND) + " ")
    return subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True)


def test_the_whole_chain_through_pipes(cli):
    cli("simulate -o s --room 9,7,3 --points 5 --snapshots 1 --snr 30 --spacing 2MHz --bias 55cm", BANDS_80)
    assert (
        shell(
            "mbrange ingest s | mbrange estimate - | mbrange calibrate - --truth s/truth_ranges.csv -o c.json"
        ).returncode
        == 0
    )
    done = shell(
        "cat s/cfr.h5 | mbrange estimate - --calibration c.json | mbrange locate - --anchors s/anchors.csv"
        " | mbrange report - --truth s/truth_positions.csv --format json"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(Path("c.json").read_text())["bias_m"] == pytest.approx(0.55, abs=0.015)
    assert json.loads(done.stdout)["count"] == 5 and json.loads(done.stdout)["mean_m"] < 0.04


def test_head_ends_quietly(cli):
    done = shell(f"mbrange ingest {shlex.quote(str(SAMPLE))} | head -n 1")
    assert (done.stdout, done.stderr, done.returncode) == ("point,anchor,snapshot,frequency_hz,re,im,time_s\n", "", 0)


def test_a_long_pipe_streams_and_refuses_a_link_that_returns(cli, monkeypatch):
    monkeypatch.setattr(opening, "SPOOL_BYTES", 1)
    rows = [f"P{point},{5e9 + tone * 1e6},1,0\n" for point in (*range(50), 0) for tone in range(100)]
    with subprocess.Popen(["cat", write("a.csv", "point,f,re,im\n" + "".join(rows))], stdout=subprocess.PIPE) as cat:
        monkeypatch.setattr("sys.stdin", cat.stdout)
        outcome = cli("inspect -", code=3)
    assert [row["status"] for row in outcome.rows] == ["ok"] * 50 + ["unreadable"]
    assert "P0/A1 returns" in outcome.err


def test_output_formats_hold_the_same_rows(cli):
    command = f"estimate {touchstone('a.s2p', paths(WIDE, [20]))} --bias 1m"
    (row,) = cli(command, "--format json").json
    assert list(row)[:8] == ["point", "anchor", "range_m", "range_std_m", "delay_ns", "paths", "snr_db", "status"]
    assert row["range_m"] == pytest.approx(4.995849)
    assert cli(command, "--format jsonl").json == row
    assert cli(command).rows == [{name: "" if value is None else str(value) for name, value in row.items()}]
    assert cli(command, "--format table").out.splitlines()[1].split()[:3] == ["a", "A1", "4.99585"]


def test_all_paths(cli):
    outcome = cli("estimate --all-paths", touchstone("a.s2p", paths(WIDE, [20, 31], [0.1, 0.01])))
    assert outcome.column("delay_ns") == pytest.approx([20, 31], abs=1e-4)
    assert outcome.column("power_db") == [-20, -40]


@pytest.mark.parametrize(
    "line",
    [
        "estimate",
        "estimate a --bands 5GHz",
        "estimate a --bands 5furlongs --bandwidth 1",
        "estimate a --method magic",
        "estimate a --paths 0",
        "estimate a --jobs 0",
        "estimate a --resume",
        "estimate a --bias 1 --calibration c",
        "estimate a --nonsense",
        "calibrate a",
        "locate a",
        "report a --plot a.bmp",
        "bound --delays 3,5",
        "bound --delays 3ns,3ns",
        "bound --spacing 78",
        "plan --bandwidth 20MHz --spectrum everywhere",
        "simulate -o s --room 3,4",
    ],
)
def test_wrong_usage_is_one_line_and_exit_2(cli, line):
    outcome = cli(line, code=2)
    assert outcome.err.startswith("error: ") and outcome.err.count("\n") == 1


def test_a_missing_file_is_exit_1(cli):
    assert cli("estimate gone.s2p", code=1).err == "error: gone.s2p: No such file or directory\n"


def test_the_bound_of_the_papers_simulation(cli):
    bounds = cli("bound --snr 15").column("rmse_bound_ns")
    assert len(bounds) == 7 and bounds[0] == pytest.approx(0.00743, abs=5e-6)


@pytest.mark.parametrize(("kind", "inputs"), [("hdf5", "s"), ("csv", "s"), ("touchstone", "--manifest s/manifest.csv")])
def test_simulated_campaigns_read_back_and_match_their_truth(cli, kind, inputs):
    cli(f"simulate -o s --points 3 --format {kind}", SMALL)
    cli("estimate -o r.csv", inputs)
    found = cli("report r.csv --truth s/truth_ranges.csv --format json").json
    assert found["count"] == 3 and found["max_abs_m"] < 0.002
    assert "not an empty folder" in cli("simulate -o s", code=1).err


def test_simulation_is_seeded(cli):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli(f"simulate -o {folder} --points 2 --seed {seed} --format csv", SMALL)
    first, again, other = (Path(folder, "cfr.csv").read_bytes() for folder in "abc")
    assert first == again != other


def test_plan_ranks_given_plans_among_its_own(cli):
    rows = cli("plan --spectrum 5.9GHz..6.1GHz --bandwidth 40MHz --count 2 --top 2 --bands 5.92GHz,5.96GHz").rows
    assert [row["rank"] for row in rows] == ["1", "2", "3"]
    assert rows[-1]["bands"] == "5920MHz,5960MHz"


def test_a_table_for_the_screen_has_each_row_once(cli):
    cli("simulate -o s --points 3 --spacing 1MHz --snapshots 1")
    shown = cli("estimate s --format table").out
    assert shown.count("P2") == 1 and shown.splitlines()[-1].startswith("bands_mhz: 5")
