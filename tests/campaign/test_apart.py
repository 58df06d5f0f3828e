"""Two measurements never become one in silence."""

import h5py
import numpy as np
import pytest

import mbrange
from tests.boards import procedure, subevent
from tests.scenes import WIDE, paths, touchstone, write

RANGES_M = (3, 5, 8)


def near(*ranges_m):
    return pytest.approx(ranges_m, abs=0.02)


def at(range_m, seed=0):
    return paths(WIDE, [range_m / 0.299792458], snr_db=30, seed=seed)


def table(title, keys):
    steps = (procedure(range_m, seed=range_m) for range_m in RANGES_M)
    rows = (
        f"{key},{k},{a[0].real},{a[0].imag},{b[0].real},{b[0].imag}\n"
        for key, each in zip(keys, steps, strict=True)
        for k, _, a, b in each
    )
    write("a.csv", f"{title},channel,local_i,local_q,remote_i,remote_q\n" + "".join(rows))


def test_a_tag_is_tracked_from_each_anchors_logs(cli):
    anchors = np.array([[0, 0], [8, 0], [8, 6], [0, 6]])
    way = np.column_stack([2 + 0.3 * np.arange(6), np.full(6, 2.5)])
    write("walk/anchors.csv", "anchor,x,y\n" + "".join(f"A{k},{x},{y}\n" for k, (x, y) in enumerate(anchors)))
    for k, anchor in enumerate(anchors):
        steps = [procedure(np.hypot(*(place - anchor)), seed=10 * k + n) for n, place in enumerate(way)]
        for side, name in enumerate(("initiator", "reflector")):
            write(f"walk/key_A{k}_{name}.txt", "".join(subevent(n, each, side) for n, each in enumerate(steps)))
    assert len(cli("estimate walk --pattern {point}_{anchor}_* --pool").rows) == 4
    cli("run walk --pattern {point}_{anchor}_* --track --bias 0m -o out")
    assert np.loadtxt("out/positions.csv", delimiter=",", skiprows=1, usecols=(1, 2)) == pytest.approx(way, abs=0.1)


@pytest.mark.parametrize("stored", [None, "s.h5", "s.csv"])
def test_a_manifests_times_and_tags_reach_the_ranges(cli, stored):
    for range_m in RANGES_M:
        touchstone(f"{range_m}.s2p", at(range_m))
    write("m.csv", "file,point,anchor,time_ms,tag\n3.s2p,P,A,1000,red\n5.s2p,P,A,2000,red\n8.s2p,P,A,1000,blue\n")
    if stored:
        cli("ingest --manifest m.csv -o", stored)
    found = cli("estimate", stored or "--manifest m.csv")
    assert found.column("range_m") == near(*RANGES_M) and found.column("time_s") == [1, 2, 1]
    assert [row["tag"] for row in found.rows] == ["red", "red", "blue"]
    assert [link.tag for link in mbrange.read([], manifest="m.csv")] == ["red", "red", "blue"]


@pytest.mark.parametrize(("cell", "cause"), [("", "only some files"), ("soon", "not a number")])
def test_a_manifest_that_lacks_a_time_joins_nothing(cli, cell, cause):
    for range_m in RANGES_M:
        touchstone(f"{range_m}.s2p", at(range_m))
    write("m.csv", f"file,point,time_s\n3.s2p,P,1\n5.s2p,P,{cell}\n8.s2p,P,3\n")
    assert cause in cli("estimate --manifest m.csv", code=1).err


def test_a_counter_may_start_again(cli):
    table("procedure", [0, 1, 0])
    found = cli("estimate a.csv --interval 0.5s")
    assert found.column("range_m") == near(*RANGES_M) and found.column("time_s") == [0, 0.5, 1]
    assert [row["point"] for row in found.rows] == ["a-0", "a-1", "a-2-0"]
    for side, name in enumerate(("initiator.txt", "reflector.txt")):
        text = "".join(subevent(0, procedure(range_m, seed=range_m), side) for range_m in RANGES_M)
        write(name, text.replace("counter: 0\n", "counter: 0\n - Procedure done status: 0\n"))
    assert cli("estimate initiator.txt reflector.txt").column("range_m") == near(*RANGES_M)


