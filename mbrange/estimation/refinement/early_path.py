"""A resolved path ahead of the room: the direct path outdoors, through a side lobe, or behind a thin wall.

The room's profile cannot hold an empty stretch, so such a path is a term of its own, with a Gaussian amplitude.
It is found against a plain room, taken out so that the room can be fitted properly, and then placed against that.
Within one resolution cell of the room, a path is part of its front.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.mbwde.delay_search import vertex
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.profile import MAIN_LOBE_CELLS, WEAKEST_PATH
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.onset import Onset, find_onset
from mbrange.estimation.refinement.posterior import Posterior
from mbrange.estimation.refinement.room.model import Look, Room, RoomModel, model_of, scale_free
from mbrange.estimation.refinement.room.priors import DECAYS_S, RINGING, USUAL_DECAY
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import distinct, power

# The prior odds of such a path are low, because antennas leave stray bumps that would otherwise pass for one.
ODDS = 0.003
# Its energy, as a share of the look's: every 10 dB from leakage to as strong as the room.
ENERGIES = 10.0 ** np.arange(-3.5, 0)
# The log-likelihood that it must gain against the plain room to be worth a fit.
PROMISE = 12.0
# Where it is tried at last, in lobes.
AROUND = np.sinh(np.linspace(-4, 4, 41)) / 80


class Reading(NamedTuple):
    """The posterior of the first path; and the look without any early path, with the posterior of its room's start."""

    first: Posterior
    look: Look
    start: Posterior


class Ahead(NamedTuple):
    """A path ahead of a room. A look's data times `filter` is its amplitude there."""

    delay_s: float
    filter: Array


async def early_path(channel: Channel, look: Look, lobes: Lobes, plain: Onset) -> Reading | None:
    """The first path if the look has one ahead of its room, with the evidence for that."""
    model = model_of(channel)
    if (found := await _candidate(channel, look, lobes, plain)) is None:
        return None
    if (lobes.peak_s[-1] - found.delay_s) * channel.grid.bandwidth_hz < 1:
        return None  # it is the flank of the strongest lobe
    delay_s, rest = found.delay_s, without_path(channel, look, found)
    behind = await lobes_of(channel, [rest])
    onset = await find_onset(channel, rest, behind, delay_s - RINGING.length_s)
    start_s = onset.posterior.mode_s
    if (start_s - delay_s) * channel.grid.bandwidth_hz < 1:
        return None

    near_s = lobes.delay_s[lobes.delay_s < start_s - 0.5 / channel.grid.bandwidth_hz]
    near_s = near_s[np.abs(near_s - delay_s) < channel.grid.resolution_s]
    fine_s = delay_s + AROUND / channel.tones.aperture_hz
    trial_s = distinct(np.concatenate([near_s, fine_s]))
    likelihood, amplitudes = _against(model, look, rest, onset, trial_s)
    usual_s = DECAYS_S[USUAL_DECAY]  # the empty stretch is about as long as a usual room's tail
    posterior = Posterior.of(trial_s, likelihood + np.log(ODDS * usual_s / (usual_s + start_s - trial_s) ** 2))
    evidence = posterior.evidence + onset.posterior.evidence
    share = power(amplitudes[likelihood.argmax()]) / behind.top
    if share < WEAKEST_PATH:
        return Reading(onset.posterior._replace(evidence=evidence), rest, onset.posterior)
    posterior = posterior._replace(evidence=evidence, share=float(share), smeared=1.0)
    return Reading(posterior, rest, onset.posterior)


def without_path(channel: Channel, look: Look, path: Ahead) -> Look:
    model = model_of(channel)
    shape = model.turns(np.array([path.delay_s]))[0].conj() * model.tones.direct
    return replace(look, data=look.data - (look.data @ path.filter) * shape)


async def _candidate(channel: Channel, look: Look, lobes: Lobes, plain: Onset) -> Ahead | None:
    start_s, resolution_s = np.concatenate([lobes.peak_s, [plain.posterior.mode_s]]), channel.grid.resolution_s
    decay = max(plain.room.decay, USUAL_DECAY)
    if channel.peak_s > start_s[-1] - MAIN_LOBE_CELLS * resolution_s:
        return await path_ahead(channel, look, lobes, start_s, decay, lobes.delay_s < np.inf)
    # A clear peak of the coarse profile that the plain room has passed over needs no other promise.
    at_peak = np.abs(lobes.delay_s - channel.peak_s) < resolution_s
    return await path_ahead(channel, look, lobes, start_s[start_s > start_s[-1] - resolution_s], decay, at_peak, True)


async def path_ahead(
    channel: Channel, look: Look, lobes: Lobes, start_s: Array, decay: int, allowed: Array, certain: bool = False
) -> Ahead | None:
    """The path that adds most, at the `allowed` delays of the lobes, ahead of a plain room with one of these starts."""
    model = model_of(channel)
    room = model.room_for(look, decay, 0.5)
    if not len(places := np.flatnonzero(allowed & (lobes.delay_s < start_s.max()))):
        return None
    hope = _Hope(look.data, start_s, places[0], places[-1], certain, lobes)
    return await _promises(model, room, channel.earliest_s, channel.grid.bandwidth_hz, hope)


