import numpy as np
import pytest

import mbrange
from tests.scenes import SAMPLE, WIDE, paths


def test_a_plain_vector_in_any_order_gives_its_range():
    cfr = paths(WIDE, [20]).cfr[0]
    found = mbrange.estimate(mbrange.Link("P", "A", WIDE[::-1], cfr[::-1]))
    assert found.range_m == pytest.approx(5.99584916, abs=1e-6)
    assert (found.paths, found.status) == (1, "ok")


def test_read_selects_bands():
    link = next(mbrange.read(SAMPLE / "cfr.h5", bands_hz=[5.97e9], bandwidth_hz=40e6))
    assert (link.point, link.anchor, link.cfr.shape) == ("P01", "A1", (1, 40))


def test_faults_raise_input_error():
    with pytest.raises(mbrange.InputError, match="zero"):
        mbrange.estimate(mbrange.Link("P", "A", WIDE, np.zeros(len(WIDE))))
    with pytest.raises(mbrange.InputError, match="one frequency for each tone"):
        mbrange.estimate(mbrange.Link("P", "A", WIDE, np.ones(3)))
