"""--min-range and --max-range."""

import numpy as np
import pytest

from tests.scenes import paths, touchstone

SWEEP = np.linspace(5e9, 5.4e9, 201)
M = 1e9 / 299_792_458


def sweep(ranges_m, gains):
    return touchstone("a.s2p", paths(SWEEP, np.multiply(ranges_m, M), gains, snr_db=60))


def test_a_strong_connector_is_passed_over(cli):
    file = sweep([0.1, 0.25, 8, 11], [1, 0.3, 0.05, 0.02])
    assert cli("estimate", file).column("range_m")[0] < 0.3
    assert cli("estimate", file, "--min-range 1m").column("range_m") == pytest.approx([8], abs=0.03)
    assert cli("estimate", file, "--min-range 1m --all-paths").column("range_m")[:2] == pytest.approx([8, 11], abs=0.05)


def test_a_strong_path_beyond_the_upper_bound_is_passed_over(cli):
    assert cli("estimate", sweep([6, 100], [0.02, 1]), "--max-range 30m").column("range_m") == pytest.approx(
        [6], abs=0.03
    )


def test_bounds_that_hold_the_range_change_nothing(cli):
    file = sweep([5, 9], [1, 0.5])
    assert cli("estimate", file, "--min-range 1m --max-range 30m").out == cli("estimate", file).out


def test_the_bounds_are_on_the_printed_range(cli):
    file = sweep([3, 9], [1, 0.5])
    assert cli("estimate", file, "--round-trip --bias 1m --min-range 1m").column("range_m") == pytest.approx(
        [3.5], abs=0.02
    )


def test_bounds_settle_a_range_beyond_the_period(cli):
    (row,) = cli("estimate", sweep([170], [1]), "--min-range 160m --max-range 200m").rows
    assert (float(row["range_m"]), row["status"]) == (pytest.approx(170, abs=0.01), "ok")


@pytest.mark.parametrize("bounds", ["--max-range 3m", "--min-range 20m"])
def test_no_path_within_the_bounds_is_a_failed_row(cli, bounds):
    assert cli("estimate", sweep([5, 9], [1, 0.5]), bounds, code=3).rows[0]["status"] == "out-of-range"


def test_a_negative_bias_moves_zero(cli):
    file = sweep([-0.6, 4], [0.3, 1])
    (row,) = cli("estimate", file, "--bias=-2m").rows
    assert (float(row["range_m"]), row["status"]) == (pytest.approx(1.4, abs=0.01), "blocked")


def test_the_bounds_must_be_in_order(cli):
    assert "less than" in cli("estimate", sweep([5], [1]), "--min-range 3m --max-range 2m", code=2).err