class _Hope(NamedTuple):
    """A look, its room's possible starts, and the first and last of the lobes' delays at which to seek a path."""

    data: Array
    start_s: Array
    first: int
    last: int
    certain: bool
    lobes: Lobes


@batched(late=7)
def _promises(model: RoomModel, room: Room, _: float, bandwidth_hz: float, hopes: list[_Hope]) -> list[Ahead | None]:
    """Arrays are (looks, starts, …), and a look with fewer starts repeats its last."""
    whitener, most = model.whitener(room, 1.0), max(len(hope.start_s) for hope in hopes)
    start_s = np.array([hope.start_s.take(range(most), mode="clip") for hope in hopes])
    turns = model.turns(start_s)
    shifted = turns * np.array([hope.data for hope in hopes], np.complex64)[:, None]
    white = shifted.reshape(-1, len(whitener)) @ whitener
    misfit = np.vecdot(white, white).real.astype(float).reshape(start_s.shape)

    first, last = np.array([(hope.first, hope.last) for hope in hopes]).T[..., None, None]
    lobes, place = hopes[last.argmax()].lobes, np.arange(first.min(), last.max() + 1)
    pulled = (white.conj() @ whitener.T) * (turns.reshape(white.shape) * model.tones.direct.astype(np.float32))
    seen = power(pulled.conj() @ lobes.turns[place[0] : place[-1] + 1].T).reshape(*start_s.shape, -1)
    gap_s = start_s[..., None] - lobes.delay_s[place]
    allowed = (gap_s * bandwidth_hz > 1) & (place >= first) & (place <= last)
    gained = np.zeros(gap_s.shape)
    gained[allowed] = seen[allowed] / np.interp(gap_s[allowed], *_sizes(model, room))

    promise, hoped = np.exp(PROMISE / len(model.tones)), gained.max(2)
    worthwhile = hoped > misfit * (1 - 1 / promise) * [[not hope.certain] for hope in hopes]
    # A delay between two of the grid's gains up to a tenth more.
    best = np.arange(len(hopes)), np.where(worthwhile, np.maximum(misfit - hoped, hoped / 10), np.inf).argmin(1)
    found: list[Ahead | None] = [None] * len(hopes)
    if len(kept := np.flatnonzero(worthwhile.any(1))):
        best, needed = (kept, best[1][kept]), misfit[best] - promise * misfit.min(1)
        rough_s, white = gap_s[*best, gained[best].argmax(1)], white.reshape(turns.shape)[best]
        ahead_s, taken, filters = _sharpened(model, room, white, rough_s, lobes.step_s)
        for at, delay_s, gain, own in zip(kept, start_s[best] - ahead_s, taken, turns[best] * filters, strict=True):
            found[at] = Ahead(float(delay_s), own) if gain >= needed[at] or hopes[at].certain else None
    return found


def _sharpened(model: RoomModel, room: Room, white: Array, gap_s: Array, step_s: float) -> tuple[Array, ...]:
    """Per whitened look: the best gap near a rough one, the misfit that a path there removes, and its filter."""
    paths, size = _whitened_paths(model, room, (gap_s + step_s * np.c_[-1:2]).ravel())
    taken = power(np.vecdot(paths.reshape(3, *white.shape), white)) / size.reshape(3, -1)
    gap_s = gap_s + step_s * vertex(*taken)
    paths, size = _whitened_paths(model, room, gap_s)
    return gap_s, power(np.vecdot(paths, white)) / size, paths.conj() @ model.whitener(room, 1.0).T / size[:, None]


def _whitened_paths(model: RoomModel, room: Room, gap_s: Array) -> tuple[Array, Array]:
    """Paths that far ahead of a plain room, as it whitens them; and their energies, with the prior's ridge."""
    paths = (model.turns(gap_s) * model.tones.direct.astype(np.float32)) @ model.whitener(room, 1.0)
    return paths, np.vecdot(paths, paths).real + 1 / ENERGIES[-1]


@lru_cache(maxsize=64)
def _sizes(model: RoomModel, room: Room) -> tuple[Array, Array]:
    gap_s = np.linspace(0, 1, 100) ** 2 * model.reach_s
    return gap_s, _whitened_paths(model, room, gap_s)[1]


def _against(model: RoomModel, look: Look, rest: Look, onset: Onset, delay_s: Array) -> tuple[Array, Array]:
    """Per delay: the log-likelihood of the look with a path there, less that of the rest alone; and its amplitude."""
    start_s = onset.posterior.mode_s
    turn = model.turns(np.array([start_s]))
    vectors = np.vstack([turn * look.data, turn * rest.data, model.turns(start_s - delay_s) * model.tones.direct])
    sizes, seen = model.products(vectors, onset.room, look.peers)
    (whole, alone), seen = sizes[:2], seen[2:]
    variance = ENERGIES[:, None] * len(model.tones) / alone  # in the room's units, whose scale the misfit gives
    sizes = np.maximum(sizes, 1e-9 * sizes.max())  # rounding, for a path that the room explains already
    growth = 1 + variance * sizes[2:]
    left = np.maximum(whole - power(seen) * variance / growth, 1e-9 * whole)
    table = scale_free(left / alone, len(model.tones)) - np.log(growth)
    return np.logaddexp.reduce(table) - np.log(len(ENERGIES)), seen / sizes[2:]
