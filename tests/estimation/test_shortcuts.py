"""Work that the default estimate spares itself, and that the range does not miss. All links are simulated."""

import numpy as np
import pytest

from mbrange.estimation.estimator import estimate
from mbrange.estimation.preparation import turns
from mbrange.estimation.preparation.channel import prepare
from mbrange.estimation.preparation.grid import grid_of
from mbrange.estimation.preparation.trust import Trusted
from mbrange.estimation.refinement import early_path, pursuit
from mbrange.model.together import alone
from mbrange.model.tones import steering
from mbrange.simulation.scenario import gaussian
from tests.scenes import BLUETOOTH, PAPER, WIDE, in_a_room, paths


@pytest.fixture
def calls_of(monkeypatch):
    def watch(module, name):
        calls, function = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
        return calls

    return watch


def test_the_pursuit_gives_up_a_crowd_of_paths_early_and_keeps_a_few(calls_of):
    crowd, few = (
        alone(prepare(Trusted.wholly(WIDE, paths(WIDE, delays_ns, snr_db=40).cfr)))
        for delays_ns in (np.linspace(20, 140, 60), [20, 33, 51])
    )
    taken = calls_of(pursuit, "vertex")
    assert not alone(pursuit.may_be_few(crowd, 3)) and len(taken) < 4
    assert alone(pursuit.may_be_few(few, 3))


def test_chance_steps_among_many_snapshots_end_the_search(calls_of):
    searches, doubts = calls_of(turns, "_likeliest_step"), calls_of(turns, "doubts_of")
    rng = np.random.default_rng(0)
    for _ in range(20):
        cfr = gaussian(rng, 12, 3) @ steering(PAPER, np.array([3, 10, 22]) * 1e-9).T + gaussian(rng, 12, len(PAPER)) / 5
        assert len(alone(turns.trusted(grid_of(PAPER), cfr))) == 1
    assert len(searches) == len(doubts) == 20


def test_the_flank_of_the_strongest_lobe_is_not_fitted_as_an_early_path(calls_of):
    fits = calls_of(early_path, "find_onset")
    found = [estimate(in_a_room(BLUETOOTH, seed)).range_m for seed in range(12)]
    assert not fits and found == pytest.approx([5] * 12, abs=0.3)
