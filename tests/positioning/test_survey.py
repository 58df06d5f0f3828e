import shutil

import numpy as np
import pytest

import mbrange
from mbrange.positioning.survey.frame import laid_onto
from tests.scenes import SAMPLE, write

pytestmark = pytest.mark.filterwarnings("ignore::mbrange.model.errors.InputWarning")
ROOM = np.array([[0, 0], [9, 0], [16, 1], [15, 9], [7, 8], [1, 10.0]])
# Two rooms that share only the first two anchors.
ROOMS = np.array([[0, 0], [0, 8], [-6, 1], [-7, 7], [-11, 4], [-4, 11], [5, 1], [6, 7], [9, 3.0]])


def ranges(points_m, anchors_m=ROOM, blocked=0.0, noise_m=0.02, drop_m=0.0):
    rng = np.random.default_rng(1)
    true_m = np.hypot(np.linalg.norm(points_m[:, None] - anchors_m, axis=-1), drop_m)
    walls_m = (rng.random(true_m.shape) < blocked) * rng.exponential(1, true_m.shape)
    return true_m + 0.2 + noise_m * rng.normal(size=true_m.shape) + walls_m


def walk(count=40):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return [8, 5] + np.column_stack([6 * np.cos(angle), 3 * np.sin(2 * angle)])


def missed_m(found, true_m=ROOM):
    placed = np.isfinite(found.position_m[:, 0])
    return np.linalg.norm(laid_onto(found.position_m[:, :2], true_m, placed * 1.0) - true_m, axis=1)[placed]


def table(name, range_m, points):
    rows = (f"{points[p]},A{a + 1},{range_m[p, a]}\n" for p, a in zip(*np.nonzero(np.isfinite(range_m)), strict=True))
    return write(name, "point,anchor,range_m\n" + "".join(rows))


def test_a_walk_with_blocked_and_missing_links_gives_the_shape_and_the_bias():
    range_m = ranges(walk(60), blocked=0.2)
    range_m[range_m > 13] = np.nan
    found = mbrange.survey(range_m)
    assert set(found.status) == {"ok"} and found.bias_m == pytest.approx(0.2, abs=0.05)
    std_m = np.sqrt(np.trace(found.covariance, axis1=1, axis2=2))
    assert (missed_m(found) < np.minimum(0.06, 3 * std_m)).all() and std_m.max() < 0.1


def test_known_anchors_set_the_frame_and_heights_count():
    heights_m = np.array([2.5, 3, 2.5, 3, 2.5, 3])
    known_m = np.column_stack([ROOM * [-1, 1] + 100, heights_m])
    given_m = known_m.copy()
    given_m[[0, 2, 4], :2] = np.nan
    found = mbrange.survey(ranges(walk(), drop_m=heights_m - 1), known_m=given_m, height_m=1)
    assert found.status == ("ok", "known") * 3 and found.position_m == pytest.approx(known_m, abs=0.04)


def test_a_walk_below_the_anchors_is_noticed():
    with pytest.warns(match=r"seems to be (1\.9|2\.0|2\.1) m below"):
        assert missed_m(mbrange.survey(ranges(walk(), drop_m=2))).max() < 0.05


def test_ranges_between_anchors_and_the_convention(cli):
    among_m = np.where(np.triu(np.ones((6, 6)), 1), ranges(ROOM, noise_m=0), np.nan)
    table("among.csv", among_m, [f"A{a + 1}" for a in range(6)])
    found = cli("survey among.csv --bias 20cm")
    assert np.transpose([found.column("x_m"), found.column("y_m")]) == pytest.approx(ROOM, abs=1e-3)
    assert found.column("survey_bias_m") == pytest.approx([0.2] * 6) and "may be mirrored" in found.err
    write("two.csv", "anchor,x_m,y_m\nA1,0,0\nA2,9,0\n")
    assert [row["status"] for row in cli("survey among.csv --anchors two.csv").rows] == ["known"] * 2 + ["mirror"] * 4
    write("half.csv", "anchor,x_m,y_m\nA1,0,\n")
    assert "both x and y" in cli("survey among.csv --anchors half.csv", code=1).err


@pytest.mark.parametrize(("hinge_m", "word"), [(0, "either-side"), (-2, "not-fixed")])
def test_a_room_that_could_fold_or_swing_is_not_guessed(hinge_m, word):
    anchors_m = ROOMS.copy()
    anchors_m[1, 0] = hinge_m
    among_m = np.where(np.outer(anchors_m[:, 0], anchors_m[:, 0]) >= 0, ranges(anchors_m, anchors_m), np.nan)
    found = mbrange.survey(between_m=among_m)
    assert found.status == ("ok",) * 6 + (word,) * 3 and np.isnan(found.position_m[6:]).all()
    assert missed_m(found, anchors_m).max() < 0.1


