import numpy as np
import pytest

from mbrange.model.errors import UsageError
from mbrange.planning.planner import allowed_centres, rank_plans, rate


def test_wifi_channels_are_the_standard_ones():
    assert (allowed_centres("wifi-5", 80e6) / 1e6).tolist() == [5210, 5290, 5530, 5610, 5690, 5775, 5855]
    assert len(allowed_centres("wifi-6", 20e6)) == 59


def test_wrong_lobes_count_against_a_wide_plan():
    spread, clumped = rate((5.96e9, 6.0e9, 6.08e9, 6.2e9), 20e6, 25), rate((5.96e9, 5.98e9, 6.48e9, 6.5e9), 20e6, 25)
    assert clumped.local_m < spread.local_m
    assert clumped.rmse_m > spread.rmse_m
    assert clumped.wrong_lobe > spread.wrong_lobe


def test_ranked_plans_respect_the_aperture_limit_and_do_not_overlap():
    plans = rank_plans(allowed_centres("2GHz..3GHz", 20e6), 20e6, 3, 25)
    assert [plan.rmse_m for plan in plans] == sorted(plan.rmse_m for plan in plans)
    for centres in (np.array(plan.centres_hz) for plan in plans):
        assert np.diff(centres).min() >= 20e6
        assert np.ptp(centres) + 20e6 <= 0.1 * (centres[0] + centres[-1]) / 2


def test_bands_that_do_not_fit_are_refused():
    with pytest.raises(UsageError, match="do not fit"):
        rank_plans(allowed_centres("wifi-2.4", 40e6), 40e6, 4, 25)
