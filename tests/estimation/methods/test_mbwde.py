from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hankel

from benchmarks.studies import carriers, measure
from mbrange.estimation.estimator import all_paths, estimate
from mbrange.estimation.kernels.path_fits import settle
from mbrange.estimation.methods.choice import METHODS
from mbrange.estimation.methods.mbwde.fading_start import fading_paths
from mbrange.estimation.methods.mbwde.order import order_of
from mbrange.estimation.methods.mbwde.subspace import left_singular
from mbrange.estimation.models.specular_paths import PathPrior, amplitudes, normal_equations
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.signal.channel import prepare
from mbrange.estimation.signal.hankel import block_hankel
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.model.bands import BandPlan
from mbrange.model.link import Link
from mbrange.model.tones import steering
from mbrange.model.working.together import together
from mbrange.planning.bound import delay_bound, fisher_information
from mbrange.simulation.campaigns import path_campaign
from mbrange.simulation.radio import Radio
from mbrange.simulation.scenario import Scenario, gaussian
from tests.scenes import PAPER, PLAN_80, WIDE, estimates, paths, wifi

AXES = {
    "paper": PAPER,
    "1 MHz": WIDE,
    "1.22 MHz, not symmetric": (axis := 5.9e9 + np.arange(639) * 1_221_001.2)[PLAN_80.select(axis)],
    "Wi-Fi, one channel off the grid": wifi(5500, 5580, 5660, 5745),
    "unequal widths": BandPlan((5.2e9, 5.53e9), (40e6, 160e6)).tones(1e6),
}


@pytest.mark.parametrize("axis", AXES.values(), ids=AXES)
@pytest.mark.parametrize("snapshots", [1, 5])
@pytest.mark.parametrize("refine", [False, True])
def test_noiseless_channels_are_recovered_exactly(axis, snapshots, refine):
    found = estimate(paths(axis, [21.3, 29.1, 44.7], [1, 0.7, 0.5], snapshots), Settings(refine=refine))
    assert found.delay_s == pytest.approx(21.3e-9, abs=1e-13)
    assert (found.paths, found.status) == (3, "ok")


def test_every_path_comes_with_its_power():
    _, found = all_paths(paths(WIDE, [21.3, 29.1, 44.7], [3e-3, 2e-3, 1e-3], 4))
    assert found.delay_s == pytest.approx([21.3e-9, 29.1e-9, 44.7e-9], abs=1e-13)
    assert found.power == pytest.approx([9e-6, 4e-6, 1e-6], rel=1e-4)


def test_the_projected_hankel_matrix_has_the_singular_values_of_the_full_one():
    link = paths(PAPER, [3, 10, 22], snapshots=2)
    cfr = link.cfr / np.abs(link.cfr).max()
    full = np.block(
        [[hankel(row[band : band + 171], row[band + 170 : band + 256]) for row in cfr] for band in range(0, 1024, 256)]
    )
    small = block_hankel(prepare(Weighted.evenly(PAPER, link.cfr)), 171)
    assert small.layout.symmetric and small.stacked.size < full.size / 100
    assert np.linalg.svd(small.stacked)[1][:3] == pytest.approx(np.linalg.svd(full, compute_uv=False)[:3], rel=1e-5)


@pytest.mark.parametrize("shape", [(9, 20), (10, 3)])
def test_the_real_form_of_forward_backward_keeps_the_subspace(shape):
    matrix = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    vectors, values, _ = np.linalg.svd(np.hstack([matrix, matrix[::-1].conj()]))
    found, squared = left_singular(matrix, 3, doubled=True)
    assert squared == pytest.approx(values[:3] ** 2)
    assert np.abs(found.conj().T @ vectors[:, :3]) == pytest.approx(np.eye(3), abs=1e-9)


def test_forward_backward_needs_symmetric_tones():
    axis = wifi(5500, 5580, 5660, 5745)
    assert not block_hankel(prepare(Weighted.evenly(axis, paths(axis, [20]).cfr))).layout.symmetric


