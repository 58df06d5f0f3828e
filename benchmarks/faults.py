"""Clipping, drop-outs and ripple, added to every fourth link of the ray-traced hallway. Prints Markdown."""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice, repeat
from pathlib import Path

import numpy as np

import mbrange
from benchmarks.compare import PLANS, row
from benchmarks.steps import FAR_M
from mbrange.formats.results.survey_tables import read_ranges
from mbrange.model.grid import grid_of
from mbrange.model.link import Array
from mbrange.model.tones import power

BANDS = {"4×20 MHz": (PLANS[20], 20), "4×80 MHz": (PLANS[80], 80), "1×400 MHz": ((6170,), 400)}


def clipped(times_rms: float, link: mbrange.Link, _: np.random.Generator) -> Array:
    limit = times_rms * np.sqrt(power(link.cfr).mean())
    return link.cfr.real.clip(-limit, limit) + 1j * link.cfr.imag.clip(-limit, limit)


def dipped(share: float, depth_db: float, link: mbrange.Link, rng: np.random.Generator) -> Array:
    place = np.linspace(0, 1, len(link.frequency_hz)) - rng.uniform(0, 1 - share)
    return link.cfr * np.where((place >= 0) & (place < share), 10 ** (-depth_db / 20), 1)


def rippled(cycles: int, size_rad: float, link: mbrange.Link, rng: np.random.Generator) -> Array:
    place = np.concatenate([np.linspace(0, 1, size) for size in grid_of(link.frequency_hz).channel_sizes])
    return link.cfr * np.exp(1j * size_rad * np.sin(2 * np.pi * (cycles * place + rng.random())))


FAULTS: dict[str, Callable[[mbrange.Link, np.random.Generator], Array]] = {
    "none": lambda link, _: link.cfr,
    "real and imaginary parts clipped at 1.1 times the RMS level": partial(clipped, 1.1),
    "the same at 0.8 times": partial(clipped, 0.8),
    "a drop-out of 40 dB over 30% of the sweep": partial(dipped, 0.3, 40),
    "a dip of only 10 dB over 20% of it": partial(dipped, 0.2, 10),
    "one cycle of 0.1 rad of ripple in each channel's phase": partial(rippled, 1, 0.1),
    "one cycle of 0.3 rad": partial(rippled, 1, 0.3),
    "two cycles of 0.3 rad": partial(rippled, 2, 0.3),
    "four cycles of 0.3 rad": partial(rippled, 4, 0.3),
}


def errors(fault: str, bands: str) -> tuple[Array, Array]:
    """Each link's error, and its error bar if it is `ok`. Any other has an infinite one."""
    folder, (centres, width), rng = Path(sys.argv[1], "traced/hallway"), BANDS[bands], np.random.default_rng(0)
    truth = read_ranges(folder / "truth_ranges.csv")
    true_m = dict(zip(truth.links, truth.range_m, strict=True))
    links = mbrange.read(folder / "cfr.h5", bands_hz=[1e6 * each for each in centres], bandwidth_hz=1e6 * width)
    error_m, std_m = [], []
    for link in islice(links, 0, None, 4):
        found = mbrange.estimate(replace(link, cfr=FAULTS[fault](link, rng)))
        error_m.append(found.range_m - true_m[link.point, link.anchor])
        std_m.append(found.range_std_m if found.status == "ok" else np.inf)
    return np.array(error_m), np.array(std_m)


def cell(found: tuple[Array, Array], bias_m: float) -> str:
    """The percentages that are more than 25 cm off, and `ok` but wrong by 10 cm and three error bars."""
    error_m = np.abs(found[0] - bias_m)
    return f"{100 * np.mean(error_m > FAR_M):.0f}, {100 * np.mean(error_m > np.maximum(0.1, 3 * found[1])):.0f}"


if __name__ == "__main__":
    row("fault", *BANDS)
    row(*["---"] * (len(BANDS) + 1))
    with ProcessPoolExecutor() as pool:
        biases_m = [np.median(error_m) for error_m, _ in pool.map(errors, repeat("none"), BANDS)]
        for name in list(FAULTS)[1:]:
            row(name, *map(cell, pool.map(errors, repeat(name), BANDS), biases_m))
