"""Two-way exchanges, whose sides carry a phase and a timing offset per band with opposite signs.

Their product is h², free of both, with its first path at twice the delay. Its square root is h again,
which has fewer paths, but only up to one sign per band.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mbrange.estimation.result import Settings
from mbrange.estimation.signal.kernels.blocks import BLOCK_NOISES, BLOCK_TONES
from mbrange.estimation.signal.weights.spoilt_tones import Spoilt, spoilt_tones
from mbrange.model.grid import Grid, grid_of
from mbrange.model.link import Array, Link
from mbrange.model.tones import phasor, power

# The sides' ratio counts as a clean phase ramp if this share of it adds up along the ramp.
RAMP_COHERENCE = 0.8
# A gap is bridged by the channel's own smoothness up to here, about the coherence bandwidth of a room.
BRIDGE_HZ = 10e6
# The log-odds at which a sign counts as known.
SIGN_ODDS = 4.0
# The channel that signs are judged against: a direct path and dense multipath of equal power.
GUIDE_DECAY_S = 30e-9


class Exchange(NamedTuple):
    """How a link was measured: how often the signal crossed it, what shaped its tones, and which were spoilt."""

    passes: int = 1
    filtered: bool = True
    pulsed: bool = False
    spoilt: Spoilt = Spoilt()

    @staticmethod
    def of(link: Link, settings: Settings) -> "Exchange":
        """Bluetooth retunes for every tone, so it has no such filter. A product on one band is Bluetooth's."""
        passes, grid = passes_of(link, settings), grid_of(link.frequency_hz)
        filtered = not retuned(*link.sides) if len(link.sides) == 2 else passes == 1 or len(grid.bands) > 1
        spoilt = spoilt_tones(grid, link.sides) if settings.refined else Spoilt()  # no other method weighs tones
        return Exchange(passes, filtered, link.origin is not None, spoilt)


def passes_of(link: Link, settings: Settings) -> int:
    return 2 if link.cfr_reflector is not None or settings.two_way == "multiplied" else 1


class Root(NamedTuple):
    """The one-way response, and for each snapshot whether every sign in it is certain."""

    cfr: Array
    certain: Array


def bridgeable(grid: Grid) -> bool:
    return all(grid.frequency_hz[b.start] - grid.frequency_hz[a.stop - 1] <= BRIDGE_HZ for a, b in pairwise(grid.bands))


def retuned(initiator: Array, reflector: Array) -> bool:
    """Whether each tone has an oscillator phase of its own, as in Bluetooth. Such tones share no channel filter."""
    ratio = initiator / np.abs(initiator).max() * reflector.conj() / np.abs(reflector).max()
    steps = ratio[:, 1:] * ratio[:, :-1].conj()
    return bool(np.abs(steps.sum(1)).sum() < np.abs(steps).sum() / 2)


def square_root(grid: Grid, initiator: Array, reflector: Array, guide_s: float) -> Root:
    """`guide_s` is a rough one-way delay, which the product gives."""
    turn = np.exp(2j * np.pi * guide_s * grid.offset_hz)
    root, certain = np.empty_like(initiator), np.ones(len(initiator), bool)
    for steps, tones in _like_bands(grid):
        sides = ((side * turn)[:, tones].reshape(-1, len(steps)) for side in (initiator, reflector))
        own, clean = _band_root(steps, *sides)
        root[:, tones] = own.reshape(len(root), *tones.shape)
        certain &= clean.reshape(len(root), -1).all(1)
    for before, after in pairwise(grid.bands):
        odds = _sign_odds(grid, root, before, after)
        root[odds < 0, after] *= -1
        certain &= np.abs(odds) > SIGN_ODDS
    return Root(root / turn, certain)


def rooted(link: Link, guide_s: float) -> Link:
    """The one-way link, from both sides or from their product."""
    grid = grid_of(link.frequency_hz)
    if link.cfr_reflector is not None:
        return link.with_sides(link.frequency_hz, [square_root(grid, link.cfr, link.cfr_reflector, guide_s).cfr])
    turn = np.exp(2j * np.pi * guide_s * grid.offset_hz)
    return link.with_sides(link.frequency_hz, [tracked_root(link.cfr * turn**2) / turn])


