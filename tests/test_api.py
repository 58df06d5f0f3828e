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


CORNERS = np.array([[0, 0, 0.5], [9, 0, 2.5], [9, 7, 0.5], [0, 7, 2.5], [4, 0, 0.5], [4, 7, 2.5]])


@pytest.mark.parametrize(
    "anchors_m", [CORNERS, CORNERS[:, :2], CORNERS * [1, 1, 0] + [0, 0, 1]], ids=["3d", "2d", "level"]
)
def test_locate_rejects_a_detour_and_skips_a_missing_range(anchors_m):
    true_m = [3, 2, 1][: anchors_m.shape[1]]
    range_m = np.linalg.norm(anchors_m - true_m, axis=1) + [0, 0, 0, 0, 0, 2]
    found = mbrange.locate(anchors_m, range_m, 0.01)
    assert (found.position_m, found.status, found.rejected) == (pytest.approx(true_m, abs=0.01), "ok", (5,))
    failed = mbrange.locate(anchors_m, range_m * [1, 1, *[np.nan] * 4])
    assert failed.status == "few-ranges" and np.isnan(failed.position_m).all()


def test_paths_calibration_and_statistics():
    found = mbrange.paths(paths(WIDE, [20, 50], [1, 0.1]))
    assert [*found.range_m, *found.power_db] == pytest.approx([5.996, 14.990, 0, -20], abs=0.01)
    assert mbrange.calibrate([1.1, 2.1, 3.9], [1, 2, 3]).bias_m == pytest.approx(0.1)
    assert mbrange.statistics([1.1, 2.1, np.nan], [1, 2, 3])["rmse_m"] == pytest.approx(0.1)
    assert mbrange.statistics([[3, 4]], [[3.3, 4.4]])["mean_m"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mbrange.locate(CORNERS, [1, 2]),
        lambda: mbrange.locate(CORNERS, np.full(6, 5), -1),
        lambda: mbrange.track(CORNERS, [0, 0], np.full((2, 6), 5)),
        lambda: mbrange.statistics([1, 2], [1]),
    ],
)
def test_arrays_that_do_not_fit_are_refused(call):
    with pytest.raises(mbrange.InputError):
        call()
