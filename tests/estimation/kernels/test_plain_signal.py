"""Each batched step that prepares a link, against the plain form of its equation, on simulated links."""

import numpy as np
import pytest

from mbrange.estimation.signal.channel import prepare
from mbrange.estimation.signal.profile import coarse_profile, outline_of
from mbrange.estimation.signal.snapshot_counts import effective_count
from mbrange.estimation.signal.weights import phase_jumps, tone_noise, tone_weights
from mbrange.estimation.signal.weights.blocks import BLOCK_NOISES, SPREADS, blocks_of, bulk_delay_removal
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.model.bands import BandPlan
from mbrange.model.grid import grid_of
from mbrange.model.tones import power
from mbrange.model.working.together import together
from tests.scenes import WIDE, in_a_room, paths

# One block of tones.
BLOCK = grid_of(BandPlan((6e9,), (60e6,)).tones(1e6))


def centred_links():
    links = [in_a_room(BLOCK.frequency_hz, seed, snr_db=25).cfr for seed in range(3)]
    return [(cfr * bulk_delay_removal(BLOCK, cfr)).astype(np.complex64) for cfr in links]


def block_covariance(spread, signal, noise):
    """Of paths whose power falls off exponentially to both sides, and of each tone's noise."""
    lag = 2 * np.pi * np.subtract.outer(np.arange(len(BLOCK)), np.arange(len(BLOCK)))
    return signal / (1 + (lag * spread) ** 2) + np.diag(noise * np.ones(len(BLOCK)))


def misfit(covariance, cfr):
    return np.vdot(cfr, np.linalg.solve(covariance, cfr)).real


def test_the_outline_is_that_of_each_bands_fourier_transform():
    grid, links = grid_of(WIDE), [paths(WIDE, [20 + 9 * at, 120], [0.3, 1], 2, 20, at).cfr for at in range(3)]
    for at, (cfr, fast) in enumerate(zip(links, together(lambda own: outline_of(grid, own, own), links), strict=True)):
        delay_s = coarse_profile(grid, cfr)[0]
        bands = [(cfr[:, band], grid.steering(delay_s)[band].conj()) for band in grid.bands]
        plain = sum((power(own @ turns) / power(own).sum(1, keepdims=True)).sum(0) for own, turns in bands)
        assert fast.strongest_s == delay_s[plain.argmax()]
        levels = np.quantile(plain / plain.mean(), [0.25, 0.5], method="higher")
        assert [fast.quartile, fast.median] == pytest.approx(levels, rel=1e-3)
        assert fast.peak_s == pytest.approx(20e-9 + 9e-9 * at, abs=delay_s[1] - delay_s[0])


def test_the_window_keeps_what_its_basis_spans_and_the_rest_is_the_noise():
    links = [paths(WIDE, [20 + 9 * at, 60], [1, 0.5], 2, 20, at).cfr for at in range(3)]
    for cfr, fast in zip(links, together(lambda own: prepare(Weighted.evenly(WIDE, own)), links), strict=True):
        turned = (cfr / np.abs(cfr).max()).T / fast.grid.steering(np.array([fast.centre_s]))
        assert fast.data == pytest.approx(np.vstack([basis.T @ turned[run] for run, basis in fast.window.pieces]))
        outside = sum(power(turned[run] - basis @ basis.T @ turned[run]).sum() for run, basis in fast.window.pieces)
        assert fast.noise == pytest.approx(outside / (turned.size - fast.data.size), rel=0.15)


@pytest.mark.parametrize("even", [True, False])
def test_the_neighbours_prediction_is_that_of_the_inverse_covariance(even):
    links, ones = centred_links(), np.ones(len(BLOCK))
    noise = np.where(np.arange(len(BLOCK)) % 7, 0.01, 0.5)
    found = together(lambda own: tone_weights._predictions(blocks_of(BLOCK), 1, even, (own, own, noise, ones)), links)
    for (cfr,), fast in zip(links, found, strict=True):
        tried = [block_covariance(spread, power(cfr).mean(), each) for spread in SPREADS for each in BLOCK_NOISES]
        least = min(misfit(each, cfr) + np.linalg.slogdet(each)[1] for each in tried)
        assert fast.model.cost == pytest.approx(least, abs=1)
        precision = np.linalg.inv(block_covariance(SPREADS[fast.model.spread], power(cfr).mean(), fast.noise))
        assert fast.diagonal == pytest.approx(precision.diagonal(), rel=0.01)
        assert fast.solved[0] == pytest.approx(precision @ cfr, abs=0.01 * np.abs(precision @ cfr).max())


def best_on_a_tree(table, cost, parent=None):
    """The most that (rungs, tones) can add up to, if each half pays `cost` to take another rung than its whole."""
    halves = np.hsplit(table, 2) if table.shape[1] > 1 else ()
    options = []
    for rung in range(len(table)):
        parts = [best_on_a_tree(half, cost, rung) for half in halves] or [(table[rung, 0], [rung])]
        paid = cost * (parent not in (None, rung))
        options.append((sum(score for score, _ in parts) - paid, [each for _, own in parts for each in own]))
    return max(options)


def test_each_tones_noise_is_the_best_on_its_tree():
    links, ones = [[1, 1, 1, 1], [1, 2, 900, 1], [1, 0.5, 70, 60]], np.ones(4)
    found = together(lambda own: tone_noise._rungs_of(None, 4, 2, (np.array(own), ones, ones, ones, 1.0, 3.0)), links)
    for missed, (fast, _) in zip(links, found, strict=True):
        noise = tone_noise.LADDER[:, None]
        table = -effective_count(2) * (missed / noise + np.log(noise) + tone_noise.ODDITY * (noise != 1))
        assert fast.tolist() == best_on_a_tree(table, 3.0)[1]


def test_a_jump_is_placed_where_turning_the_later_tones_gains_most():
    after = np.arange(len(BLOCK))[:, None] <= np.arange(len(BLOCK))
    links = [cfr * np.where(after[at], -1, 1) for cfr, at in zip(centred_links(), (12, 30, 40), strict=True)]
    priors = [tone_weights.tone_noise_of(BLOCK, cfr, 1).first for cfr in links]
    items = [(cfr, prior, ~after[0]) for cfr, prior in zip(links, priors, strict=True)]
    found = together(lambda item: phase_jumps._jump_places(blocks_of(BLOCK), 1.0, 1, item), items)
    for (cfr,), prior, (_, at, cross) in zip(links, priors, found, strict=True):
        precision = np.linalg.inv(block_covariance(SPREADS[prior.spread], prior.signal[0], prior.noise))
        plain = np.array([np.vdot(cfr * ~later, precision @ (cfr * later)) for later in after[1:]])
        assert at == (np.abs(plain) + plain.real).argmax() and cross[0] == pytest.approx(plain[at], rel=0.05)