def tracked_root(product: Array) -> Array:
    """The root that follows the product's phase from tone to tone. It may change sign in a deep fade."""
    return np.sqrt(np.abs(product)) * np.exp(0.5j * np.unwrap(np.angle(product)))


@lru_cache(maxsize=8)
def _like_bands(grid: Grid) -> list[tuple[Array, Array]]:
    """For each kind of band: its tones in steps from its first, and the (bands, tones) places of all of that kind."""
    kinds: dict[bytes, list[Array]] = {}
    for band in grid.bands:
        steps = (grid.frequency_hz[band] - grid.frequency_hz[band.start]) / grid.spacing_hz
        kinds.setdefault(steps.round(6).tobytes(), []).append(np.arange(band.start, band.stop))
    return [(np.frombuffer(steps), np.array(tones)) for steps, tones in kinds.items()]


def _band_root(steps: Array, initiator: Array, reflector: Array) -> tuple[Array, Array]:
    """Fit the offsets to the sides' ratio and average the sides, which is safe in a fade.

    Where the ratio is no ramp (Bluetooth retunes for every tone), track the product's phase instead.
    """
    ratio = initiator * reflector.conj()
    size = min(4 << int(np.ceil(np.log2(steps[-1] + 1))), 1 << 18)
    padded = np.zeros((len(ratio), size), complex)
    padded[:, steps.round().astype(int) % size] = ratio
    slope = 2 * np.pi * np.fft.fftfreq(size)[power(np.fft.fft(padded)).argmax(1)]
    flat = ratio * phasor(np.outer(-slope, steps))
    # One weighted least-squares step takes the slope off the transform's grid.
    weight = np.abs(ratio)
    arm = steps - (weight @ steps / weight.sum(1))[:, None]
    rest = np.angle(flat * flat.sum(1, keepdims=True).conj())
    slope = slope + (weight * arm * rest).sum(1) / (weight * arm**2).sum(1).clip(1e-300)
    total = (ratio * phasor(np.outer(-slope, steps))).sum(1)
    clean = np.abs(total) > RAMP_COHERENCE * weight.sum(1)

    balance = (power(initiator).sum(1) / power(reflector).sum(1))[:, None] ** 0.25
    offset = phasor((np.angle(total)[:, None] + np.outer(slope, steps)) / 2, balance)
    root = (initiator / offset + reflector * offset) / 2
    root[~clean] = tracked_root(initiator[~clean] * reflector[~clean])
    return root, clean


def _sign_odds(grid: Grid, root: Array, before: slice, after: slice) -> Array:
    """Per snapshot, the log-odds that `after` continues `before` as it stands, rather than negated."""
    edges = []
    for band, edge in ((before, before.stop - 1), (after, after.start)):
        near = band.start + np.flatnonzero(np.abs(grid.frequency_hz[band] - grid.frequency_hz[edge]) <= BRIDGE_HZ)
        edges.append(near[:: -(-len(near) // BLOCK_TONES)])
    tones, split = np.concatenate(edges), len(edges[0])
    values, vectors = _guide((grid.frequency_hz[tones] - grid.frequency_hz[tones[0]]).tobytes())
    kept = root[:, tones]
    negated = kept * np.where(np.arange(len(tones)) < split, 1, -1)
    # Each hypothesis has the noise that suits it, so that noisy data gives modest odds.
    variance = values.clip(0)[:, None] + BLOCK_NOISES
    fits = [
        (-len(tones) * np.log(power(data @ vectors.conj()) @ (1 / variance)) - np.log(variance).sum(0)).max(1)
        for data in (kept, negated)
    ]
    return fits[0] - fits[1]


@lru_cache(maxsize=32)
def _guide(axis: bytes) -> tuple[Array, Array]:
    """The guide's covariance on these tones, diagonalised. Gaps of one shape share it."""
    offset_hz = np.frombuffer(axis)
    return np.linalg.eigh(1 + 1 / (1 + 2j * np.pi * (offset_hz[:, None] - offset_hz) * GUIDE_DECAY_S))
