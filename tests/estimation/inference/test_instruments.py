"""The default estimate through simulated instruments that are not flat."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.antennas import drawn
from mbrange.estimation.estimator import all_paths, estimate
from mbrange.model.bands import BandPlan
from mbrange.simulation.instrument import Instrument
from tests.scenes import WIDE, estimates, in_a_room, judged, paths

# The last number bounds the median error. A slight shape on one band cannot be told from near echoes, and shortens
# the range by up to a tenth of a resolution cell.
PLANS = {
    "4x20": (BandPlan((5980e6, 6060e6, 6140e6, 6220e6), (20e6,)).tones(1e6), 4, 0.08),
    "4x80, two of which touch": (WIDE, 4, 0.02),
    "1x400": (BandPlan((6200e6,), (400e6,)).tones(2e6), 1, 0.07),
}
INSTRUMENTS = {
    "roll-off": Instrument(edge_db=4, gain_db=1.5),
    "slight roll-off": Instrument(edge_db=1, filter_order=1),
    "sharp roll-off with ripple": Instrument(edge_db=6, filter_order=5, ripple_rad=0.15),
    "sloping antenna": Instrument(slope_db=-8),
    "bad tones": Instrument(bad_tones=3),
    "four bits": Instrument(bits=4),
}


def through(instrument, link, channels, seed=0):
    return replace(link, cfr=instrument.record(np.random.default_rng(seed), link.cfr, channels))


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("instrument", INSTRUMENTS)
def test_a_room_through_an_instrument(plan, instrument):
    axis, channels, limit_m = PLANS[plan]
    found = estimates(through(INSTRUMENTS[instrument], in_a_room(axis, seed), channels, seed) for seed in range(10))
    error_m, confident = judged(found)
    assert np.median(error_m) < limit_m and confident.sum() <= 1 and np.percentile(error_m, 80) < 0.15
    assert sum(one.status == "ok" for one in found) >= 8


@pytest.mark.parametrize("kaiser", [2, 4, 6, 9])
def test_a_windowed_sweep(kaiser):
    axis = PLANS["1x400"][0]
    error_m, confident = judged(
        estimates(through(Instrument(kaiser=kaiser), in_a_room(axis, seed), 1) for seed in range(8))
    )
    assert np.median(error_m) < 0.06 and error_m.max() < 0.15


def test_a_window_on_a_lone_channel_widens_the_error_bar():
    axis = np.linspace(3e9, 3.1e9, 101)
    found = estimates(through(Instrument(kaiser=6), in_a_room(axis, seed), 1) for seed in range(12))
    assert judged(found)[1].sum() <= 3 and min(each.range_std_m for each in found) > 0.14


def errors_through(sweep, shape):
    """Each link's error, its error bar, and whether it is `ok`."""
    draws = [drawn(seed, sweep, shape) for seed in range(24)]
    found = zip(estimates(draw.link for draw in draws), draws, strict=True)
    return np.array([(abs(own.range_m - draw.range_m), own.range_std_m, own.status == "ok") for own, draw in found]).T


def test_a_bend_in_gain_across_a_broad_sweep():
    assert errors_through("3 to 4 GHz", "a smooth bend of 3 dB RMS in the gain alone")[0].mean() < 0.05


def test_a_close_echo_that_passes_for_ringing_shows_in_the_error_bar():
    error_m, std_m, ok = errors_through("3 to 10 GHz", "a strong echo within three resolution cells")
    assert ok.sum() >= 22 and np.all(ok * error_m < np.minimum(3 * std_m, 0.02))


def test_an_antennas_delay_is_in_every_range_alike():
    axis = np.linspace(3e9, 4e9, 401)
    band_pass = (1 + 1j * np.linspace(-1.5, 1.5, len(axis))) ** -2  # its mean group delay is worth 19 cm
    found = estimates(replace(link := in_a_room(axis, seed), cfr=link.cfr * band_pass) for seed in range(24))
    assert [each.range_m for each in found] == pytest.approx([5.21] * 24, abs=0.08)


