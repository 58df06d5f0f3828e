"""Each batched step that fits paths or an instrument, against the plain form of its equation, on simulated links."""

import numpy as np
import pytest
from scipy.linalg import hankel
from scipy.optimize import minimize

from mbrange.estimation.inference import instrument_fit
from mbrange.estimation.inference.early_path import ENERGIES, path_ahead
from mbrange.estimation.kernels import peak_count as peaks
from mbrange.estimation.kernels.dmc_model import model_of
from mbrange.estimation.kernels.matched_filter import matched_filter
from mbrange.estimation.methods.mbwde.hankel import default_rows
from mbrange.estimation.methods.mbwde.order import order_of
from mbrange.estimation.methods.mbwde.sparse_fit import PATH_PENALTY, settle
from mbrange.estimation.models.instrument import terms_of
from mbrange.estimation.models.priors import USUAL_DECAY
from mbrange.estimation.models.snapshots import independent_snapshots
from mbrange.estimation.models.specular_paths import fitted_delays
from mbrange.estimation.result import Paths
from mbrange.estimation.signal.channel import prepare
from mbrange.estimation.signal.profile import OVER_QUARTILE, window_weights
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.model.tones import power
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


def least_s(cost, start_s):
    return 1e-9 * minimize(lambda delay_ns: cost(1e-9 * delay_ns), 1e9 * start_s, method="Nelder-Mead").x


def test_the_order_is_the_rank_of_the_papers_hankel_matrix(sparse):
    for (channel, start_s), fast in zip(sparse, together(lambda own: order_of(own[0], None), sparse), strict=True):
        shifts = 81 - default_rows(80, 2)
        bands = [[own[band] for own in channel.cfr] for band in channel.grid.bands]
        matrix = np.block([[hankel(own[: 1 - shifts], own[-shifts:]) for own in band] for band in bands])
        values = np.linalg.svd(np.hstack([matrix, matrix[::-1].conj()]), compute_uv=False)
        assert fast.mdl == len(fast.signal) == len(start_s)
        assert fast.signal / fast.signal[0] == pytest.approx(values[: fast.mdl] / values[0], rel=0.02)


def test_fitted_delays_leave_the_least_squares(sparse):
    found = together(lambda own: fitted_delays(own[0].tones, own[0].data, own[1], 20), sparse)
    for (channel, start_s), fast_s in zip(sparse, found, strict=True):

        def left(delay_s, channel=channel):
            return np.linalg.lstsq(channel.tones.steering(delay_s), channel.data)[1].sum()

        assert fast_s == pytest.approx(least_s(left, start_s), abs=1e-12)


def test_settled_paths_have_the_highest_gaussian_likelihood(sparse):
    found = together(lambda own: settle(own[0], Paths(own[1], np.full(len(own[1]), 0.1))), sparse)
    for (channel, start_s), fast in zip(sparse, found, strict=True):

        def cost(delay_s, channel=channel, fast=fast):
            steering = channel.tones.steering(delay_s)
            covariance = (steering * fast.power) @ steering.conj().T + fast.noise * np.eye(len(steering))
            misfit = np.vdot(channel.data, np.linalg.solve(covariance, channel.data)).real
            return misfit + channel.snapshots * np.linalg.slogdet(covariance)[1]

        assert fast.evidence == pytest.approx(-cost(fast.fit.delay_s) - PATH_PENALTY * len(start_s), abs=1e-3)
        assert fast.fit.delay_s == pytest.approx(least_s(cost, start_s), abs=1e-12)


def test_a_path_ahead_is_the_one_that_whitened_data_matches_best():
    def sought(channel):
        (snapshot,) = independent_snapshots(channel)
        matched, start_s = matched_filter(channel, [snapshot]), 45e-9 - channel.centre_s
        return snapshot, path_ahead(channel, snapshot, matched, np.array([start_s]), USUAL_DECAY, matched.height > 0)

    later = paths(WIDE, [45 - 5e9 / SPEED_OF_LIGHT]).cfr
    links = [in_a_room(WIDE, at).cfr * later + 0.05 * paths(WIDE, [10 + 7 * at]).cfr for at in range(3)]
    channels = [channel_of(cfr) for cfr in links]
    for channel, (snapshot, fast) in zip(channels, together(sought, channels), strict=True):
        model, start_s = model_of(channel), 45e-9 - channel.centre_s
        whitener = model.whitener(model.dmc_for(snapshot, USUAL_DECAY, 0.5), 1.0)
        whitener = channel.tones.steering(np.array([start_s])).conj() / channel.tones.weight[:, None] * whitener
        delay_s = start_s - np.arange(4e-9, 40e-9, 0.02e-9)
        white = channel.tones.steering(delay_s).T / channel.tones.energy**0.5 @ whitener
        seen, size = white.conj() @ (snapshot.data @ whitener), power(white).sum(1) + 1 / ENERGIES[-1]
        best = (power(seen) / size).argmax()
        assert fast.delay_s == pytest.approx(delay_s[best], abs=0.04e-9)
        assert abs(snapshot.data @ fast.filter) == pytest.approx(abs(seen[best]) / size[best], rel=0.01)


