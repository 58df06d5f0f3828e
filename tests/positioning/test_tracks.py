import numpy as np
import pytest
from scipy.linalg import block_diag

import mbrange
from mbrange.positioning.models.errors import Sizes
from mbrange.positioning.models.measurements import Measurements
from mbrange.positioning.solvers.grid_search import likeliest_way
from mbrange.positioning.solvers.tridiagonal import solve_chain
from tests.scenes import write

ANCHORS = np.array([[0, 0], [20, 0], [20, 14], [0, 14], [10, -1.0]])
ROW = np.array([[0, 0], [10, 1], [20, 0], [30, 1], [40, 0], [20, 14.0]])
# A walk with two right angles, a stop of six seconds, and a turn back.
TIMES_S, CORNERS_M = [0, 10, 16, 22, 30, 36], np.array([[3, 3], [15, 3], [15, 3], [15, 10], [6, 10], [13, 10]])


def walk(count=600, seed=0, detours=0.1):
    """Uneven steps, and a gap of three seconds."""
    rng = np.random.default_rng(seed)
    time_s = np.sort(rng.uniform(0, 33, count))
    time_s += 3 * (time_s > 25)
    true_m = np.column_stack([np.interp(time_s, TIMES_S, axis) for axis in CORNERS_M.T])
    distance_m = np.linalg.norm(true_m[:, None] - ANCHORS, axis=2)
    detour_m = (rng.random(distance_m.shape) < detours) * rng.exponential(2, distance_m.shape)
    return time_s, true_m, distance_m, distance_m + rng.normal(0, 0.15, distance_m.shape) + detour_m


def errors(found, true_m):
    error_m = np.array([each.position_m for each in found]) - true_m
    inside = [e @ np.linalg.solve(each.covariance, e) < 5.99 for e, each in zip(error_m, found, strict=True)]
    return np.linalg.norm(error_m, axis=1).mean(), np.mean(inside)


