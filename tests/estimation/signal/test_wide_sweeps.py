"""Sweeps and band plans far wider than a tenth of the carrier."""

from dataclasses import replace

import numpy as np
import pytest

from mbrange.estimation.estimator import all_paths, estimate
from mbrange.model.bands import BandPlan
from mbrange.simulation.instrument import Instrument
from mbrange.simulation.radio import Radio
from mbrange.simulation.room import Room
from mbrange.simulation.scenario import gaussian
from tests.scenes import estimates, in_a_room, judged, paths

ROOM = Room(dispersion=2.0)
FAR = BandPlan((2442e6, 5530e6, 6345e6), (80e6,)).tones(1e6)
SWEEPS = {
    "3 to 10 GHz": np.linspace(3e9, 10e9, 1401),
    "coarse": np.linspace(2e9, 4e9, 161),
    "logarithmic": np.geomspace(1e9, 10e9, 1201),
    "two step sizes": np.r_[np.arange(2e9, 3e9, 2e6), np.arange(3e9, 6e9, 6e6)],
    "segments": BandPlan((2.5e9, 4e9, 5.5e9), (500e6,)).tones(2e6),
}


@pytest.mark.parametrize("sweep", SWEEPS)
def test_a_room_on_any_wide_sweep(sweep):
    error_m, confident = judged(estimates(in_a_room(SWEEPS[sweep], seed, ROOM, 15) for seed in range(4)))
    assert error_m.max() < 0.015 and not confident.any()


@pytest.mark.parametrize(
    ("axis", "delay_ns"),
    [
        (np.linspace(1e6, 110e9, 201), 0.1),
        (np.linspace(10e6, 40e9, 20_001), 30),
        (np.geomspace(1e6, 3e9, 401), 5),
        (np.geomspace(1e6, 300e6, 201), 25),
        (np.linspace(1e6, 3e6, 101), 900),
        (np.linspace(1e9, 9e9, 11), 0.3),
    ],
)
def test_a_lossy_cable_from_1_mhz_to_110_ghz(axis, delay_ns):
    link = paths(axis, [delay_ns], snr_db=50)
    found = estimate(replace(link, cfr=link.cfr * 10 ** (-0.3 * np.sqrt(axis / axis[-1]))))
    assert (found.delay_s, found.status) == (pytest.approx(delay_ns * 1e-9, abs=0.05 / np.ptp(axis)), "ok")


def test_the_whole_sweep_beats_640_mhz_of_it():
    links = [in_a_room(SWEEPS["3 to 10 GHz"], seed, ROOM, -8) for seed in range(8)]
    whole, part = (estimates(link.take(slice(0, count)) for link in links) for count in (1401, 130))
    assert judged(whole)[0].mean() < 0.5 * judged(part)[0].mean()


def test_what_the_antennas_stop_weighs_nothing():
    axis = np.linspace(0.5e9, 20e9, 3901)
    for seed in range(4):
        cfr = in_a_room(axis, seed, snr_db=80).cfr / np.sqrt(1 + ((axis - 4e9) / 1e9) ** 12)
        link = replace(paths(axis, [0]), cfr=cfr + 0.03 * gaussian(np.random.default_rng(seed), 1, len(axis)))
        assert estimate(link).range_m == pytest.approx(5, abs=0.03)  # a fifth of what 2 GHz resolves


def test_a_deep_bend_in_the_level_puts_no_ghost_ahead_of_the_first_path():
    axis, place = SWEEPS["3 to 10 GHz"], np.linspace(-1, 1, 1401)
    gain = 10 ** (8 * (4 * place**3 - 3 * place) / 20)
    links = [in_a_room(axis, seed, snr_db=60) for seed in range(4)]
    found = estimates(replace(link, cfr=link.cfr * gain) for link in links)
    assert judged(found)[0].mean() < 0.01 and {each.status for each in found} == {"ok"}


def test_far_apart_bands_beat_one_band_and_are_ok():
    turning, rng = Instrument(turn_rad=0.3, gain_db=2), np.random.default_rng(0)
    links = [
        replace(link, cfr=turning.record(rng, link.cfr, 3))
        for link in (in_a_room(FAR, seed, ROOM) for seed in range(16))
    ]
    found = estimates(links)
    error_m, confident = judged(found)
    assert np.median(error_m) < 0.7 * np.median(judged(estimates(link.take(slice(80, 160)) for link in links))[0])
    assert not confident.any() and sum(one.status == "ok" for one in found) >= 13


def test_far_apart_radios_with_no_common_time_are_incoherent():
    link = in_a_room(FAR, 0)
    assert (
        estimate(Radio(free_running=True).measure(np.random.default_rng(1), ("P", "A"), FAR, link.cfr, 0)).status
        == "incoherent"
    )


def test_every_reflection_of_a_wide_sweep_is_listed():
    _, listed = all_paths(paths(np.linspace(10e6, 3e9, 1601), [12, 70, 190], [0.1, 0.02, 0.8], snr_db=50))
    assert listed.delay_s == pytest.approx([12e-9, 70e-9, 190e-9], abs=2e-11)
    assert listed.power == pytest.approx([1e-2, 4e-4, 0.64], rel=0.05)


@pytest.mark.parametrize("seed", [41, 76, 83])
def test_a_deep_fade_in_one_band_is_no_jump_in_phase(seed):
    axis = 5.9e9 + 1.221001e6 * np.arange(639)
    assert estimate(in_a_room(axis, seed, Room(direct_loss_db=15))).status != "incoherent"
