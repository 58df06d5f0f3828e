from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mbrange.reporting.figures.stable import Stable
from tests.scenes import BANDS_80, write


@pytest.fixture
def ranges(cli):
    """Errors of 0, 1, ..., 100 cm, one failed row, and one true link with no row."""
    rows = "".join(f"P{i},A{i % 2},{5 + i / 100},ok\n" for i in range(101))
    write("ranges.csv", f"point,anchor,range_m,status\n{rows}P101,A1,,no-signal\n")
    write("truth.csv", "point,anchor,range_m,los\n" + "".join(f"P{i},A{i % 2},5,{int(i < 11)}\n" for i in range(103)))
    return "report ranges.csv --truth truth.csv"


def test_range_statistics(cli, ranges):
    found = cli(ranges, "--format json").json
    expected = {
        "count": 101,
        "failed": 1,
        "missing": 1,
        "bias_m": 0.5,
        "median_abs_m": 0.5,
        "q95_m": 0.95,
        "p95_abs_m": 0.95,
        "rmse_m": 0.57879,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert (found["median_abs_low_m"], found["median_abs_high_m"]) == pytest.approx((0.4, 0.6), abs=0.02)
    assert found["q95_low_m"] < 0.95 < found["q95_high_m"]
    assert [(row["group"], row["count"]) for row in found["rows"]] == [
        ("all", 101),
        ("anchor=A0", 51),
        ("anchor=A1", 50),
    ]


def test_it_says_when_the_bias_was_removed(cli, ranges):
    assert cli(ranges).rows[0]["bias_removed"] == "no"
    row = cli(ranges, "--remove-bias").rows[0]
    assert (row["bias_removed"], row["median_abs_m"]) == ("median", "0.25")


def test_groups_may_come_from_the_truth(cli, ranges):
    assert [(row["group"], row["bias_m"]) for row in cli(ranges, "--by los").rows[1:]] == [
        ("los=1", "0.05"),
        ("los=0", "0.555"),
    ]


def test_files_stand_side_by_side(cli, ranges):
    rows = cli("report ranges.csv truth.csv --truth truth.csv").rows
    assert [(row["file"], row["bias_m"]) for row in rows] == [("ranges.csv", "0.5"), ("truth.csv", "0.0")]


def test_without_truth_the_estimates_are_summarised(cli, ranges):
    found = cli("report ranges.csv --format json").json
    assert (found["count"], found["failed"], found["range_median_m"], found["range_max_m"]) == (101, 1, 5.5, 6)


def test_position_statistics(cli):
    write("found.csv", "point,x_m,y_m\n" + "".join(f"P{i},{0.03 * i},{0.04 * i}\n" for i in range(11)) + "P11,,\n")
    write("truth.csv", "point,x_m,y_m,z_m\n" + "".join(f"P{i},0,0,1.5\n" for i in range(12)))
    found = cli("report found.csv --truth truth.csv --format json").json
    expected = {
        "count": 11,
        "failed": 1,
        "mean_m": 0.25,
        "std_m": 0.15811,
        "median_m": 0.25,
        "q80_m": 0.4,
        "q95_m": 0.475,
        "p95_m": 0.475,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_true_ranges_from_positions_and_anchors(cli):
    write("ranges.csv", "point,anchor,range_m\nP,A,13.1\n")
    write("truth.csv", "point,x_m,y_m,z_m\nP,3,4,12\n")
    write("anchors.csv", "anchor,x_m,y_m,z_m\nA,0,0,0\n")
    assert cli("report ranges.csv --truth truth.csv --anchors anchors.csv").column("bias_m") == [0.1]
    assert "--anchors" in cli("report ranges.csv --truth truth.csv", code=1).err


def test_names_that_match_nothing_are_an_error(cli, ranges):
    write("truth.csv", "point,anchor,range_m\nP007,A1,5\n")
    assert "no link is in the truth" in cli(ranges, code=1).err


@pytest.mark.parametrize("alpha", [1.2, 1.7, 2.0])
def test_the_stable_fit_agrees_with_scipy(alpha):
    law = stats.levy_stable(alpha, 0, 3, 2)
    fit = Stable.fit(law.rvs(5000, random_state=0))
    assert (fit.alpha, fit.scale, fit.location) == pytest.approx((alpha, 2, 3), rel=0.05)
    assert Stable(alpha, 2, 3).density(np.array([3.0, 9.0])) == pytest.approx(law.pdf([3, 9]), rel=1e-3)


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_pictures(cli, ranges, suffix, mark):
    cli(ranges, f"--plot a.{suffix}")
    assert Path(f"a.{suffix}").read_bytes().startswith(mark)


def test_the_page_is_self_contained_and_keeps_names_as_text(cli):
    cli("simulate -o s --room 9,7,3 --points 3 --snapshots 1 --spacing 2MHz", BANDS_80)
    name = "<script>$\\x{$"
    for file in ("anchors.csv", "truth_ranges.csv"):
        write(file, Path("s", file).read_text().replace("A1", name))
    write("cfr.csv", cli("ingest s/cfr.h5").out.replace("A1", name))
    cli("estimate cfr.csv -o ranges.csv")
    cli("locate ranges.csv --anchors anchors.csv -o found.csv")
    cli(
        "report ranges.csv found.csv --truth s/truth_positions.csv --anchors anchors.csv --plot a.html --cfr cfr.csv",
        f"--link P1,{name}",
    )
    cli("report ranges.csv --truth truth_ranges.csv --plot b.html")

    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(Path("a.html").read_text(encoding="utf-8"))
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert len(images) == 4 and all(image["src"].startswith("data:") for image in images)
    assert name in images[0]["alt"] and "svg" in {tag for tag, _ in tags}
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert "anchor=&lt;script&gt;" in Path("b.html").read_text(encoding="utf-8")
