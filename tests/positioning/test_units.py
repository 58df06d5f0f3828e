"""Lengths in a unit that their table does not name, and anchors with heights."""

import numpy as np
import pytest

from tests.scenes import write

ANCHORS = np.array([[11.04, 5.94, 0.4], [6, 7.36, 2.9], [0.96, 5.94, 0.4], [0.96, 2.06, 2.9], [6, 0.64, 0.4]])
RANGE_M = np.linalg.norm(ANCHORS - [9, 4, 1.2], axis=1)


def ranges(name, scale=1, header="range_m"):
    write(name, f"point,anchor,{header}\n" + "".join(f"P,A{k},{scale * r}\n" for k, r in enumerate(RANGE_M)))


def anchors(header, cell):
    rows = ("\t".join([f"A{k}", *map(cell, place)]) + "\n" for k, place in enumerate(ANCHORS))
    write("anchors.tsv", "\t".join(header.split()) + "\n" + "".join(rows))
    ranges("r.csv")
    return "locate r.csv --anchors anchors.tsv --height 1.2m"


def test_truth_in_centimetres_is_refused(cli):
    ranges("r.csv")
    ranges("t.csv", 100, "range")
    assert "not in metres" in cli("calibrate r.csv --truth t.csv", code=1).err


def test_anchors_in_millimetres_need_their_unit(cli):
    assert "not both in metres" in cli(anchors("anchor x y z", lambda m: str(1000 * m)), code=1).err


@pytest.mark.parametrize(
    ("header", "cell"), [("anchor x_m y_m height_m", str), ("anchor x_mm y_mm z_mm", lambda m: f"{1000 * m:,.0f}")]
)
def test_heights_and_thousands_separators(cli, header, cell):
    found = cli(anchors(header, cell))
    assert found.column("x_m") + found.column("y_m") == pytest.approx([9, 4], abs=1e-3)


@pytest.mark.parametrize("marked", [True, False])
def test_a_chance_cluster_does_not_displace_the_clear_links(cli, marked):
    error_cm = [10.7, 10.8, 10.8, 10.9, 13.1, 14.6, 15.2, 16.0, 16.9, 17.5, 19.0]
    write(
        "r.csv",
        "point,anchor,range_m,range_std_m\n" + "".join(f"P{k},A,{5 + e / 100},0.03\n" for k, e in enumerate(error_cm)),
    )
    write("t.csv", "point,anchor,range_m,los\n" + "".join(f"P{k},A,5,{'1' * marked}\n" for k in range(11)))
    found = cli("calibrate r.csv --truth t.csv").json
    assert (found["bias_m"], found["links"]) == (pytest.approx(0.146), 11)
