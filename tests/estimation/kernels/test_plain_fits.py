"""Each batched step that fits paths or an instrument, against its plain version, on simulated links."""

import numpy as np
import pytest

from mbrange.estimation.kernels.dmc_model import model_of
from mbrange.estimation.kernels.instrument_step import Starts, plain_step, stepped
from mbrange.estimation.kernels.matched_filter import matched_filter
from mbrange.estimation.kernels.path_ahead import path_ahead, plain_path_ahead
from mbrange.estimation.kernels.path_fits import fitted_delays, plain_cost, plain_delays, settle
from mbrange.estimation.kernels.peak_count import peak_count, plain_peak_count
from mbrange.estimation.kernels.singular_values import plain_squared_values, squared_values
from mbrange.estimation.methods.mbwde.order import order_of
from mbrange.estimation.models.instrument import terms_of
from mbrange.estimation.models.priors import USUAL_DECAY
from mbrange.estimation.models.snapshots import independent_snapshots
from mbrange.estimation.models.specular_paths import PATH_PENALTY, PathPrior
from mbrange.estimation.result import Paths
from mbrange.estimation.signal.channel import prepare
from mbrange.estimation.signal.hankel import layout_of
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.model.units import SPEED_OF_LIGHT
from mbrange.model.working.together import together
from tests.scenes import WIDE, in_a_room, paths

# The links of a batch have different numbers of paths.
DELAYS_NS = ([20.0], [20.0, 33.0, 51.0], [24.0, 40.0])


def channel_of(cfr):
    return prepare(Weighted.evenly(WIDE, cfr))


@pytest.fixture(scope="module")
def sparse():
    """Each channel, and a start that is a little off."""
    channels = [channel_of(paths(WIDE, own, snapshots=2, snr_db=20).cfr) for own in DELAYS_NS]
    return [(each, 1e-9 * np.add(own, 0.1) - each.centre_s) for each, own in zip(channels, DELAYS_NS, strict=True)]


def test_the_order_is_the_rank_of_the_papers_hankel_matrix(sparse):
    found = together(lambda own: squared_values(own[0], layout_of(own[0], None)), sparse)
    for (channel, start_s), fast in zip(sparse, found, strict=True):
        plain, order = plain_squared_values(channel, layout_of(channel, None)), order_of(channel, None)
        assert order.mdl == len(order.signal) == len(start_s)
        assert fast[: order.mdl] == pytest.approx(plain[: order.mdl], rel=0.02)


def test_fitted_delays_leave_the_least_squares(sparse):
    found = together(lambda own: fitted_delays(own[0].tones, own[0].data, own[1], 20), sparse)
    for (channel, start_s), fast_s in zip(sparse, found, strict=True):
        assert fast_s == pytest.approx(plain_delays(channel.tones, channel.data, start_s), abs=1e-12)


def test_settled_paths_have_the_highest_gaussian_likelihood(sparse):
    found = together(lambda own: settle(own[0], Paths(own[1], np.full(len(own[1]), 0.1))), sparse)
    for (channel, start_s), fast in zip(sparse, found, strict=True):
        prior = PathPrior(fast.power, fast.noise, channel.snapshots)
        cost = plain_cost(channel.tones, channel.data, fast.fit.delay_s, prior)
        assert fast.evidence == pytest.approx(-cost - PATH_PENALTY * len(start_s), abs=1e-3)
        assert fast.fit.delay_s == pytest.approx(plain_delays(channel.tones, channel.data, start_s, prior), abs=1e-12)


def test_a_path_ahead_is_the_one_that_whitened_data_matches_best():
    def sought(channel):
        (snapshot,) = independent_snapshots(channel)
        matched, start_s = matched_filter(channel, [snapshot]), 45e-9 - channel.centre_s
        return snapshot, path_ahead(channel, snapshot, matched, np.array([start_s]), USUAL_DECAY, matched.height > 0)

    later = paths(WIDE, [45 - 5e9 / SPEED_OF_LIGHT]).cfr
    links = [in_a_room(WIDE, at).cfr * later + 0.05 * paths(WIDE, [10 + 7 * at]).cfr for at in range(3)]
    channels = [channel_of(cfr) for cfr in links]
    for channel, (snapshot, fast) in zip(channels, together(sought, channels), strict=True):
        start_s = 45e-9 - channel.centre_s
        plain = plain_path_ahead(channel, snapshot, start_s, USUAL_DECAY, start_s - np.arange(4e-9, 40e-9, 0.02e-9))
        assert fast.delay_s == pytest.approx(plain.delay_s, abs=0.04e-9)
        assert abs(snapshot.data @ fast.filter) == pytest.approx(abs(snapshot.data @ plain.filter), rel=0.01)


def test_a_step_of_the_instrument_is_one_of_regularised_least_squares():
    roll_off = np.exp(-0.3 * np.tile(np.linspace(-1, 1, 80), 4) ** 2)

    def both(channel):
        model, terms, (snapshot,) = model_of(channel), terms_of(channel), independent_snapshots(channel)
        whitener = model.whitener(model.dmc_for(snapshot, USUAL_DECAY, 0.3), 3.0)
        delay_s = np.array([5 / SPEED_OF_LIGHT - channel.centre_s])
        start = Starts(delay_s, np.zeros((1, len(terms.basis))), delay_s, delay_s)
        fast, _ = stepped(model, terms, np.array([[snapshot.data], [0 * snapshot.data]], np.complex64), whitener, start)
        return fast, plain_step(terms, model.shifted(snapshot, delay_s)[0], whitener)

    channels = [channel_of(in_a_room(WIDE, seed).cfr * roll_off) for seed in (0, 1, 0)]
    for fast, (coefficients, evidence) in together(both, channels):
        assert fast.evidence[0] == pytest.approx(evidence, abs=0.01)
        assert fast.coefficients[0] == pytest.approx(coefficients, abs=1e-3)


def test_the_count_of_peaks_is_that_of_clean():
    channels = [channel_of(in_a_room(WIDE, seed, snr_db=15).cfr) for seed in range(4)]
    links = [(channel, 5 / SPEED_OF_LIGHT - channel.centre_s) for channel in channels]
    fast = together(lambda own: peak_count(own[0], own[0].data, own[1]), links)
    assert fast == [plain_peak_count(*own) for own in links] and len(set(fast)) > 1
