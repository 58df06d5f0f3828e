"""Spoilt tones, leakage and steps in phase; and that no step harms a link which has none of them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.steps import STEPS, drawn, outcome
from mbrange.estimation.estimator import estimate, tones_used
from mbrange.estimation.result import Settings
from mbrange.estimation.signal.weights.phase_jumps import weighted_links
from mbrange.model.bands import BandPlan, find_bands, spacing_hz
from mbrange.model.grid import grid_of
from mbrange.model.link import Link
from mbrange.simulation.faults import FAULTS
from mbrange.simulation.scenario import gaussian
from tests.scenes import BLUETOOTH, estimates, in_a_room, judged, paths, walking

BANDS = BandPlan((5950e6, 6030e6, 6150e6, 6230e6), (40e6,)).tones(1e6)
SWEEP = BandPlan((6200e6,), (300e6,)).tones(2e6)


@pytest.mark.parametrize(("axis", "channels"), [(BANDS, 4), (SWEEP, 1)], ids=["4x40", "1x300"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_room_with_a_fault(axis, channels, fault):
    links = [in_a_room(axis, seed) for seed in range(4)]
    rng = np.random.default_rng(1)
    error_m, confident = judged(estimates(replace(x, cfr=FAULTS[fault](rng, axis, x.cfr, channels)) for x in links))
    assert np.median(error_m) < 0.07 and error_m.max() < 0.25 and not confident.any()


def test_the_spoilt_tones_are_the_ones_that_are_weighed_down():
    cfr, spoilt = in_a_room(BANDS, 0).cfr, np.r_[7, 50:62, 130]
    cfr[:, spoilt] += 0.3 * np.exp(2j * np.pi * np.random.default_rng(0).random(len(spoilt)))
    (link,) = weighted_links(grid_of(BANDS), cfr)
    assert link.weights[spoilt].max() < 0.2 and np.count_nonzero(link.weights < 1) <= len(spoilt) + 4
    assert np.array_equal(link.cfr, cfr)


def test_a_clean_link_keeps_every_tone_as_it_is():
    for seed in range(20):
        (link,) = weighted_links(grid_of(BANDS), cfr := in_a_room(BANDS, seed).cfr)
        assert link.weights is None and np.array_equal(link.filled, cfr)


@pytest.mark.parametrize("two_way", [False, True], ids=["one way", "Bluetooth"])
def test_tones_that_only_some_snapshots_lack_are_filled_in(two_way):
    rng, axis = np.random.default_rng(0), BLUETOOTH if two_way else BANDS
    cfr = np.vstack([in_a_room(axis, seed).cfr for seed in range(4)])
    turn, lost = np.exp(2j * np.pi * rng.random(cfr.shape) * two_way), rng.random(cfr.shape) < 0.2
    link = Link("P", "A", axis, np.where(lost, np.nan, cfr * turn), cfr / turn if two_way else None)
    used = tones_used(link, Settings())
    kept = np.isin(axis, used.frequency_hz)
    assert len(used.cfr) == 4 and kept.mean() > 0.9
    assert np.array_equal(used.cfr[~lost[:, kept]], link.cfr[:, kept][~lost[:, kept]])
    whole = (cfr ** (1 + two_way))[:, kept]
    assert np.linalg.norm(np.prod(used.sides, 0) - whole) < 0.05 * np.linalg.norm(whole)


def test_a_tone_that_its_neighbours_cannot_tell_is_not_made_up():
    fast = walking(0, 3, snapshots=2)[0]
    fast.cfr[0, ::9] = np.nan
    wide = replace(link := in_a_room(BANDS, 0), cfr=link.cfr.repeat(2, 0))
    wide.cfr[0, :40] = 0
    for link in (fast, wide):
        assert np.isin(tones_used(link, Settings()).cfr, link.cfr).all()


@pytest.mark.parametrize("width", [0.004, 0.01])
def test_a_notch_is_not_taken_for_a_step_in_phase(width):
    place = np.linspace(-1, 1, len(SWEEP))
    links = [in_a_room(SWEEP, seed) for seed in range(5)]
    found = estimates(replace(link, cfr=link.cfr * (place / (place - 1j * width)) ** 2) for link in links)
    assert judged(found)[0].max() < 0.1 and {one.status for one in found} == {"ok"}


def test_a_half_turn_that_smoothing_has_spread_is_undone():
    axis = np.linspace(6e9, 6.5e9, 501)
    link = paths(axis, [20, 22, 26], [1, 0.2, 0.1], snr_db=40)
    turn = np.exp(-1j * np.pi * ((np.arange(len(axis)) - 230) / 5).clip(0, 1))
    found = estimate(replace(link, cfr=link.cfr * turn))
    assert (found.range_m, found.status) == (pytest.approx(5.996, abs=0.02), "ok")


@pytest.mark.parametrize("leak_ns", [0, -30])
def test_weak_leakage_is_no_range(leak_ns):
    found = estimate(paths(SWEEP, [leak_ns, 26, 40], [0.056, 1, 0.4], snr_db=45))
    assert (found.range_m, found.status) == (pytest.approx(7.795, abs=0.01), "ok")


@pytest.mark.parametrize("seed", [10, 32])
def test_more_leaks_than_are_taken_out_are_no_range_either(seed):
    link, rng = in_a_room(SWEEP, seed), np.random.default_rng(seed)
    for loss_db, turns, delay_ns in rng.uniform([10, 0, -8], [28, 1, 0.5], (5, 3)):
        link.cfr[:] += 0.1 * 10 ** (-loss_db / 20) * np.exp(2j * np.pi * (turns - SWEEP * delay_ns * 1e-9))
    assert estimate(link).range_m == pytest.approx(5, abs=0.1)


def test_a_response_that_lies_wholly_before_zero_is_negative():
    assert estimate(paths(np.linspace(3e9, 6e9, 251), [-2, -1], [0.5, 1], snr_db=30)).status == "negative"


@pytest.mark.parametrize("size", [3, 4])
def test_bands_of_a_few_tones_and_a_stray_one(size):
    axis = 2.4e9 + 5e6 * np.append(np.add.outer([0, 9, 19, 30, 44, 54], np.arange(size)), 66)
    assert estimate(paths(axis, [20], snr_db=30)).range_m == pytest.approx(5.996, abs=0.02)


def test_any_thirty_bluetooth_channels_are_one_band_and_give_a_range():
    rng = np.random.default_rng(0)
    maps = [np.sort(rng.choice(len(BLUETOOTH), 30, replace=False)) for _ in range(100)]
    assert {spacing_hz(BLUETOOTH[each]) for each in maps} == {1e6}
    assert sum(len(find_bands(BLUETOOTH[each])) > 1 for each in maps) <= 5
    found = estimates(walking(seed, 0)[0].at_rest().take(each) for seed, each in enumerate(maps[:8]))
    error_m = np.sort(judged(found)[0])
    assert np.median(error_m) < 0.3
    assert error_m[-2] < 0.6  # in a room, thirty tones leave about one link in ten on an echo


@pytest.mark.parametrize("size", [80, 1e3, 1e6, 9.91e37])
def test_a_tone_far_above_the_rest_is_left_out(size):
    link = paths(BANDS, [20, 31], snr_db=30)
    link.cfr[0, [0, 57]] = size, np.nan
    assert estimate(link).range_m == pytest.approx(5.996, abs=0.01)


def test_a_narrow_passband_is_not_wild():
    link = paths(SWEEP, [20], snr_db=90)
    link = replace(link, cfr=link.cfr / (1 + ((SWEEP - 6.2e9) / 10e6) ** 8))
    assert np.array_equal(tones_used(link, Settings()).cfr, link.cfr)


def test_a_spur_in_one_snapshot_of_several():
    link = paths(BANDS, [20, 31], snapshots=4, snr_db=30)
    link.cfr[2, [11, 90]] += 50 * gaussian(np.random.default_rng(0), 2)
    assert estimate(link).range_m == pytest.approx(5.996, abs=0.003)


@pytest.mark.parametrize("seed", range(0, 18, 3))
def test_no_step_makes_a_clean_link_worse(seed):
    draw = drawn(seed)
    assert not draw.faults
    error_m, misled = outcome(draw)
    assert not misled
    assert {step for step in STEPS if outcome(draw, step)[0] + 0.03 < error_m / 1.5} == set()


def test_a_moving_link_weighs_down_the_tones_of_an_interferer():
    links, rng = [walking(seed, 1.4)[0] for seed in range(8)], np.random.default_rng(0)
    for link in links:
        link.cfr[:, 30:38] += 3 * np.abs(link.cfr).mean() * gaussian(rng, 1, 8)
    error_m, confident = judged(estimates(links))
    assert np.median(error_m) < 0.2 and error_m.max() < 0.6 and not confident.any()
