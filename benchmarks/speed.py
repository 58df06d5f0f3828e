"""Speed and memory, each as a ratio within this run. All data is simulated. Needs a Unix.

Arguments name the parts to run.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import median

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.linear_algebra import share_of
from mbrange import InputError, estimate, read

MBRANGE = [sys.executable, "-m", "mbrange"]
WIDE = "--bands 5970MHz,6130MHz,6210MHz,6370MHz --bandwidth 80MHz --spacing 1MHz --snapshots 1"
SMALL = "--bands 5.5GHz --bandwidth 64MHz --spacing 2MHz --snapshots 1 --delays 20ns --snr 30"
BLUETOOTH = "--bands 2441MHz --bandwidth 75MHz --spacing 1MHz --snapshots 1 --two-way"
LIVE_ROWS = 1_000_000
CHANNELS = ",".join(f"{5480 + 20 * index}MHz" for index in range(16))
# Each case's options, its number of points, and its aim.
ROOMS = {
    "a room at 4x80 MHz": (WIDE, 125, 3),
    "the same with --no-refine": (WIDE, 30, 15),
    "the same, half blocked": (f"{WIDE} --blocked 0.5", 125, 5),
    "Bluetooth, at rest": (BLUETOOTH, 500, 1.5),
    "Bluetooth, moving": (f"{BLUETOOTH} --interval 0.1s --duration 25ms --hop", 150, 10),
    "two-way Wi-Fi, 16 channels, 8 antennas": (
        f"--bands {CHANNELS} --bandwidth 17.5MHz --spacing 312.5kHz --snapshots 8 --two-way",
        4,
        100,
    ),
    "3 to 10 GHz": ("--bands 6.5GHz --bandwidth 7GHz --spacing 5MHz --snapshots 1", 25, 20),
}
# A child starts with its parent's peak memory on record, so a process with next to none launches it.
LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(os.waitstatus_to_exitcode(status) not in (0, 3))  # a deep fade may fail a link
"""


def cost(words: list[str], piped: str | None = None) -> np.ndarray:
    """Seconds and peak megabytes of a whole process."""
    with subprocess.Popen(["cat", piped or os.devnull], stdout=subprocess.PIPE) as cat:
        printed = subprocess.check_output([sys.executable, "-c", LAUNCHER, *words], stdin=cat.stdout)
    return np.array(printed.split(), float)


def mbrange(line: str, piped: str | None = None) -> np.ndarray:
    return cost([*MBRANGE, *line.split()], piped)


def svd_seconds(rows: int, columns: int, repeat: int = 3) -> float:
    matrix = np.random.default_rng(0).normal(size=(rows, columns, 2)) @ [1, 1j]
    return median(timeit.repeat(lambda: np.linalg.svd(matrix, full_matrices=False), number=1, repeat=repeat))


def show(name: str, value: float, target: str, detail: str = "") -> None:
    print(f"{name:58}{value:8.2f}  {target:14}{detail}", flush=True)


def blas_share(folder: str, refine: bool = True) -> str:
    links = list(islice(read(folder), 8))

    def work() -> None:
        for link in links:
            with suppress(InputError):
                estimate(link, refine=refine)

    return f"{share_of(work):.0%} in BLAS and LAPACK"


def retune(path: str) -> None:
    """Give each tone a phase of its own, as Bluetooth does.

    Without that the band passes for a Wi-Fi channel, whose root and filter are fitted too, at eight times the cost.
    """
    with h5py.File(path, "r+") as file:
        turn = np.exp(2j * np.pi * np.random.default_rng(0).random(file["cfr_initiator"].shape))
        file["cfr_initiator"][...] *= turn
        file["cfr_reflector"][...] /= turn


