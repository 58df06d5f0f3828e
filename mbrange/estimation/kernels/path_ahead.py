"""The specular path that adds most ahead of plain dense multipath (DMC).

With the data y and the path a both whitened against that DMC, the path removes |aᴴy|² / (aᴴa + ridge) of the misfit.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel, model_of
from mbrange.estimation.kernels.matched_filter import MatchedFilter
from mbrange.estimation.models.dense_multipath import Dmc
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.peaks import vertex
from mbrange.model.link import Array
from mbrange.model.tones import power
from mbrange.model.working.together import batched

# The path's energy, as a share of the snapshot's: every 10 dB from leakage to as strong as the DMC.
ENERGIES = 10.0 ** np.arange(-3.5, 0)
# The log-likelihood that it must gain against plain DMC to be worth a fit.
PROMISE = 12.0


class Ahead(NamedTuple):
    """A path ahead of DMC. A snapshot's data times `filter` is its amplitude there."""

    delay_s: float
    filter: Array


def plain_path_ahead(channel: Channel, snapshot: Snapshot, start_s: float, decay: int, delay_s: Array) -> Ahead:
    """What `path_ahead` finds for one start of the DMC, by trying each of these delays."""
    model, tones = model_of(channel), channel.tones
    whitener = model.turns(np.array([start_s])).T * model.whitener(model.dmc_for(snapshot, decay, 0.5), 1.0)
    paths = tones.steering(delay_s).T / tones.energy**0.5 @ whitener
    sizes = power(paths).sum(1) + 1 / ENERGIES[-1]
    best = (power(paths.conj() @ (snapshot.data @ whitener)) / sizes).argmax()
    return Ahead(delay_s[best], whitener @ paths[best].conj() / sizes[best])


def path_ahead(
    channel: Channel,
    snapshot: Snapshot,
    matched: MatchedFilter,
    start_s: Array,
    decay: int,
    allowed: Array,
    certain: bool = False,
) -> Ahead | None:
    """The path that adds most, at the `allowed` delays of the lobes, ahead of plain DMC with one of these starts."""
    model = model_of(channel)
    dmc = model.dmc_for(snapshot, decay, 0.5)
    if not len(places := np.flatnonzero(allowed & (matched.delay_s < start_s.max()))):
        return None
    hope = _Hope(snapshot.data, start_s, places[0], places[-1], certain, matched)
    return _promises(model, dmc, channel.earliest_s, channel.grid.bandwidth_hz, hope)


class _Hope(NamedTuple):
    """A snapshot, its DMC's possible starts, and the first and last of the lobes' delays at which to seek a path."""

    data: Array
    start_s: Array
    first: int
    last: int
    certain: bool
    matched: MatchedFilter


@batched(late=7)
def _promises(model: DmcModel, dmc: Dmc, _: float, bandwidth_hz: float, hopes: list[_Hope]) -> list[Ahead | None]:
    """Arrays are (snapshots, starts, …), and a snapshot with fewer starts repeats its last."""
    whitener, most = model.whitener(dmc, 1.0), max(len(hope.start_s) for hope in hopes)
    start_s = np.array([hope.start_s.take(range(most), mode="clip") for hope in hopes])
    turns = model.turns(start_s)
    shifted = turns * np.array([hope.data for hope in hopes], np.complex64)[:, None]
    white = shifted.reshape(-1, len(whitener)) @ whitener
    misfit = np.vecdot(white, white).real.astype(float).reshape(start_s.shape)

    first, last = np.array([(hope.first, hope.last) for hope in hopes]).T[..., None, None]
    matched, place = hopes[last.argmax()].matched, np.arange(first.min(), last.max() + 1)
    pulled = (white.conj() @ whitener.T) * (turns.reshape(white.shape) * model.tones.direct.astype(np.float32))
    seen = power(pulled.conj() @ matched.turns[place[0] : place[-1] + 1].T).reshape(*start_s.shape, -1)
    gap_s = start_s[..., None] - matched.delay_s[place]
    allowed = (gap_s * bandwidth_hz > 1) & (place >= first) & (place <= last)
    gained = np.zeros(gap_s.shape)
    gained[allowed] = seen[allowed] / np.interp(gap_s[allowed], *_sizes(model, dmc))

    promise, hoped = np.exp(PROMISE / len(model.tones)), gained.max(2)
    worthwhile = hoped > misfit * (1 - 1 / promise) * [[not hope.certain] for hope in hopes]
    # A delay between two of the grid's gains up to a tenth more.
    best = np.arange(len(hopes)), np.where(worthwhile, np.maximum(misfit - hoped, hoped / 10), np.inf).argmin(1)
    found: list[Ahead | None] = [None] * len(hopes)
    if len(kept := np.flatnonzero(worthwhile.any(1))):
        best, needed = (kept, best[1][kept]), misfit[best] - promise * misfit.min(1)
        rough_s, white = gap_s[*best, gained[best].argmax(1)], white.reshape(turns.shape)[best]
        ahead_s, taken, filters = _sharpened(model, dmc, white, rough_s, matched.step_s)
        for at, delay_s, gain, own in zip(kept, start_s[best] - ahead_s, taken, turns[best] * filters, strict=True):
            found[at] = Ahead(float(delay_s), own) if gain >= needed[at] or hopes[at].certain else None
    return found


def _sharpened(model: DmcModel, dmc: Dmc, white: Array, gap_s: Array, step_s: float) -> tuple[Array, ...]:
    """Per whitened snapshot: the best gap near a rough one, the misfit that a path there removes, and its filter."""
    paths, size = _whitened_paths(model, dmc, (gap_s + step_s * np.c_[-1:2]).ravel())
    taken = power(np.vecdot(paths.reshape(3, *white.shape), white)) / size.reshape(3, -1)
    gap_s = gap_s + step_s * vertex(*taken)
    paths, size = _whitened_paths(model, dmc, gap_s)
    return gap_s, power(np.vecdot(paths, white)) / size, paths.conj() @ model.whitener(dmc, 1.0).T / size[:, None]


def _whitened_paths(model: DmcModel, dmc: Dmc, gap_s: Array) -> tuple[Array, Array]:
    """Paths that far ahead of plain DMC, as it whitens them; and their energies, with the prior's ridge."""
    paths = (model.turns(gap_s) * model.tones.direct.astype(np.float32)) @ model.whitener(dmc, 1.0)
    return paths, np.vecdot(paths, paths).real + 1 / ENERGIES[-1]


@lru_cache(maxsize=64)
def _sizes(model: DmcModel, dmc: Dmc) -> tuple[Array, Array]:
    gap_s = np.linspace(0, 1, 100) ** 2 * model.reach_s
    return gap_s, _whitened_paths(model, dmc, gap_s)[1]
