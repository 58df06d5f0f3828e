"""Whatever is done to a file, a reader gives a result or an `InputError`, which is a clear message."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.reader import read_file
from mbrange.formats.results.calibration_file import read_calibration
from mbrange.formats.results.survey_tables import read_anchors, read_ranges
from mbrange.formats.sources import find_sources
from mbrange.model.errors import InputError, InputWarning
from mbrange.model.link import Link

HERE = Path(__file__).parent


def saved(save):
    stream = io.BytesIO()
    save(stream, {"f": np.arange(1, 5) * 1e9, "h": np.ones((2, 4), complex)})
    return stream.getvalue()


def links(path):
    for link in read_file(path, ReadOptions(centre_hz=5e9, subcarrier_spacing_hz=1e6)):
        if isinstance(link, Link):
            assert link.cfr.shape[1] == len(link.frequency_hz)
            assert (np.diff(link.frequency_hz) > 0).all()


CASES = {
    file.name: (file.read_bytes(), links)
    for file in [*sorted((HERE / "instruments/quirks").iterdir()), HERE / "versions/store_v1.h5"]
}
CASES |= {
    "wide.csv": (b"point,h-2,h-1,h1,h2\nA,1j,2j,3j,4j\nB,1j,2j,3j,4j\n", links),
    "bluetooth.csv": (b"channel,local_i,local_q,remote_i,remote_q\n2,1,2,3,4\n3,1,2,3,4\n", links),
    "a.npz": (saved(lambda stream, arrays: np.savez(stream, **arrays)), links),
    "a.mat": (saved(lambda stream, arrays: savemat(stream, arrays, do_compression=True)), links),
    "ranges.csv": (b"point,anchor,range_m,range_std_m,los\nP,A,1.5,0.1,1\nP,B,2,0.1,0\n", read_ranges),
    "anchors.csv": (b"anchor;x [cm];y_m\nA;1,5;2\nB;3;4\n", read_anchors),
    "manifest.csv": (b"file,point,anchor\na.s2p,P,A\n", lambda path: find_sources([], path, None)),
    "calibration.json": ((HERE / "versions/calibration_v1.json").read_bytes(), read_calibration),
}
JUNK = st.sampled_from([b"", b"\n", b",", b";", b" ", b'"', b"-", b"nan", b"inf", b"1e999", b"99999999999", b"#", b"["])
EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([0, 1, 3, 20, 10**6]), JUNK | st.binary(max_size=2)),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=120)
@given(edits=EDITS)
def test_damaged_input_gives_a_result_or_a_clear_error(tmp_path, name, edits):
    content, reader = CASES[name]
    for place, removed, inserted in edits:
        place = place * 7919 % (len(content) + 1)
        content = content[:place] + inserted + content[place + removed :]
    (tmp_path / name).write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        try:
            reader(tmp_path / name)
        except InputError as error:
            assert name in str(error)