def files(rows, header="point,time_s,anchor,range_m"):
    write("anchors.csv", "anchor,x_m,y_m\n" + "".join(f"A{k},{x},{y}\n" for k, (x, y) in enumerate(ANCHORS)))
    write("r.csv", header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return "locate r.csv --anchors anchors.csv"


def exact(name, time_s, place_m):
    return [(name, time_s, f"A{k}", each) for k, each in enumerate(np.linalg.norm(ANCHORS - place_m, axis=1))]


@pytest.mark.parametrize("count", [1, 2, 7, 12])
def test_the_chain_agrees_with_a_dense_inverse(count):
    rng = np.random.default_rng(count)
    own, onward, pull = (
        np.tile(9 * np.eye(2), (count, 1, 1)),
        rng.normal(size=(count, 2, 2)),
        rng.normal(size=(count, 2, 1)),
    )
    onward[-1] = 0
    upper = np.roll(block_diag(*onward), 2, 1)
    inverse = np.linalg.inv(block_diag(*own) + upper + upper.T)
    blocks, at, chain = inverse.reshape(count, 2, count, 2), np.arange(count), solve_chain(own, onward, pull)
    assert chain.mean.ravel() == pytest.approx(inverse @ pull.ravel())
    assert chain.covariance == pytest.approx(blocks[at, :, at])
    assert chain.onward[:-1] == pytest.approx(blocks[at[:-1], :, at[1:]])


@pytest.mark.parametrize("std_m", [0.15, None])
def test_anchors_one_at_a_time_give_an_honest_track(std_m):
    time_s, true_m, _, range_m = walk()
    one = np.where(np.arange(600)[:, None] % 5 == np.arange(5), range_m, np.nan)
    mean_m, inside = errors(mbrange.track(ANCHORS, time_s, one, std_m), true_m)
    assert mean_m < 0.09 and inside > 0.85


@pytest.mark.parametrize("shadow_m", [0, 0.5])
def test_a_track_beats_single_points_also_behind_a_wall(shadow_m):
    time_s, true_m, _, range_m = walk(150)
    range_m[30:110, 1] += shadow_m
    alone_m = errors([mbrange.locate(ANCHORS, row, 0.15) for row in range_m], true_m)[0]
    mean_m, inside = errors(mbrange.track(ANCHORS, time_s, range_m, 0.15), true_m)
    assert mean_m < 0.6 * alone_m and inside > 0.85


def beside_a_row(seed, detours):
    """A straight walk 6 m outside `ROW`, whose anchors take turns and are a metre off."""
    rng, time_s, anchor = np.random.default_rng(seed), np.arange(400) * 0.1, np.arange(400) % 6
    true_m = np.column_stack([time_s, np.full(400, -6)])
    range_m = np.linalg.norm(true_m - ROW[anchor], axis=1) + rng.normal(size=400)
    return time_s, anchor, true_m, range_m + (rng.random(400) < detours) * rng.exponential(5, 400)


def test_a_track_that_fits_better_than_the_grid_searchs_is_kept():
    time_s, anchor, true_m, range_m = beside_a_row(4, 0.5)
    one = np.where(anchor[:, None] == np.arange(6), range_m[:, None], np.nan)
    assert errors(mbrange.track(ROW, time_s, one), true_m)[0] < 1.1


def test_the_grid_search_finds_the_side_of_a_row_of_anchors_from_coarse_ranges():
    time_s, anchor, _, range_m = beside_a_row(0, 0.2)
    rows = Measurements.of_ranges(range_m, np.full(400, np.nan), 0 * time_s, anchor, ROW[anchor], 0 * time_s)
    at_s, way_m = likeliest_way(rows, time_s, Sizes(noise_m=1.0), 1.0)
    assert np.median(np.abs(way_m[:, 0] - at_s)) < 1 and np.abs(way_m[:, 1] + 6).max() < 3


def test_the_range_to_one_anchor():
    time_s, _, distance_m, range_m = walk()
    found_m, std_m = mbrange.smooth(time_s, range_m[:, 0], 0.15)
    assert np.abs(found_m - distance_m[:, 0]).mean() < 0.04
    assert np.mean(np.abs(found_m - distance_m[:, 0]) < 2 * std_m) > 0.85


def test_smooth_bridges_a_failed_row_and_gives_the_speed(cli):
    files([("key", t, "car", "" if t == 4 else 10 - 0.5 * t) for t in range(9)])
    found = cli("smooth r.csv")
    assert found.column("range_m") == pytest.approx(10 - 0.5 * np.arange(9), abs=1e-3)
    assert found.column("speed_m_s") == pytest.approx([-0.5] * 9, abs=1e-2)
    assert [row["status"] for row in found.rows] == ["ok"] * 4 + ["bridged"] + ["ok"] * 4


@pytest.mark.parametrize("option", ["", "--track"])
@pytest.mark.parametrize("column", ["point", "tag"])
def test_several_tags_get_a_position_per_time(cli, option, column):
    rows = [row for t in range(4) for name, y in (("a", 3), ("b", 9)) for row in exact(name, t, [4 + t, y])]
    if column == "tag":
        line = files([(*row, f"P{row[1]}") for row in rows], "tag,time_s,anchor,range_m,point")
    found = cli(line if column == "tag" else files(rows), option)
    assert [(row[column], float(row["time_s"])) for row in found.rows] == [(n, t) for t in range(4) for n in "ab"]
    assert found.column("y_m") == pytest.approx([3, 9] * 4, abs=0.02)
    assert list(found.rows[0])[-1] == "time_s"


def test_a_point_whose_anchors_took_turns_is_still_one_position(cli):
    found = cli(files([(name, k, anchor, r) for k, (name, _, anchor, r) in enumerate(exact("P", 0, [4, 3]))]))
    assert (found.column("x_m"), found.column("time_s")) == (pytest.approx([4]), [2])


def test_a_moving_tag_is_scored_against_timed_truth(cli):
    cli(files([row for t in range(3) for row in exact("a", t, [4 + t, 3])]), "-o p.csv")
    write("truth.csv", "point,time_s,x_m,y_m\na,2,6,3.3\na,0,4,3.1\na,1,5,3.2\n")
    found = cli("report p.csv --truth truth.csv --format json").json
    assert (found["count"], found["mean_m"], found["max_m"]) == pytest.approx((3, 0.2, 0.3))


def test_what_a_track_cannot_do_is_said(cli):
    assert "time_s" in cli(files(exact("P", 0, [4, 3]), "point,t,anchor,range_m"), "--track", code=1).err
    found = cli(files([exact("P", t, [4, 3])[0] for t in range(3)]), "--track", code=3)
    assert "mbrange smooth" in found.err and {row["status"] for row in found.rows} == {"few-ranges"}
    rows = [row for t in range(40) for row in exact("P", t, [4 + t / 10, 3])[: 5 if t < 10 else 2]]
    assert [cli(files(rows), "--track").rows[at]["status"] for at in (0, -1)] == ["ok", "mirror"]


def test_an_unreadable_time_is_a_fault_only_where_it_is_needed(cli):
    assert "no times are used" in cli(files(exact("P", "noon", [4, 3]))).err
    assert "'noon' in column" in cli(files(exact("P", "noon", [4, 3]) + exact("P", 1, [4, 3])), code=1).err
