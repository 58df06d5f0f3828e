"""What must not change the result, in a sparse channel and in a room."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mbrange
from mbrange.simulation.room import Room
from mbrange.simulation.scenario import gaussian
from tests.scenes import WIDE, paths


def scene(seed):
    if seed % 2:
        return paths(WIDE, [18, 25, 37], [1, 0.8, 0.5], snapshots=3, snr_db=25, seed=seed)
    rng = np.random.default_rng(seed)
    cfr = Room().channel(rng, WIDE, np.array([1, 1, 1.4]), np.array([5, 4, 1.4]), 3)
    return mbrange.Link("P", "A", WIDE, cfr + 0.005 * gaussian(rng, *cfr.shape))


seeds = st.integers(0, 1000)


@settings(max_examples=15)
@given(seeds, st.floats(-10, 300))
def test_a_shift_in_delay_shifts_the_estimate(seed, shift_ns):
    link = scene(seed)
    before = mbrange.estimate(link)
    after = mbrange.estimate(replace(link, cfr=link.cfr * np.exp(-2j * np.pi * WIDE * shift_ns * 1e-9)))
    assert after.delay_s - shift_ns * 1e-9 == pytest.approx(before.delay_s, abs=0.3 * before.delay_std_s)


@settings(max_examples=15)
@given(seeds, st.floats(-100, 100), st.floats(0, 7))
def test_a_complex_scale_changes_nothing(seed, decades, phase):
    link = scene(seed)
    before, after = (
        mbrange.estimate(link),
        mbrange.estimate(replace(link, cfr=link.cfr * 10**decades * np.exp(1j * phase))),
    )
    assert after.delay_s == pytest.approx(before.delay_s, abs=1e-13)
    assert after.snr_db == pytest.approx(before.snr_db, abs=1e-3)


@settings(max_examples=15)
@given(seeds, st.permutations(range(4)), st.permutations(range(3)))
def test_the_order_of_bands_and_snapshots_changes_nothing(seed, bands, snapshots):
    link = scene(seed)
    tones = np.arange(320).reshape(4, 80)[bands].ravel()
    shuffled = mbrange.Link("P", "A", WIDE[tones], link.cfr[snapshots][:, tones])
    assert mbrange.estimate(shuffled).delay_s == pytest.approx(mbrange.estimate(link).delay_s, abs=1e-13)
