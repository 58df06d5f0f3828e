import numpy as np
import pytest

from tests.scenes import write

RING = np.array([[0, 0, 2.5], [10, 0, 0.5], [10, 8, 2.5], [0, 8, 1], [5, -1, 3], [5, 9, 2], [-1, 4, 0.5]], float)


def scene(anchors, points, excess=0.0, std=None, status=None):
    write("anchors.csv", "anchor,x_m,y_m,z_m\n" + "".join(f"A{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(anchors)))
    ranges = np.linalg.norm(np.array(points)[:, None] - np.array(anchors), axis=-1) + excess
    stds, words = (np.broadcast_to("" if each is None else each, ranges.shape) for each in (std, status))
    rows = [f"P{p},A{a},{ranges[p, a]},{stds[p, a]},{words[p, a]}\n" for p, a in np.ndindex(ranges.shape)]
    write("ranges.csv", "point,anchor,range_m,range_std_m,status\n" + "".join(rows))
    return "locate ranges.csv --anchors anchors.csv"


def positions(outcome, axes="xy"):
    return np.array([outcome.column(f"{axis}_m") for axis in axes]).T


@pytest.mark.parametrize("how", ["", "--least-squares"])
@pytest.mark.parametrize("std", [None, 0.05])
def test_exact_ranges_give_exact_positions(cli, how, std):
    points = np.array([[3, 2, 1.2], [14, -3, 1.2], [0.1, 0, 1.2]])
    command = scene(RING, points, std=std)
    assert positions(cli(command, how, "--height 120cm")) == pytest.approx(points[:, :2], abs=1e-5)
    assert positions(cli(command, how, "--3d"), "xyz") == pytest.approx(points, abs=1e-5)


def test_the_default_height_is_the_anchors_mean(cli):
    assert positions(cli(scene(RING[:3], [[3, 2, RING[:3, 2].mean()]]))) == pytest.approx(np.array([[3, 2]]), abs=1e-5)


@pytest.mark.parametrize("std", [None, 0.03])
def test_blocked_and_wrong_ranges_are_rejected(cli, std):
    command = scene(RING, [[3, 2, 1]], [0, 1.5, 0, 0, 0.6, -3, 0], std) + " --height 1"
    (row,) = cli(command).rows
    assert (float(row["x_m"]), float(row["y_m"])) == pytest.approx((3, 2), abs=0.01)
    assert (row["anchors_used"], row["anchors_rejected"], row["status"]) == ("A0;A2;A3;A6", "A1;A4;A5", "ok")
    assert np.linalg.norm(positions(cli(command, "--least-squares")) - [3, 2]) > 0.3


def test_error_bars_and_warnings_weigh_ranges(cli):
    def miss(**more):
        return np.linalg.norm(
            positions(cli(scene(RING[:4], [[3, 2, 1]], [0.2, 0, 0, 0], **more), "--height 1")) - [3, 2]
        )

    assert miss(std=[1, 0.1, 0.1, 0.1]) < 0.1 * miss(std=0.1)
    assert miss(std=0.1, status=["blocked", "ok", "ok", "ok"]) < 0.8 * miss(std=0.1)
    assert miss(std=0.1, status=["incoherent", "ok", "ok", "ok"]) < 1e-5


def test_the_stated_uncertainty_matches_the_errors(cli):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(1, 8, (300, 2)), np.ones(300)])
    outcome = cli(scene(RING, points, rng.normal(0, 0.05, (300, 7)), 0.05), "--height 1")
    scaled = (positions(outcome) - points[:, :2]) / positions(outcome, ["x_std", "y_std"])
    assert 0.75 < scaled.std() < 1.15


def test_a_point_does_not_depend_on_the_others(cli):
    excess = np.random.default_rng(1).exponential(0.2, (3, 7))
    points = [[3, 2, 1], [7, 7, 1], [1, 5, 1]]
    assert cli(scene(RING, points, excess)).rows[0] == cli(scene(RING, points[:1], excess[:1])).rows[0]


@pytest.mark.parametrize(
    ("anchors", "options", "status"),
    [
        ([[0, 0, 1], [4, 4, 1], [9, 9, 1]], "", "collinear"),
        ([[0, 0, 3], [9, 0, 3], [9, 9, 3], [0, 9, 3]], "--3d", "coplanar"),
        (RING[:2], "", "few-ranges"),
        (RING[:3], "--3d", "few-ranges"),
    ],
)
def test_impossible_geometry_gives_a_failed_row(cli, anchors, options, status):
    (row,) = cli(scene(anchors, [[3, 1, 1]]), options, code=3).rows
    assert (row["x_m"], row["status"]) == ("", status)


@pytest.mark.parametrize("how", ["", "--least-squares"])
def test_a_mirror_solution_is_named(cli, how):
    command = scene([[0, 0, 1], [5, 0.03, 1], [10, 0, 1], [14, 0.02, 1]], [[3, 4, 1]], [0.03, -0.04, 0.05, -0.02], 0.05)
    assert cli(command, how).rows[0]["status"] == "mirror"


def test_ranges_that_cannot_all_be_right_are_named(cli):
    assert cli(scene(RING[:3], [[3, 2, 1]], [0, 3, 0], 0.02)).rows[0]["status"] == "inconsistent"


def test_an_unknown_anchor_is_named(cli):
    command = scene(RING[:4] * [1, 1, 0], [[3, 2, 0]])
    write("anchors.csv", "anchor,x_m,y_m\nA0,0,0\nA1,10,0\nA2,10,8\n")
    outcome = cli(command)
    assert outcome.rows[0]["status"] == "unknown-anchor" and "lacks A3" in outcome.err
