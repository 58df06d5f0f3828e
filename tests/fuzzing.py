"""Seeded damage to a file of every kind that the project parses, with a cap on time and memory.

`python -m tests.fuzzing ROUNDS` stops at the first fault that is not a clear message, and keeps that file.
"""

import gzip
import io
import random
import resource
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.io import savemat

from mbrange.formats.common.options import ReadOptions
from mbrange.formats.live.arrivals import Following
from mbrange.formats.live.links import followed_links
from mbrange.formats.live.range_rows import followed_readings
from mbrange.formats.logs.options import PLAIN
from mbrange.formats.reader import read_file
from mbrange.formats.results.anchor_table import read_anchors
from mbrange.formats.results.calibration_file import read_calibration
from mbrange.formats.results.settings_file import changes_since
from mbrange.formats.results.survey_tables import read_ranges
from mbrange.formats.sources import find_sources
from mbrange.model.errors import InputError, InputWarning
from mbrange.model.link import Link
from tests import boards, captures

HERE = Path(__file__).parent / "formats"
# These catch a hang or a runaway, and are a hundred times what any file here needs.
MOST_CPU_S, MOST_BYTES = 10, 4 << 30
JUNK = [b"", b"\n", b",", b";", b" ", b'"', b"-", b"nan", b"inf", b"1e999", b"99999999999", b"#", b"[", b"{", b"null"]


def saved(save):
    stream = io.BytesIO()
    save(stream, {"f": np.arange(1, 5) * 1e9, "h": np.ones((2, 4), complex)})
    return stream.getvalue()


def links(path):
    for link in read_file(path, ReadOptions(centre_hz=5e9, subcarrier_spacing_hz=1e6)):
        if isinstance(link, Link):
            assert link.cfr.shape[1] == len(link.frequency_hz)
            assert (np.diff(link.frequency_hz) > (-1e-9 if link.timing else 0)).all()  # a visit again is a tone


def live_links(path):
    list(followed_links([path], ReadOptions(), Following(wait_s=0)))


def live_ranges(path):
    list(followed_readings(path, PLAIN, Following(wait_s=0)))


