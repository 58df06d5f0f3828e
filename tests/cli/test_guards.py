"""Values and outputs that would have cost the user something."""

from pathlib import Path

import pytest
import typer

from mbrange.cli.app import app_of
from mbrange.model.statuses import MEANINGS
from tests.scenes import ROOT, SAMPLE, WIDE, paths, touchstone, write


@pytest.mark.parametrize("bands", ["1e30,1", "5.5GHz,5600GHz"])
def test_absurd_values_are_wrong_usage(cli, bands):
    assert cli("plan --bandwidth 20MHz --bands", bands, code=2).err.count("\n") == 1


def test_an_output_replaces_neither_the_folders_truth_nor_the_plot(cli):
    touchstone("c/a.s2p", paths(WIDE, [20]))
    truth = write("c/truth.csv", "point,anchor,range_m\na,A1,6\n")
    cli("estimate c -o c/truth.csv", code=1)
    assert truth.read_text().endswith("a,A1,6\n")
    assert "same file" in cli("report c/truth.csv --plot a.html -o a.html", code=2).err
    assert not Path("a.html").exists()


def test_tables_fit_the_screen_and_round_to_the_error_bar(cli):
    cli("estimate", SAMPLE, "--bands 5.97GHz --bandwidth 80MHz --method ifft -o r.csv")
    for line in (
        ["locate r.csv --anchors", SAMPLE / "anchors.csv"],
        ["report r.csv --truth", SAMPLE / "truth_ranges.csv"],
    ):
        assert max(map(len, cli(*line, "--format table").out.splitlines())) <= 80
    shown = cli("estimate", touchstone("a.s2p", paths(WIDE, [20], snr_db=0)), "--format table").out
    range_m, std_m = shown.splitlines()[1].split()[2:4]
    assert len(range_m) == len(std_m) and len(std_m.lstrip("0.")) == 2


@pytest.mark.parametrize("name", typer.main.get_command(app_of()).commands)
def test_help_has_an_example_that_parses(name):
    command = typer.main.get_command(app_of()).commands[name]
    words = command.help.partition("Example: mbrange ")[2].split()
    assert words[0] == name and command.make_context(name, words[1:]).params


def test_every_status_is_explained_in_the_docs():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [word for word in MEANINGS if f"`{word}`" not in text] == []