def per_link() -> None:
    mbrange("simulate -o paper --points 1000")
    one, two = (mbrange(f"estimate paper --jobs {jobs}")[0] for jobs in (1, 2))
    own_s = svd_seconds(4 * 171, 2 * 86 * 12)
    show(
        "paper's case: its own SVD / link",
        own_s / (one / 1000),
        "at least 120",
        f"{1000 / one:.0f} links a second, {blas_share('paper')}",
    )
    show("paper's case: two workers / one", one / two, "at least 1.6")
    for index, (name, (options, points, aim)) in enumerate(ROOMS.items()):
        refine = "--no-refine" not in name
        mbrange(f"simulate -o room{index} --room 12,8,3 --anchors 4 --points {points} --snr 35 {options}")
        if name == "Bluetooth, at rest":
            retune(f"room{index}/cfr.h5")
        each = mbrange(f"estimate room{index} --jobs 1 {'' if refine else '--no-refine'}")[0] / (4 * points)
        detail = f"{1 / each:.0f} links a second, {blas_share(f'room{index}', refine)}"
        show(f"{name}: link / 216x54 SVD", each / svd_seconds(216, 54, 200), f"at most {aim}", detail)


def start_up() -> None:
    mbrange(f"simulate -o sweep --room 12,8,3 --points 1 --anchors 1 --snr 35 --format touchstone {WIDE}")
    bare = min(cost([sys.executable, "-c", "import numpy, h5py, typer"])[0] for _ in range(7))
    ours = min(mbrange("estimate sweep/P1_A1_0.s2p")[0] for _ in range(7))
    show("one sweep / importing numpy, h5py, typer", ours / bare, "under 3", f"{ours:.2f} s")


def growth_in_links() -> None:
    for name, kind in (("HDF5", "hdf5"), ("folder", "touchstone"), ("piped table", "csv")):
        costs = []
        for count in (2000, 20_000):
            mbrange(f"simulate -o {kind}{count} --points {count} --format {kind} {SMALL}")
            piped = f"{kind}{count}/cfr.csv" if kind == "csv" else None
            costs.append(mbrange(f"estimate {'-' if piped else kind + str(count)}", piped))
        seconds, memory = costs[1] / costs[0]
        show(f"10x links, {name}: time", seconds, "at most 11")
        show(f"10x links, {name}: memory", memory, "at most 1.3", f"{costs[1][1]:.0f} MB")


def growth_in_size() -> None:
    wide, sweep = (
        "--bands 6.01GHz,6.21GHz,6.37GHz,6.57GHz --bandwidth 160MHz",
        "--bands 6GHz --bandwidth 1GHz --snapshots 1",
    )
    pairs = {
        "tones, 4x160 MHz at 78 kHz": (f"{wide} --spacing 781.25kHz", wide),
        "tones, a 40,000-point sweep": (f"{sweep} --spacing 250kHz", f"{sweep} --spacing 25kHz"),
        "snapshots, 500": ("--snapshots 50", "--snapshots 500"),
    }
    for index, (name, options) in enumerate(pairs.items()):
        costs = []
        for size, option in enumerate(options):
            mbrange(f"simulate -o size{index}{size} --points 20 {option}")
            costs.append(mbrange(f"estimate size{index}{size} --jobs 1"))
        show(f"10x {name}: time", costs[1][0] / costs[0][0], "at most 11", f"{costs[1][1]:.0f} MB (under 1000)")


def locating() -> None:
    rng = np.random.default_rng(0)
    anchors, points = rng.uniform(0, 20, (7, 2)), rng.uniform(0, 20, (5000, 2))
    ranges = np.linalg.norm(points[:, None] - anchors, axis=-1) + rng.normal(0, 0.03, (5000, 7))
    ranges += rng.exponential(1, ranges.shape) * (rng.random(ranges.shape) < 0.3)
    Path("anchors.csv").write_text("anchor,x_m,y_m\n" + "".join(f"A{i},{x},{y}\n" for i, (x, y) in enumerate(anchors)))
    for name, std in (("with", "0.03"), ("without", "")):
        rows = (f"P{p},A{a},{ranges[p, a]},{std}\n" for p, a in np.ndindex(ranges.shape))
        Path("ranges.csv").write_text("point,anchor,range_m,range_std_m\n" + "".join(rows))
        seconds = mbrange("locate ranges.csv --anchors anchors.csv")[0]
        show(f"locate, 7 anchors, {name} error bars: points a second", 5000 / seconds, "at least 1000")