@pytest.mark.parametrize("count", [1, 2, 4])
def test_mdl_counts_paths(count):
    channel = prepare(Weighted.evenly(WIDE, paths(WIDE, [20, 33, 51, 70][:count], snapshots=3, snr_db=20).cfr))
    assert order_of(channel, None).mdl == count


def test_paths_that_fade_on_their_own_are_found_in_closed_form():
    cfr = paths(PAPER, [20, 24, 37], snapshots=8, snr_db=20).cfr
    channel = prepare(Weighted.evenly(PAPER, cfr))
    assert 1e9 * (fading_paths(channel).delay_s + channel.centre_s) == pytest.approx([20, 24, 37], abs=0.05)
    assert fading_paths(prepare(Weighted.evenly(PAPER, cfr[[0] * 8]))) is None


def test_a_wide_aperture_at_high_snr_never_starts_on_a_look_alike_delay():
    (point,) = (each for each in carriers() if each.x == 25 and "5960" in each.curve)
    rmse_ns, _, bound_ns, outliers = measure(point, 300)
    assert outliers == 0 and rmse_ns < 1.3 * bound_ns


def test_links_with_unlike_numbers_of_paths_are_fitted_together_as_they_are_alone():
    links = [paths(WIDE, [20, 33, 51][:count], snapshots=2, snr_db=25) for count in (1, 3, 2)]
    channels = [prepare(Weighted.evenly(WIDE, link.cfr)) for link in links]
    starts = [
        np.array([20.1e-9, 32.9e-9, 51.1e-9][:count]) - each.centre_s
        for count, each in zip((1, 3, 2), channels, strict=True)
    ]
    asked = [
        (channel, Paths(start_s, np.ones(len(start_s)))) for channel, start_s in zip(channels, starts, strict=True)
    ]
    for found, own in zip(together(lambda each: settle(*each), asked), asked, strict=True):
        assert 1e9 * found.fit.delay_s == pytest.approx(1e9 * settle(*own).fit.delay_s, abs=1e-6)
        assert found.evidence == pytest.approx(settle(*own).evidence)
        assert 1e9 * (found.fit.delay_s[0] + own[0].centre_s) == pytest.approx(20, abs=0.02)


@pytest.mark.parametrize("prior", [None, PathPrior(np.array([0.3, 0.1]), 0.5, 3)])
def test_the_analytic_gradient_matches_a_numerical_one(prior):
    channel = prepare(Weighted.evenly(WIDE, paths(WIDE, [20, 24], snapshots=3, snr_db=10).cfr))
    tones, delay_s = channel.tones, np.array([20.2e-9, 23.7e-9]) - channel.centre_s
    cost = [
        [amplitudes(tones, channel.data, delay_s + sign * step, prior).cost for sign in (1, -1)]
        for step in 1e-14 * np.eye(2)
    ]
    descent = normal_equations(tones, amplitudes(tones, channel.data, delay_s, prior), prior)[1]
    assert -2 * descent == pytest.approx(np.array(cost) @ [1, -1] / 2e-14, rel=1e-4)
    both_s = delay_s + np.outer([1, -1], [1e-14, 0])
    assert amplitudes(tones, channel.data, both_s, prior).cost == pytest.approx(cost[0])


@pytest.mark.parametrize("seed", [204, 234], ids=["weak paths stand in for a missed one", "a path on a wrong lobe"])
def test_few_snapshots_whose_first_search_goes_astray(seed):
    scenario, rng = Scenario(snr_db=35, snapshots=3), np.random.default_rng(seed)
    cfr = scenario.channel(rng, 20e-9) + gaussian(rng, 3, len(PAPER)) * scenario.noise**0.5
    assert estimate(Link("P1", "A1", PAPER, cfr)).delay_s == pytest.approx(23e-9, abs=0.03e-9)


