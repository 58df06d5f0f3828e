"""Each batched step that prepares a link, against its plain version, on simulated links."""

import numpy as np
import pytest

from mbrange.estimation.signal.channel import prepare
from mbrange.estimation.signal.kernels.blocks import SPREADS, blocks_of, bulk_delay_removal
from mbrange.estimation.signal.kernels.jump_places import jump_place, plain_jump_place
from mbrange.estimation.signal.kernels.noise_tree import Misses, plain_rungs, rungs_of
from mbrange.estimation.signal.kernels.outline import outline_of, plain_outline
from mbrange.estimation.signal.kernels.predictions import plain_prediction, prediction_of
from mbrange.estimation.signal.kernels.projection import plain_view, view_of
from mbrange.estimation.signal.profile import coarse_profile
from mbrange.estimation.signal.weights.tone_weights import Weighted, tone_noise_of
from mbrange.estimation.signal.window import window_of
from mbrange.model.bands import BandPlan
from mbrange.model.grid import grid_of
from mbrange.model.working.together import together
from tests.scenes import WIDE, in_a_room, paths

# One block of tones.
BLOCK = grid_of(BandPlan((6e9,), (60e6,)).tones(1e6))


def centred_links():
    links = [in_a_room(BLOCK.frequency_hz, seed, snr_db=25).cfr for seed in range(3)]
    return [(cfr * bulk_delay_removal(BLOCK, cfr)).astype(np.complex64) for cfr in links]


def test_the_outline_is_that_of_each_bands_fourier_transform():
    grid, links = grid_of(WIDE), [paths(WIDE, [20 + 9 * at, 120], [0.3, 1], 2, 20, at).cfr for at in range(3)]
    for at, (cfr, fast) in enumerate(zip(links, together(lambda own: outline_of(grid, own, own), links), strict=True)):
        plain, delay_s = plain_outline(grid, cfr), coarse_profile(grid, cfr)[0]
        assert fast.strongest_s == plain.strongest_s and fast == pytest.approx(plain, rel=1e-3)
        assert fast.peak_s == pytest.approx(20e-9 + 9e-9 * at, abs=delay_s[1] - delay_s[0])


def test_the_window_keeps_what_its_basis_spans_and_the_rest_is_the_noise():
    grid, links = grid_of(WIDE), [paths(WIDE, [20 + 9 * at, 60], [1, 0.5], 2, 20, at).cfr for at in range(3)]
    window = window_of(grid, 200e-9)
    for cfr, fast in zip(links, together(lambda own: view_of(grid, window, own, 70e-9), links), strict=True):
        plain = plain_view(grid, window, cfr, 70e-9)
        assert fast.data == pytest.approx(plain.data) and fast.outside == pytest.approx(plain.outside)
        assert fast.noise == pytest.approx(plain.noise) and fast.spare == cfr.size - fast.data.size


def test_a_prepared_link_has_the_data_and_the_noise_of_its_window():
    links = [paths(WIDE, [20 + 9 * at, 60], [1, 0.5], 2, 20, at).cfr for at in range(3)]
    for cfr, fast in zip(links, together(lambda own: prepare(Weighted.evenly(WIDE, own)), links), strict=True):
        plain = plain_view(fast.grid, fast.window, cfr / np.abs(cfr).max(), fast.centre_s)
        assert fast.data == pytest.approx(plain.data) and fast.noise == pytest.approx(plain.noise, rel=0.15)


@pytest.mark.parametrize("noise", [None, np.where(np.arange(len(BLOCK)) % 7, 0.01, 0.5)], ids=["even", "uneven"])
def test_the_neighbours_prediction_is_that_of_the_inverse_covariance(noise):
    links, ones = centred_links(), np.ones(len(BLOCK))
    found = together(lambda own: prediction_of(blocks_of(BLOCK), own, own, noise, ones), links)
    for cfr, fast in zip(links, found, strict=True):
        plain = plain_prediction(BLOCK, cfr, noise)
        assert (SPREADS[fast.model.spread], fast.model.cost) == (plain.model[0], pytest.approx(plain.model[1], abs=1))
        assert fast.diagonal == pytest.approx(plain.diagonal, rel=0.01)
        assert fast.solved == pytest.approx(plain.solved, abs=0.01 * np.abs(plain.solved).max())


def test_each_tones_noise_is_the_best_on_its_tree():
    rng, ones = np.random.default_rng(0), np.ones(32)
    levels = [ones, np.where(np.arange(32) == 5, 900, 1), np.where(np.arange(32) > 20, 70, 1)]
    links = [Misses(own * rng.gamma(2, 0.5, 32), 0.9 * ones, ones, ones, 1.0, 3.0) for own in levels]
    found = together(lambda own: rungs_of(None, own, 2), links)
    assert [rungs.tolist() for rungs, _ in found] == [plain_rungs(own, 2) for own in links]
    assert [changes > 0 for _, changes in found] == [False, True, True]


def test_a_jump_is_placed_where_turning_the_later_tones_gains_most():
    tone = np.arange(len(BLOCK))
    turned = [cfr * np.where(tone < at, 1, -1) for cfr, at in zip(centred_links(), (12, 30, 40), strict=True)]
    links = [(cfr, tone_noise_of(BLOCK, cfr, 1).first) for cfr in turned]
    found = together(lambda own: jump_place(BLOCK, blocks_of(BLOCK), *own, tone < 0), links)
    for ((cfr,), prior), (_, at, cross) in zip(links, found, strict=True):
        assert (at, cross[0]) == pytest.approx(plain_jump_place(BLOCK, cfr, prior), rel=0.05)
    assert [at for _, at, _ in found] == [11, 29, 39]