def test_a_step_of_the_instrument_is_one_of_regularised_least_squares():
    roll_off = np.exp(-0.3 * np.tile(np.linspace(-1, 1, 80), 4) ** 2)
    channels = [channel_of(in_a_room(WIDE, seed).cfr * roll_off) for seed in (0, 1, 0)]

    def stepped(channel):
        model, terms, snapshots = (model_of(channel), terms_of(channel), independent_snapshots(channel))
        whitener = model.whitener(model.dmc_for(snapshots[0], USUAL_DECAY, 0.3), 3.0)
        delay_s = np.array([5 / SPEED_OF_LIGHT - channel.centre_s])
        start = instrument_fit._Starts(delay_s, np.zeros((1, len(terms.basis))), delay_s, delay_s)
        fast, _ = instrument_fit._steps(model, terms, 1, (instrument_fit._parts(terms, snapshots), whitener, start))
        return fast, terms, model.shifted(snapshots[0], delay_s)[0], whitener

    for fast, terms, data, whitener in together(stepped, channels):
        slopes, white = (terms.basis * data @ whitener).astype(complex), data @ whitener
        scale, steps, evidence = 2 * len(data) / power(white).sum(), [], []
        for odds, mean, precision in list(zip(terms.odds, terms.mean, terms.precision, strict=True))[1:]:
            curvature = scale * (slopes @ slopes.conj().T).real + np.diag(precision)
            steps.append(step := np.linalg.solve(curvature, precision * mean - scale * (slopes @ white.conj()).real))
            left = power(white + step @ slopes).sum() + precision @ (step - mean) ** 2 / scale
            evidence.append(odds - np.linalg.slogdet(curvature / precision)[1] / 2 - len(data) * np.log(left))
        assert fast.evidence[0] == pytest.approx(max(evidence), abs=0.01)
        assert fast.coefficients[0] == pytest.approx(steps[np.argmax(evidence)], abs=1e-3)


def cleaned(channel, first_s):
    """The delays that CLEAN takes, one peak at a time."""
    tones, late_s = channel.tones, peaks._patterns(model_of(channel), channel.grid, channel.reach_s)[0]
    late_s = late_s[late_s < channel.latest_s - first_s]
    taper = np.interp(tones.offset_hz, channel.grid.offset_hz, window_weights(channel.grid, peaks.LIGHT_KAISER))
    steering = tones.steering(first_s + late_s)
    filters, left, taken = steering.conj().T * taper / (taper @ tones.weight**2), channel.data[:, 0], [0]
    least = OVER_QUARTILE * np.log(4 / 3) * channel.noise * power(filters[0]).sum()
    bar = np.full(len(late_s), max(least, peaks.WEAKEST * power(filters @ left).max()))
    while True:
        amplitude, path = filters[taken[-1]] @ left, steering[:, taken[-1]]
        left, cells = left - amplitude * path, np.abs(late_s - late_s[taken[-1]]) * channel.grid.bandwidth_hz
        bar += np.where(
            power(filters @ path) > peaks.ALIKE, np.inf, 1.5 * peaks.SKIRT * power(amplitude) / (1 + cells) ** 2
        )
        height = np.where(bar < np.inf, power(filters @ left), np.inf)
        tops = [at for at in range(1, len(bar) - 1) if height[at] > max(height[at - 1], height[at + 1], bar[at])]
        if not tops:
            return late_s[taken]
        taken.append(max(tops, key=height.__getitem__))


def test_the_count_of_peaks_is_that_of_clean():
    channels = [channel_of(in_a_room(WIDE, seed, snr_db=15).cfr) for seed in range(4)]
    links = [(channel, 5 / SPEED_OF_LIGHT - channel.centre_s) for channel in channels]
    fast = together(lambda own: peaks.peak_count(own[0], own[0].data, own[1]), links)
    assert fast == [len(cleaned(*own)) for own in links] and len(set(fast)) > 1
