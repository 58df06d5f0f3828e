"""Live positions and ranges of simulated walks."""

import numpy as np
import pytest

from tests.scenes import write

ANCHORS = np.array([[0, 0], [12, 0], [12, 9], [0, 9], [6, -1.0]])
LOCATE, LIVE = "locate log.csv --anchors anchors.csv", "--live --wait 0"


def loop(time_s):
    return np.column_stack([6 + 4 * np.cos(time_s / 4), 4 + 3 * np.sin(time_s / 3)])


def log(time_s, place_m, noise_m=0.1, blocked=0.1, names=None):
    """Every anchor at every time."""
    rng = np.random.default_rng(2)
    range_m = np.linalg.norm(place_m[:, None] - ANCHORS, axis=-1)
    range_m += noise_m * rng.normal(size=range_m.shape) + (rng.random(range_m.shape) < blocked) * 2
    write("anchors.csv", "anchor,x_m,y_m\n" + "".join(f"A{at},{x},{y}\n" for at, (x, y) in enumerate(ANCHORS)))
    names = names or ["tag"] * len(time_s)
    lines = [f"{names[p]},A{a},{range_m[p, a]:.3f},{time_s[p]:.2f}\n" for p, a in np.ndindex(range_m.shape)]
    write("log.csv", "".join(lines := ["point,anchor,range_m,time_s\n", *lines]))
    return lines


def missed_m(found, place_m):
    return np.linalg.norm(np.transpose([found.column("x_m"), found.column("y_m")]) - place_m, axis=1)


def test_the_track_beats_single_rounds_and_never_looks_ahead(cli):
    time_s = np.arange(150) / 10
    lines = log(time_s, loop(time_s))
    alone, whole = cli(LOCATE, LIVE), cli(LOCATE, LIVE, "--track")
    error_m = missed_m(whole, loop(time_s))
    assert np.median(error_m) < 0.8 * np.median(missed_m(alone, loop(time_s))) < 0.1
    assert np.mean(error_m < 2 * np.hypot(whole.column("x_std_m"), whole.column("y_std_m"))) > 0.95
    write("log.csv", "".join(lines[:301]))
    assert cli(LOCATE, LIVE, "--track").rows == whole.rows[:60]
    assert list(whole.rows[0]) == list(cli(LOCATE, "--track").rows[0])


@pytest.mark.parametrize("pause_s", [0, 30, -20], ids=["wrong start", "gap", "restart"])
def test_it_recovers_from_a_jump(cli, pause_s):
    time_s, later = np.arange(80) / 10, np.arange(80) >= 40
    place_m = loop(time_s + 12 * later)
    log(time_s + 20 + pause_s * later, place_m, blocked=0)
    found = cli(LOCATE, LIVE, "--track")
    wrong = missed_m(found, place_m) > 0.5
    assert not wrong[50 if pause_s == 0 else 0 :].any() and ("steps back" in found.err) == (pause_s < 0)
    assert "ok" not in [row["status"] for row, bad in zip(found.rows, wrong, strict=True) if bad]


def test_names_that_recur_are_nodes_of_their_own(cli):
    time_s = np.arange(60) // 2 / 10
    place_m = loop(time_s + 12 * (np.arange(60) % 2))
    log(time_s, place_m, blocked=0, names=["left", "right"] * 30)
    assert missed_m(cli(LOCATE, LIVE, "--track"), place_m).max() < 0.4


def test_smooth_follows_a_range_through_codes_damage_and_a_jump(cli):
    time_s = np.arange(200) / 10
    true_m = 3 + time_s + 6 * (time_s >= 8)
    range_m = (true_m + 0.1 * np.random.default_rng(0).normal(size=200)).round(3)
    range_m[30:36], range_m[50] = 100, 0
    rows = "".join(
        f"{1000 * t:.0f};A1;{100 * r + 20:.1f}\n" for t, r in zip(time_s, range_m - 0.2 * (range_m == 0), strict=True)
    )
    write("log.csv", "1;7\nTime (ms);AP;Distance (cm)\n" + rows.replace("\n6000;", "\n6000;A1;x\n59\n6000;"))
    found = cli("smooth log.csv --bias 20cm", LIVE)
    error_m, ok = np.abs(found.column("range_m") - true_m), [row["status"] == "ok" for row in found.rows]
    assert np.median(error_m) < 0.05 and error_m[ok].max() < 0.35 and sum(ok) > 185
    assert np.median(found.column("speed_m_s")) == pytest.approx(1, abs=0.05) and "'x'" in found.err


@pytest.mark.parametrize(
    "text",
    [
        "time_s,A0,A1,A2\n0,5,9.849,10.296\n",
        "anchor,range_m\nA0,5\nA1,9.849\nA2,10.296\n",
        "".join(f'{{"point": "P", "anchor": "A{a}", "range_m": {r}}}\n' for a, r in enumerate([5, 9.849, 10.296])),
        "dwm> les\n0A00[0.00,0.00,1.00]=5.00 0A01[12.00,0.00,1.00]=9.85 0A02[12.00,9.00,1.00]=10.30 le_us=3\n",
    ],
    ids=["wide", "unnamed", "json", "decawave"],
)
def test_the_layouts_of_logs(cli, text):
    log(np.zeros(1), ANCHORS[:1])
    write("log.csv", text.encode("utf-16" if "time_s" in text else "utf-8"))
    assert missed_m(cli("locate log.csv" if "dwm" in text else LOCATE, LIVE), [3, 4]) == pytest.approx([0], abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"), [("", "empty"), ("a,b\nx,y\n", "no header"), ("anchor,range_m\nA0,5\n", "no times")]
)
def test_what_cannot_be_followed_is_named(cli, text, cause):
    write("log.csv", text)
    assert cause in cli("smooth log.csv", LIVE, code=1).err
