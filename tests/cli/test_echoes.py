"""Echoes and cables from the command line."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.scenes import WIDE, paths, touchstone, write

CABLE = np.linspace(1e6, 900e6, 401)


def reflection(name, link):
    rows = (f"{f:.0f} {h.real:.9g} {h.imag:.9g}\n" for f, h in zip(link.frequency_hz, link.cfr[0], strict=True))
    return write(name, "# Hz S RI R 50\n" + "".join(rows))


def test_a_cables_fault_and_end_are_listed_with_distance_and_level(cli):
    reflection("c.s1p", paths(CABLE, np.array([3, 7]) * 2 / 0.66 / 0.299792458, [0.1, 0.8], snr_db=50))
    outcome = cli("estimate c.s1p --trace S11 --round-trip --velocity-factor 0.66 --all-paths")
    assert outcome.column("range_m") == pytest.approx([3, 7], abs=0.003)
    assert outcome.column("power_db") == pytest.approx([-20, -1.94], abs=0.2)
    assert "reflection" not in outcome.err


def test_a_reflection_without_round_trip_keeps_its_number_and_gets_a_note(cli):
    outcome = cli("estimate --trace S11", reflection("c.s1p", paths(CABLE, [40])))
    assert outcome.column("range_m") == pytest.approx([11.9917], abs=1e-3)
    assert "there and back" in outcome.err and "--round-trip" in outcome.err


def test_a_background_takes_out_crosstalk(cli):
    empty, echo = paths(WIDE, [2, 50], [1, 0.3]), paths(WIDE, [20], 0.1, snr_db=50)
    touchstone("empty.s2p", empty), touchstone("a.s2p", replace(echo, cfr=echo.cfr + empty.cfr))
    assert cli("estimate a.s2p --round-trip").column("range_m") == pytest.approx([0.3], abs=0.01)
    assert cli("estimate a.s2p --round-trip --background empty.s2p").column("range_m") == pytest.approx(
        [2.998], abs=0.002
    )
    touchstone("part.s2p", empty.take(slice(80)))
    assert "does not cover" in cli("estimate a.s2p --background part.s2p", code=1).err


def test_a_calibration_from_part_of_a_wide_sweep_is_applied_to_that_part(cli):
    axis = np.linspace(1e9, 9e9, 1001)
    link = paths(axis, [20], snr_db=50)
    # An antenna whose delay is 2 ns around 5 GHz, and nothing far from there.
    antenna = np.exp(-2j * np.pi * np.cumsum(2e-9 * (np.abs(axis - 5e9) < 0.5e9)) * 8e6)
    touchstone("a.s2p", replace(link, cfr=link.cfr * antenna))
    stored = {"format": "mbrange-calibration", "format_version": 1, "bands_mhz": "4680..5312", "anchors": {}}
    write("c.json", json.dumps(stored | {"bias_m": 0.5996, "bias_std_m": 0, "links": 3}))
    outcome = cli("estimate a.s2p --calibration c.json")
    assert outcome.column("range_m") == pytest.approx([5.996], abs=0.003)
    assert outcome.rows[0]["bands_mhz"] == "4680..5312" and "recalibrate" in outcome.err
    assert cli("estimate a.s2p").rows[0]["bands_mhz"] == "1000..9000"


@pytest.mark.parametrize("factor", ["0", "1.5", "66", "nan"])
def test_a_velocity_factor_is_a_share(cli, factor):
    assert "0.66" in cli("estimate --velocity-factor", factor, touchstone("a.s2p", paths(WIDE, [20])), code=2).err
