"""Each kernel against the plain form of its equation, on simulated links."""

import numpy as np
import pytest

from mbrange.estimation.inference.default import windowed
from mbrange.estimation.kernels.dmc_model import model_of
from mbrange.estimation.kernels.matched_filter import matched_filter, plain_matched_filter
from mbrange.estimation.kernels.onset_search import find_onset, plain_onset
from mbrange.estimation.models.dense_multipath import (
    DMCS,
    Dmc,
    cluster_covariance,
    dmc_covariance,
    log_likelihood,
    log_prior,
)
from mbrange.estimation.models.priors import LEVELS, NOISES
from mbrange.estimation.models.snapshots import independent_snapshots
from mbrange.estimation.signal.weights.tone_weights import Weighted
from mbrange.model.bands import BandPlan
from mbrange.model.working.together import together
from tests.scenes import in_a_room

NARROW = BandPlan((5980e6, 6140e6), (20e6,)).tones(2e6)
FAR_APART = BandPlan((2440e6, 5500e6), (40e6,)).tones(2e6)


def prepared(axis, seed):
    channel = windowed(Weighted.evenly(axis, in_a_room(axis, seed).cfr), passes=1)
    return channel, independent_snapshots(channel)[0]


@pytest.mark.parametrize("axis", [NARROW, FAR_APART], ids=["one group", "two groups"])
@pytest.mark.parametrize("dmc", [Dmc(0, 6), Dmc(2, 9), Dmc(4, 14)])
def test_the_likelihood(axis, dmc):
    channel, snapshot = prepared(axis, 0)
    model, tones = model_of(channel), channel.tones
    shifted = model.shifted(snapshot, channel.peak_s + np.linspace(-10e-9, 10e-9, 9))
    rest = dmc_covariance(tones, model.reach_s, model.groups, dmc.decay) + NOISES[dmc.noise] * np.eye(len(tones))
    firsts = [level * cluster_covariance(tones, model.groups, each) for each in model.clusters for level in LEVELS]
    plain = np.array([log_likelihood(tones, shifted, first, rest, model.floor) for first in firsts]).T
    plain += log_prior(model.clusters, 1)
    best, summed, _ = model.fits(shifted, np.arange(9), np.full(9, DMCS.index(dmc)), 1)
    assert best == pytest.approx(plain.max(1), abs=0.1)
    assert summed == pytest.approx(np.logaddexp.reduce(plain, 1), abs=0.1)


def test_the_onset_of_links_that_are_searched_together():
    links = [prepared(NARROW, seed) for seed in range(2)]
    for link, (fast, dmc) in zip(links, together(lambda link: find_onset(*link), links), strict=True):
        plain = plain_onset(*link, fast.delay_s)
        assert dmc == plain.dmc and fast.evidence == pytest.approx(plain.posterior.evidence, abs=0.05)
        assert fast.mass == pytest.approx(plain.posterior.mass, abs=0.002)


def test_the_matched_filter_of_links_that_are_scanned_together():
    links = [prepared(NARROW, seed) for seed in range(4)]
    found = together(lambda link: matched_filter(link[0], [link[1]]), links)
    for (channel, snapshot), fast in zip(links, found, strict=True):
        assert fast.height == pytest.approx(
            plain_matched_filter(channel, [snapshot], fast.delay_s), abs=1e-4 * fast.top
        )