def test_a_wall_that_hides_between_two_anchors_is_in_the_error_bars():
    rng = np.random.default_rng(10)
    among_m = np.linalg.norm(ROOM[:, None] - ROOM, axis=2) + 0.02 * rng.normal(size=(6, 6))
    among_m += (rng.random((6, 6)) < 0.3) * rng.exponential(1, (6, 6))
    found = mbrange.survey(between_m=np.where(np.tri(6), np.nan, among_m))
    assert (missed_m(found) < 3 * np.sqrt(np.trace(found.covariance, axis1=1, axis2=2))).all()


def test_a_straight_walk_or_a_rest_places_nothing():
    straight = mbrange.survey(ranges(np.linspace([0, 4], [16, 4], 40)))
    assert set(straight.status) == {"either-side"} and np.isnan(straight.position_m).all()
    with pytest.raises(mbrange.InputError, match="do not fix"):
        mbrange.survey(ranges(np.full((40, 2), 4.0), blocked=0.2))


def test_coarse_ranges_are_rough():
    assert set(mbrange.survey(ranges(walk(), noise_m=0.6)).status) == {"rough"}


def test_anchors_that_take_turns_while_the_node_moves(cli):
    range_m = ranges(walk(240), noise_m=0.005)
    rows = (f"tag,A{step % 6},{range_m[step, step % 6]},{step / 10}\n" for step in range(240))
    write("log.csv", "point,anchor,range_m,time_s\n" + "".join(rows))
    found = cli("survey log.csv")
    assert np.transpose([found.column("x_m"), found.column("y_m")]) == pytest.approx(ROOM, abs=0.12)


def test_locate_reads_the_table_with_its_bias_and_its_gaps(cli):
    range_m = np.column_stack([ranges(walk()), np.r_[5, np.full(39, np.nan)]])
    table("walk.csv", range_m, [f"P{p}" for p in range(40)])
    assert "not tied to the others, and get no position: A7" in cli("survey walk.csv -o anchors.csv", code=3).err
    found = cli("locate walk.csv --anchors anchors.csv")
    assert np.transpose([found.column("x_m"), found.column("y_m")]) == pytest.approx(walk(), abs=0.1)
    assert "lacks A7" in found.err and max(found.column("residual_m")) < 0.05


def test_run_surveys_when_asked(cli):
    shutil.copy(SAMPLE / "truth_positions.csv", table("d/log.csv", ranges(walk()), range(40)).parent)
    told = cli("run d --survey -o out").out
    assert "Surveyed 6 of 6 anchors" in told and "another frame" in told and "bias that the survey found" in told
    assert np.loadtxt("out/positions.csv", delimiter=",", skiprows=1, usecols=(1, 2)) == pytest.approx(walk(), abs=0.1)


HALL_M = np.array([[0, 0, 0.3], [9, 0, 2.9], [9, 7, 0.5], [0, 7, 2.6], [4, -1, 2.0], [5, 8, 3.1]])


def flown(rise_m):
    time_s = np.arange(300) / 10
    way_m = [4.5 + 3.5 * np.cos(time_s / 2), 3.5 + 2.5 * np.sin(time_s / 3), 1.5 + rise_m * np.sin(time_s)]
    range_m = np.linalg.norm(np.transpose(way_m)[:, None] - HALL_M, axis=2)
    return range_m + np.random.default_rng(0).normal(0, 0.02, range_m.shape)


@pytest.mark.parametrize("known", [0, 4])
def test_a_flight_gives_the_anchors_heights(cli, known):
    rows = "".join(f"T,A{anchor},{value},{at / 10}\n" for (at, anchor), value in np.ndenumerate(flown(1.2)))
    given = "anchor,x_m,y_m,z_m\n" + "".join(f"A{at},{x},{y},{z}\n" for at, (x, y, z) in enumerate(HALL_M[:known]))
    options = ["--anchors", write("known.csv", given)] * bool(known)
    found = cli("survey", write("log.csv", "point,anchor,range_m,time_s\n" + rows), "--3d", *options)
    place_m = np.transpose([found.column(f"{axis}_m") for axis in "xyz"])
    assert (place_m if known else laid_onto(place_m, HALL_M, np.ones(6))) == pytest.approx(HALL_M, abs=0.05)
    assert found.rows[-1]["status"] == "ok" and 0 < float(found.rows[-1]["z_std_m"]) < 0.2


def test_a_level_walk_cannot_tell_the_heights():
    with pytest.raises(mbrange.InputError, match="heights cannot be told"):
        mbrange.survey(flown(0.0), three_d=True)


def test_the_sparse_equations_of_a_large_network_give_the_same_map(monkeypatch):
    dense = mbrange.survey(ranges(walk()))
    monkeypatch.setattr("mbrange.positioning.survey.adjustment.DENSE_VALUES", 0)
    sparse = mbrange.survey(ranges(walk()))
    assert sparse.position_m == pytest.approx(dense.position_m, abs=1e-4)
    assert sparse.covariance == pytest.approx(dense.covariance, rel=1e-3, abs=1e-8)
