"""What spoils some of a measurement's tones, or adds what is no path. Each takes and gives (snapshots, tones)."""

from collections.abc import Callable

import numpy as np

from mbrange.model.link import Array
from mbrange.simulation.scenario import gaussian

Fault = Callable[[np.random.Generator, Array, Array, int], Array]


def _level(cfr: Array) -> float:
    return float(np.sqrt(np.nanmean(np.abs(cfr) ** 2)))


def _place(cfr: Array, channels: int) -> Array:
    """Each tone's place in its channel, from −1 to 1."""
    return np.tile(np.linspace(-1, 1, cfr.shape[1] // channels), channels)


def notch(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """A high-pass filter at the receiver's zero frequency, which is the channel's centre or lies beside it."""
    offset = _place(cfr, channels) - rng.choice([0, rng.uniform(-0.5, 0.5)])
    return cfr * offset / (offset - 1j * rng.uniform(0.003, 0.02))


def interferer(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """Another transmitter, on up to a sixth of the tones in a row."""
    tones, width = np.arange(cfr.shape[1]), rng.uniform(0.03, 0.17) * cfr.shape[1]
    hit = np.abs(tones - rng.choice(tones)) < width / 2
    return cfr + hit * _level(cfr) * 10 ** rng.uniform(-0.5, 0.5) * gaussian(rng, *cfr.shape)


def spurs(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """One tone in 40, with up to 20 dB more than the signal."""
    hit = rng.random(cfr.shape[1]) < 1 / 40
    return cfr + hit * _level(cfr) * 10 ** rng.uniform(-0.3, 1) * gaussian(rng, *cfr.shape)


def noisy_edges(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """What equalising a channel filter leaves."""
    return cfr + _level(cfr) * np.abs(_place(cfr, channels)) ** rng.uniform(6, 16) * gaussian(rng, *cfr.shape)


def dropouts(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """A tenth of the tones hold only a little noise."""
    return np.where(rng.random(cfr.shape) < 0.1, 0.03 * _level(cfr) * gaussian(rng, *cfr.shape), cfr)


def holes(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """Up to half of the tones were not measured."""
    return np.where(rng.random(cfr.shape[1]) < rng.uniform(0.1, 0.5), np.nan, cfr)


def sign_flip(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """The phase steps by half a turn within one channel, as where an instrument switches its source."""
    width, tones = cfr.shape[1] // channels, np.arange(cfr.shape[1])
    first = int((rng.integers(channels) + rng.uniform(0.2, 0.8)) * width)
    return np.where((tones >= first) & (tones // width == first // width), -cfr, cfr)


def leakage(rng: np.random.Generator, frequency_hz: Array, cfr: Array, channels: int) -> Array:
    """From port to port: at zero range, or up to 15 m before it where cables were calibrated out."""
    delay_s = min(rng.uniform(-50e-9, 25e-9), 0)
    return cfr + _level(cfr) * 10 ** rng.uniform(-1.5, -0.6) * np.exp(
        2j * np.pi * (rng.random() - frequency_hz * delay_s)
    )


# In the order in which they would meet a signal.
FAULTS: dict[str, Fault] = {
    fault.__name__: fault for fault in (leakage, notch, sign_flip, interferer, spurs, noisy_edges, dropouts, holes)
}
