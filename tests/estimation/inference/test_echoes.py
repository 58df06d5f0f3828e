"""Direct paths that are not the strongest, and the list of paths."""

from dataclasses import replace

import numpy as np
import pytest

from mbrange.estimation.estimator import all_paths, estimate
from mbrange.estimation.result import Settings
from mbrange.model.bands import BandPlan
from mbrange.simulation.room import Room
from tests.scenes import WIDE, estimates, in_a_room, judged, paths

SWEEP = np.linspace(3e9, 4e9, 401)


@pytest.mark.parametrize("axis", [WIDE, SWEEP], ids=["4x80", "1 GHz"])
@pytest.mark.parametrize(("loss_db", "gap_ns"), [(18, 10), (24, 25), (28, 50)])
def test_a_weak_direct_path_well_ahead_of_the_echoes(axis, loss_db, gap_ns):
    room = Room(direct_loss_db=loss_db, gap_s=gap_ns * 1e-9)
    found = estimates(in_a_room(axis, seed, room, loss_db + 15) for seed in range(6))
    error_m, confident = judged(found)
    assert np.sum(error_m < 0.05) >= 5 and not confident.any()
    assert sum(one.status == "blocked" for one in found) >= 5


def test_two_clusters():
    late_ns = np.random.default_rng(0).exponential(8, 80)
    delays_ns, gains = np.r_[20, 20 + late_ns[:40], 95, 95 + late_ns[40:]], np.r_[0.5, [0.04] * 40, 1, [0.15] * 40]
    error_m, _ = judged(estimates(paths(WIDE, delays_ns, gains, snr_db=25, seed=seed) for seed in range(6)), 5.996)
    assert error_m.max() < 0.06


def test_paths_of_like_strength_are_seldom_wrong_with_confidence():
    axis, rng = BandPlan((5980e6, 6060e6, 6140e6, 6220e6), (20e6,)).tones(1e6), np.random.default_rng(0)
    links = []
    for seed, count in enumerate(rng.integers(2, 9, 100)):
        delays_ns = 20 + np.r_[0, rng.uniform(0, 50, count - 1)]
        links.append(paths(axis, delays_ns, rng.uniform(0.5, 1, count), snr_db=20, seed=seed))
    found = estimates(links)
    assert judged(found, 5.996)[1].sum() <= 2
    assert sum(one.status == "ok" for one in found) >= 60


@pytest.mark.parametrize("axis", [WIDE, SWEEP], ids=["4x80", "1 GHz"])
def test_a_rooms_paths_start_at_the_range_and_have_honest_powers(axis):
    link = in_a_room(axis, 2)
    first, listed = all_paths(link)
    assert listed.delay_s[0] == first.delay_s and len(listed) > 3
    assert listed.power[0] == pytest.approx(0.04, rel=0.3)
    assert listed.power.sum() < 1.2 * np.mean(np.abs(link.cfr) ** 2)
    assert np.diff(listed.delay_s).min() > 0.5 / np.ptp(axis)
    assert len(all_paths(link, Settings(paths=3))[1]) == 3


@pytest.mark.parametrize("seed", range(4))
def test_a_rooms_count_of_paths_is_the_length_of_their_list(seed):
    first, listed = all_paths(in_a_room(WIDE, seed))
    assert first.paths == len(listed) > 3


def test_a_weak_echo_beyond_the_window_is_listed_too():
    link = in_a_room(WIDE, 0, snr_db=40)
    late = replace(link, cfr=link.cfr + 0.003 * paths(WIDE, [340]).cfr)
    first, listed = all_paths(late)
    assert len(listed) == first.paths + 1 and listed.delay_s[-1] == pytest.approx(340e-9, abs=0.5e-9)


@pytest.mark.parametrize("settings", [Settings(two_way="multiplied"), Settings(two_way="multiplied", paths=2)])
def test_a_two_way_product_counts_the_paths_of_its_link(settings):
    link = paths(WIDE, [20, 45], [1, 0.5], snr_db=50)
    assert estimate(replace(link, cfr=link.cfr**2), settings).paths == 2