def write_walk(count: int) -> None:
    """Five anchors that take turns."""
    anchors = np.array([[0, 0], [20, 0], [20, 14], [0, 14], [10, -1]])
    Path("anchors.csv").write_text("anchor,x_m,y_m\n" + "".join(f"A{i},{x},{y}\n" for i, (x, y) in enumerate(anchors)))
    time_s, anchor = np.arange(count) / 20, np.arange(count) % len(anchors)
    walk = np.column_stack([10 + 7 * np.cos(time_s / 8), 7 + 4 * np.sin(time_s / 4)])
    ranges = np.linalg.norm(walk - anchors[anchor], axis=1) + np.random.default_rng(0).normal(0, 0.15, count)
    rows = (f"T,A{a},{r},0.15,{t}\n" for a, r, t in zip(anchor, ranges, time_s, strict=True))
    Path("walk.csv").write_text("point,anchor,range_m,range_std_m,time_s\n" + "".join(rows))


def tracking() -> None:
    seconds = []
    for count in (10_000, 100_000):
        write_walk(count)
        seconds.append(mbrange("locate walk.csv --anchors anchors.csv --track")[0])
    show("10x ranges of a track, to 100,000: time", seconds[1] / seconds[0], "at most 11", f"{seconds[1]:.0f} s")


def live() -> None:
    key = f"--room 6,4,3 --anchors 1 --interval 0.02s --duration 15ms --hop --snr 25 --format csv {BLUETOOTH}"
    mbrange(f"simulate -o key --points 1000 {key}")
    show(
        "live, a moving key: procedures a second", 1000 / mbrange("estimate - --live", "key/cfr.csv")[0], "at least 50"
    )
    for line in ("smooth -", "locate - --anchors anchors.csv --track"):
        costs = []
        for count in (LIVE_ROWS // 10, LIVE_ROWS):
            write_walk(count)
            costs.append(mbrange(f"{line} --live", "walk.csv"))
        name, (seconds, memory) = f"10x live rows, to {LIVE_ROWS:,}, {line.split()[0]}", costs[1] / costs[0]
        show(f"{name}: time", seconds, "at most 11", f"{LIVE_ROWS / costs[1][0]:.0f} rows a second")
        show(f"{name}: memory", memory, "at most 1.3", f"{costs[1][1]:.0f} MB")


def surveying() -> None:
    """Each of 12,500 points sees its nearest 8 of 100 anchors, a fifth of them through a wall."""
    rng = np.random.default_rng(0)
    anchors = 8 * np.array(list(np.ndindex(10, 10))) + rng.uniform(-2, 2, (100, 2))
    apart = np.linalg.norm(rng.uniform(0, 72, (12_500, 1, 2)) - anchors, axis=-1)
    ranges = (
        apart + rng.normal(0.2, 0.03, apart.shape) + rng.exponential(1, apart.shape) * (rng.random(apart.shape) < 0.2)
    )
    rows = (f"P{p},A{a},{ranges[p, a]}\n" for p, nearest in enumerate(apart.argsort(1)[:, :8]) for a in nearest)
    Path("ranges.csv").write_text("point,anchor,range_m\n" + "".join(rows))
    show("survey of 100 anchors from 100,000 ranges: seconds", mbrange("survey ranges.csv")[0], "at most 60")


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for benchmark in (per_link, start_up, locating, tracking, surveying, live, growth_in_size, growth_in_links):
            if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                benchmark()