@pytest.mark.parametrize(
    ("snr_db", "settings"), [(0, Settings()), (25, Settings(paths=7)), (15, Settings(refine=False))]
)
def test_the_papers_simulation_comes_close_to_the_bound(snr_db, settings):
    scenario = Scenario(snr_db=snr_db)
    campaign = path_campaign(scenario, Radio(), 100, seed=3)
    found = estimates(campaign.links(), settings)
    error_m = [one.range_m - true.range_m for one, true in zip(found, campaign.truth, strict=True)]
    bound_s = delay_bound(PAPER, np.array(scenario.delays_s), scenario.power, snr_db, 12)[0]
    assert np.sqrt(np.mean(np.square(error_m))) < 1.35 * bound_s * 3e8


def test_a_noisy_band_is_weighed_down():
    errors = []
    for seed in range(12):
        link = paths(PAPER, [20], snr_db=30, seed=seed)
        link.cfr[:, 768:] += gaussian(np.random.default_rng(seed + 99), 1, 256)
        errors.append(estimate(link).delay_s - 20e-9)
    three_bands_s = delay_bound(PAPER[:768], np.array([20e-9]), np.ones(1), 30, 1)[0]
    assert np.sqrt(np.mean(np.square(errors))) < 2 * three_bands_s  # unweighted, it is 13 times that


@pytest.mark.parametrize("refine", [False, True])
def test_a_weak_early_path_is_not_the_range(refine):
    link = paths(WIDE, [12, 20, 27], [0.04, 1, 0.5], snr_db=40)
    assert estimate(link, Settings(refine=refine)).delay_s == pytest.approx(20e-9, abs=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_the_same_scene(method):
    link = paths(WIDE, [20.4, 32, 51], [1, 0.7, 0.5], snapshots=8, snr_db=25)
    assert estimate(link, Settings(method=method, refine=False)).range_m == pytest.approx(6.1158, abs=0.02)


@pytest.mark.parametrize(
    "change",
    [
        {"forward_backward": False},
        {"noise_reduction": False},
        {"hankel_rows": 128},
        {"weight": "printed"},
        {"iterations": 0},
    ],
)
def test_each_part_can_be_switched(change):
    link = paths(PAPER, [20, 24, 31], [1, 0.7, 0.5], snapshots=6, snr_db=15)
    base = Settings(refine=False, start="mr" if "iterations" in change else "sparse", paths=3)
    usual, changed = estimate(link, base), estimate(link, replace(base, **change))
    assert changed.delay_s != usual.delay_s
    assert changed.delay_s == pytest.approx(20e-9, abs=2e-10)


def test_the_fisher_matrix_matches_a_numerical_one_for_correlated_paths():
    rng = np.random.default_rng(1)
    axis, delay_s = WIDE[::8] - 6e9, np.array([10e-9, 12e-9, 19e-9])
    amplitude = gaussian(rng, 3, 3) @ gaussian(rng, 3, 4)

    def mean(x):
        return (steering(axis, x[:3] * 1e-9) @ (x[3:15] + 1j * x[15:]).reshape(3, 4)).ravel()

    point = np.r_[delay_s * 1e9, amplitude.real.ravel(), amplitude.imag.ravel()]
    jacobian = np.array([(mean(point + step) - mean(point - step)) / 2e-6 for step in 1e-6 * np.eye(27)]).T
    numerical = np.linalg.inv(2 / 0.1 * (jacobian.conj().T @ jacobian).real)[:3, :3] * 1e-18
    information = fisher_information(axis, delay_s, amplitude @ amplitude.conj().T / 4, 0.1, 4)
    assert np.linalg.inv(information) == pytest.approx(numerical, rel=1e-5, abs=0)


@pytest.mark.parametrize("refine", [False, True])
def test_stray_tones_beside_one_band(refine):
    link = paths(np.r_[5.7e9, 5.8e9 + 2e6 * np.arange(100), 6.1e9], [20, 31], [1, 0.5], snr_db=30)
    assert estimate(link, Settings(refine=refine)).range_m == pytest.approx(5.996, abs=0.01)
