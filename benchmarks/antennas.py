"""Simulated rooms on a broad sweep, through antennas or windows that bend its level. Prints Markdown."""

from collections.abc import Callable

import numpy as np

from benchmarks.narrow import ANCHOR_M
from benchmarks.steps import Draw, outcome
from mbrange.model.link import Array
from mbrange.simulation.radio import Radio
from mbrange.simulation.room import Room
from mbrange.simulation.scenario import gaussian

LINKS = 200
SWEEPS = {
    "3 to 3.1 GHz": np.linspace(3e9, 3.1e9, 101),
    "3 to 3.5 GHz": np.linspace(3e9, 3.5e9, 251),
    "3 to 4 GHz": np.linspace(3e9, 4e9, 401),
    "3 to 10 GHz": np.linspace(3e9, 10e9, 1401),
}


def bend(rng: np.random.Generator, place: Array) -> Array:
    level_db = (np.exp(1j * np.pi * np.outer(place, rng.normal(0, 0.8, 30))) @ gaussian(rng, 30)).real
    return 10 ** (3 * level_db / level_db.std() / 20)


def resonances(rng: np.random.Generator, place: Array) -> Array:
    size, middle, width = rng.uniform([-0.8, -1.2, 0.15], [1.5, 1.2, 0.6], (2, 3)).T[..., None]
    return np.prod(1 + size / (1 + 1j * (place - middle) / width), 0)


def echo(rng: np.random.Generator, place: Array) -> Array:
    return 1 + rng.uniform(0.3, 0.9) * np.exp(1j * np.pi * (2 * rng.random() - rng.uniform(0.5, 3) * place))


# From each tone's place in the sweep, which runs from −1 to 1, to the gain there.
SHAPES: dict[str, Callable[[np.random.Generator, Array], Array]] = {
    "nothing": lambda _, place: np.ones(len(place)),
    "a smooth bend of 3 dB RMS in the gain alone": bend,
    "two resonances": resonances,
    "a strong echo within three resolution cells": echo,
    "Hann's window, which shapes the noise too": lambda _, place: np.cos(np.pi / 2 * place) ** 2,
}


def drawn(seed: int, sweep: str, shape: str) -> Draw:
    """The SNR is 30 dB."""
    rng, tones_hz = np.random.default_rng(seed), SWEEPS[sweep]
    range_m, angle = rng.uniform(2, 7), rng.uniform(0.1, 1.0)
    cfr = Room().channel(rng, tones_hz, ANCHOR_M, ANCHOR_M + range_m * np.array([np.cos(angle), np.sin(angle), 0]))
    gain, is_window = SHAPES[shape](rng, np.linspace(-1, 1, len(tones_hz))), "window" in shape
    link = Radio().measure(rng, ("P", "A"), tones_hz, cfr * range_m * (1 if is_window else gain), 1e-3)
    return Draw(link.with_sides(tones_hz, [link.cfr * gain]) if is_window else link, range_m, (shape,))


def cell(sweep: str, shape: str) -> str:
    """The 90th percentile of the error in cm, and the percentage that is `ok` but wrong."""
    error_m, misled = np.array([outcome(drawn(seed, sweep, shape)) for seed in range(LINKS)]).T
    return f"{100 * np.percentile(error_m, 90):.1f}, {100 * misled.mean():.0f}"


if __name__ == "__main__":
    print("| added to the room |", " | ".join(SWEEPS), "|\n|---" + "|---" * len(SWEEPS) + "|")
    for name in SHAPES:
        print(f"| {name} |", " | ".join(cell(sweep, name) for sweep in SWEEPS), "|")
