import numpy as np
import pytest

from mbrange.model import units
from mbrange.model.bands import BandPlan, describe, described_plan, find_bands, same_plan
from mbrange.model.errors import LinkError, UsageError
from tests.scenes import WIDE, wifi


def sizes(frequency_hz):
    return [band.stop - band.start for band in find_bands(frequency_hz)]


def test_guard_gaps_split_bands_and_centre_holes_do_not():
    assert sizes(wifi(5180, 5200, 5500)) == [56, 56, 56]


def test_a_change_of_step_is_no_gap():
    assert sizes(np.r_[np.arange(0, 100.0), np.arange(100, 1000, 10)]) == [190]
    assert sizes(np.geomspace(1e7, 1e9, 200)) == [200]


def test_a_band_includes_its_lower_edge_only():
    axis = np.arange(5900, 6100) * 1e6
    chosen = axis[BandPlan((units.quantity("5.97GHz", units.FREQUENCY),), (80e6,)).select(axis)]
    assert (chosen[0], chosen[-1]) == (5930e6, 6009e6)


def test_a_band_out_of_reach_is_an_error():
    with pytest.raises(LinkError, match="2.4 GHz"):
        BandPlan((2.4e9,), (20e6,)).select(WIDE)


def test_a_description_selects_its_tones_again():
    axis = 5.9e9 + np.arange(639) * 1_221_001.2
    mask = BandPlan((5.98e9, 6.22e9), (20e6,)).select(axis)
    assert (described_plan(describe(axis[mask])).select(axis) == mask).all()


def test_plans_match_across_grids_but_not_across_bands():
    assert same_plan("5930..6009 6090..6249", "5930.4..6009.6 6090.4..6249.6")
    assert not same_plan("5930..6009 6090..6249", "5950..5989 6110..6229")


@pytest.mark.parametrize(("text", "value"), [("4.3cm", 0.043), ("2", 2.0), ("-15 mm", -0.015), ("1e-2M", 0.01)])
def test_quantities(text, value):
    assert units.quantity(text, units.LENGTH) == pytest.approx(value)


@pytest.mark.parametrize("text", ["", "cm", "4GHz", "nan", "1e999", "4,3cm"])
def test_bad_quantities(text):
    with pytest.raises(UsageError):
        units.quantity(text, units.LENGTH)