STEPS = boards.procedure(3, channels=boards.CHANNELS[:16])
TAP = b"P,%d,1,2,998.4,4,3.5,2.5\n"
CASES = {
    file.name: (file.read_bytes(), links)
    for file in [*sorted((HERE / "instruments/quirks").iterdir()), HERE / "versions/store_v1.h5"]
}
CASES |= {
    "wide.csv": (b"point,h-2,h-1,h1,h2\nA,1j,2j,3j,4j\nB,1j,2j,3j,4j\n", links),
    "bluetooth.csv": (b"channel,local_i,local_q,remote_i,remote_q\n2,1,2,3,4\n31,1,2,3,4\n", links),
    "timed.csv": (b"time_s,freq_hz,re,im\n0,1e9,1,2\n0,2e9,1,2\n1,1e9,1,2\n1,2e9,1,2\n", links),
    "zephyr.txt": ((boards.subevent(1, STEPS, 0) + boards.subevent(1, STEPS, 1)).encode(), links),
    "btsnoop.log": (captures.capture(captures.configured(1) + captures.exchange(1, 0, STEPS)), links),
    "hci.pcap": (captures.pcap(captures.exchange(1, 0, STEPS), 187), links),
    "hci.pcapng": (captures.pcapng(captures.exchange(1, 0, STEPS), 201), links),
    "silabs.json": (boards.silabs([STEPS]).encode(), links),
    "dm.json": (boards.nrf_dm(STEPS).encode(), links),
    "taps.csv": (b"point,tap,re,im,fs_mhz,fc_ghz,fp_index,range_m\n" + b"".join(TAP % n for n in range(12)), links),
    "paths.csv": (b"delay_ns,mag,deg,centre_hz,bandwidth_hz\n10,1,0,6e9,5e7\n23,0.5,90,6e9,5e7\n", links),
    "cir_row.csv": (b"fs_hz,fc_hz,cir0,cir1,cir2,cir3,cir4,cir5,cir6,cir7\n1e9,4e9" + b",1j" * 8 + b"\n", links),
    "decaranging.log": (boards.decaranging([(np.arange(16) * (1 + 1j), 3.5)], 2.5).encode(), links),
    "store_v5.h5": ((HERE / "versions/store_v5.h5").read_bytes(), links),
    "a.csv.gz": (gzip.compress(b"freq_hz,re,im\n1e9,1,2\n2e9,1,2\n", mtime=0), links),
    "a.npz": (saved(lambda stream, arrays: np.savez(stream, **arrays)), links),
    "a.mat": (saved(lambda stream, arrays: savemat(stream, arrays, do_compression=True)), links),
    "plain.mat": (saved(lambda stream, arrays: savemat(stream, {"m": arrays | {"point": "P"}})), links),
}
CASES |= {
    "ranges.csv": (b"point,anchor,range_m,range_std_m,los,time_s\nP,A,1.5,0.1,1,0\nP,B,2,0.1,0,1\n", read_ranges),
    "ranges.jsonl": (b'{"point": "P", "anchor": "A", "range_m": 1.5}\n' * 2, read_ranges),
    "live_ranges.csv": (b"time_ms,id,dist,status\n0,A,1.5,0\n9,B,2,0\n20,A,1.6,1\n", live_ranges),
    **{
        f"live_{name}": (CASES[name][0], live_links)
        for name in ("timed.csv", "zephyr.txt", "btsnoop.log", "dm.json", "decaranging.log")
    },
    "anchors.csv": (b"anchor;x [cm];y_m\nA;1,5;2\nB;3;4\n", read_anchors),
    "manifest.csv": (b"file,point,anchor\na.s2p,P,A\n", lambda path: find_sources([], path, None)),
    "calibration.json": ((HERE / "versions/calibration_v1.json").read_bytes(), read_calibration),
    "calibration_2.json": ((HERE / "versions/calibration_v2.json").read_bytes(), read_calibration),
    "traces.csv": (b"file,point,trace,reference\na.s4p,P,S21,t.s2p\n", lambda path: find_sources([], path, None)),
    "settings.toml": (b'bands = ["1GHz"]\n[made-with.sha256]\n"a.s2p" = "0f"\n', lambda path: changes_since(path, {})),
    "differences.csv": (b"point,anchor,reference_anchor,tdoa_ns,rssi\nP,A,B,1.5,-80\n", read_ranges),
}
CONSOLES = {
    "dw1000.txt": b"10:00:01.250 -> from: 1A81\t Range: 2.50 m\t RX power: -70.1 dBm\n" * 2,
    "mauwb.txt": b"AT+RANGE=tid:0,mask:03,seq:1,range:(250,310,0),rssi:(-70.5,-71.0,0.00),ancid:(0,1,-1)\n" * 2,
    "links.txt": b'{"links":[{"A":"1A81","R":"2.5"},\n{"A":"1A82","R":"3.1"}]}\n' * 2,
    "wide.log": b"boot\ntime_ms;dis0;dis1;vel0\n0;2,5;3,1;0\n100;2,6;3,0;0\n",
    "unknown.txt": b"t=1 D[1]=250cm\nt=2 D[2]=310cm\n" * 3,
}
CASES |= {name: (content, read_ranges) for name, content in CONSOLES.items()}
CASES |= {f"live_{name}": (content, live_ranges) for name, content in CONSOLES.items()}


def damaged(content, rng):
    """Some edits repeat a piece thousands of times, which shows up a parser that is slower than linear."""
    for _ in range(rng.randint(1, 3)):
        place = rng.randint(0, len(content))
        inserted = rng.choice([rng.choice(JUNK), rng.randbytes(2), content[place : place + rng.randint(1, 9)]])
        inserted *= 10_000 if rng.random() < 0.02 else 1
        content = content[:place] + inserted + content[place + rng.choice([0, 1, 3, 20, 10**6]) :]
    return content


def too_slow(*_):
    raise SystemExit(f"reading took more than {MOST_CPU_S} s")


def main(rounds):
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    warnings.simplefilter("ignore", InputWarning)
    folder = Path(tempfile.mkdtemp(prefix="mbrange-fuzz-"))
    print(f"A file that fails is kept in {folder}", flush=True)
    for number in range(rounds):
        for name, (content, reader) in CASES.items():
            (path := folder / name).write_bytes(damaged(content, random.Random(f"{name} {number}")))
            signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
            try:
                reader(path)
            except InputError as error:
                assert name in str(error) and len(str(error)) < 1000, str(error)[:300]
            path.unlink()
    signal.setitimer(signal.ITIMER_PROF, 0)
    folder.rmdir()


if __name__ == "__main__":
    main(int(sys.argv[1]))