@pytest.mark.parametrize(
    ("title", "keys"),
    [("timestamp", [f"1970-01-01T00:00:0{k}Z" for k in (1, 2, 3)]), ("Time [ms]", [1000, 2000, 3000])],
)
def test_any_column_of_times_tells_procedures_apart(cli, title, keys):
    table(title, keys)
    found = cli("estimate a.csv")
    assert found.column("range_m") == near(*RANGES_M) and found.column("time_s") == [1, 2, 3]
    assert len(cli("estimate a.csv --pool").rows) == 1


def test_sweeps_get_their_times_from_a_column_or_an_interval(cli):
    rows = (f"{each}00,{f},{h}\n" for each in RANGES_M for f, h in zip(WIDE, at(each).cfr[0], strict=True))
    write("a.csv", "time_ms,freq_hz,value\n" + "".join(rows))
    found = cli("estimate a.csv --interval 1s")
    assert found.column("range_m") == near(*RANGES_M) and found.column("time_s") == [0.3, 0.5, 0.8]
    for name in ("P1_A1", "P2_A1", "P2_A2", "P4_A2"):
        touchstone(f"d/{name}.s2p", at(3))
    assert cli("estimate d --pattern {point}_{anchor} --interval 1s").column("time_s") == [0, 1, 1, 3]


def test_an_array_of_times_may_name_its_unit(cli):
    with h5py.File("a.h5", "w") as file:
        file.update(frequency_hz=WIDE, cfr=np.vstack([at(each).cfr for each in RANGES_M]), time=[500, 600, 700])
        file["time"].attrs["units"] = "ms"
        file["point"] = ["key"] * 3
    assert cli("estimate a.h5").column("time_s") == [0.5, 0.6, 0.7]


@pytest.mark.parametrize(("ranges_m", "warned"), [((3, 3, 5), True), ((3, 3, 3), False)])
def test_snapshots_that_disagree_are_warned_of(cli, ranges_m, warned):
    for number, range_m in enumerate(ranges_m):
        touchstone(f"d/P_{number}.s2p", paths(WIDE, np.array([0, 9, 20]) + range_m / 0.3, snr_db=30, seed=number))
    assert ("disagree by 2 m" in cli("estimate d --pattern {point}_{snapshot}").err) == warned


def test_one_link_that_disagrees_is_found_among_many(cli):
    for point, number in np.ndindex(40, 2):
        delays_ns = np.array([0, 9, 20]) + 10 + point + 5 * number * (point == 33)
        touchstone(f"d/P{point}_{number}.s2p", paths(WIDE, delays_ns, snr_db=30, seed=2 * point + number))
    assert "P33/A1 disagree by 1.5 m" in cli("estimate d --pattern {point}_{snapshot}").err


def test_a_background_in_the_folder_is_no_link(cli):
    empty = at(3)
    touchstone("d/empty.s2p", empty)
    touchstone("d/scene.s2p", empty.with_sides(WIDE, [empty.cfr + at(5, 1).cfr]))
    found = cli("estimate d --background d/empty.s2p")
    assert found.column("range_m") == near(5) and "is the background" in found.err


def test_truth_without_an_anchor_is_used_and_said_so(cli):
    for range_m in RANGES_M:
        touchstone(f"d/P{range_m}.s2p", at(range_m + 0.25))
    write("d/truth.csv", "point,range_m\n" + "".join(f"P{each},{each}\n" for each in RANGES_M))
    assert "taken to be to A1" in cli("run d -o out").err
    assert np.loadtxt("out/ranges.csv", delimiter=",", skiprows=1, usecols=2) == near(*RANGES_M)