@pytest.mark.parametrize("plan", PLANS)
def test_a_cable_through_a_filter_is_one_clear_path(plan):
    axis, channels, _ = PLANS[plan]
    first, listed = all_paths(through(INSTRUMENTS["roll-off"], paths(axis, [20], snr_db=30), channels))
    assert (first.range_m, first.status) == (pytest.approx(5.996, abs=0.02), "ok")
    assert listed.delay_s.tolist() == [first.delay_s]


@pytest.mark.parametrize(("turn", "status"), [(np.pi, "ok"), (np.pi / 2, "ok"), (2.3, "incoherent")])
def test_a_step_in_phase_is_mended_or_named(turn, status):
    link = in_a_room(PLANS["1x400"][0], 1)
    link.cfr[:, 70:120] *= np.exp(1j * turn)
    found = estimate(link)
    assert (found.range_m, found.status) == (pytest.approx(5, abs=0.03), status)


@pytest.mark.parametrize("cells", [4, 10])
def test_a_gated_sweep(cells):
    axis, gate = PLANS["1x400"][0], Instrument(gate_cells=cells)
    for seed, delay_ns in enumerate(np.linspace(20, 22.5, 6)):
        found = estimate(through(gate, paths(axis, delay_ns + np.array([0, 40]), [1, 0.4], snr_db=40, seed=seed), 1))
        assert (found.delay_s, found.status) == (pytest.approx(delay_ns * 1e-9, abs=1.5e-10), "ok")


def test_eight_antennas_through_one_shaped_instrument():
    link = replace(in_a_room(WIDE, 0), cfr=np.vstack([in_a_room(WIDE, seed).cfr for seed in range(8)]))
    assert estimate(through(Instrument(edge_db=6, gain_db=2), link, 4)).range_m == pytest.approx(5, abs=0.02)


def test_a_few_paths_through_a_gentle_droop():
    link = paths(PLANS["1x400"][0], [16.7, 25, 37], [1, 0.4, 0.25], snr_db=40)
    assert estimate(through(Instrument(edge_db=3, filter_order=1), link, 1)).delay_s == pytest.approx(
        16.7e-9, abs=3e-11
    )


def test_tones_whose_phase_has_the_opposite_sign_are_incoherent():
    link = paths(PLANS["1x400"][0], [16.7, 25], [1, 0.4], snr_db=40)
    link.cfr[:, 60:110] = link.cfr[:, 60:110].conj()
    assert estimate(link).status == "incoherent"


@pytest.mark.parametrize(("echo_ns", "seed"), [*((45, seed) for seed in range(5)), (25, 78)])
def test_a_clean_sweep_that_fades_at_both_edges_is_not_gated(echo_ns, seed):
    link = paths(5e9 + 2e6 * np.arange(100), [20, echo_ns], [1, 0.6], seed=seed)
    assert estimate(link).range_m == pytest.approx(5.996, abs=1e-3)


def test_a_cycle_of_ripple_in_each_channels_phase():
    axis, found = BandPlan((5900e6, 6060e6, 6180e6, 6380e6), (80e6,)).tones(1e6), []
    for seed in range(8):
        ripple = np.exp(0.3j * np.sin(np.linspace(0, 2 * np.pi, len(axis) // 4) + seed))
        found.append(estimate(replace(link := in_a_room(axis, seed), cfr=link.cfr * np.tile(ripple, 4))))
    assert judged(found)[0].max() < 0.1


def test_a_group_delay_that_favours_another_lobe_shows_in_the_error_bar():
    axis, links = PLANS["4x20"][0], []
    for seed in range(8):
        ripple = np.exp((-1) ** seed * 0.4j * np.sin(np.linspace(-2.5, 2.5, len(axis) // 4)))
        links.append(replace(link := in_a_room(axis, seed), cfr=link.cfr * np.tile(ripple, 4)))
    assert not judged(estimates(links))[1].any()


def test_leakage_that_has_not_been_through_the_filters():
    axis = BandPlan((5950e6, 6030e6, 6150e6, 6230e6), (40e6,)).tones(1e6)
    links = [through(INSTRUMENTS["roll-off"], in_a_room(axis, seed), 4, seed) for seed in range(12)]
    leak = 0.04 * np.exp(2j * np.pi * axis * 45e-9)
    error_m = judged(estimates(replace(link, cfr=link.cfr + leak) for link in links))[0]
    assert np.median(error_m) < 0.1 and (error_m > 0.25).sum() <= 3
