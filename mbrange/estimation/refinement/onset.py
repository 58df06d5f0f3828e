"""Where the room starts in each look: the posterior of τ under the room model.

All looks of a batch take each step together. Each has delays of its own, so arrays are (looks, delays), in which a look
with fewer delays repeats its last. That stands for no stretch of delay, and so holds no probability.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.mbwde.delay_search import RIVAL_LOBES, highest_peaks
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.posterior import HOPELESS, Posterior, cells
from mbrange.estimation.refinement.room.model import NEIGHBOURS, ROOMS, Look, Room, RoomModel, model_of, room_index
from mbrange.estimation.refinement.room.priors import RINGING, USUAL_DECAY
from mbrange.model.link import Array
from mbrange.model.together import batched

# A second search starts from a tail with this share of the energy, and is dropped if it is hopeless four times over.
DRY_TAIL = 0.005
# A room that starts too early loses little, so the rough search first tries only one of so many delays.
STRIDE = 4
# Bounds on the work per look.
MAX_SCAN = 400
ZOOM_ROUNDS = 3


class Onset(NamedTuple):
    """The posterior, with the room that explains the look best."""

    posterior: Posterior
    room: Room


async def find_onset(channel: Channel, look: Look, lobes: Lobes | None = None, earliest_s: float = -np.inf) -> Onset:
    lobes = lobes or await lobes_of(channel, [look])
    step_s = min(1 / channel.grid.bandwidth_hz, channel.window.length_s / 32)
    behind = int(np.ceil(min(channel.grid.resolution_s, channel.window.length_s) / 2 / step_s))
    item = look.data, look.noise, lobes, min(max(earliest_s, channel.earliest_s), lobes.peak_s[-1])
    return await _onsets(model_of(channel), look.peers, step_s, behind, item)


@batched(late=9, most=1 << 14)
def _onsets(
    model: RoomModel, peers: int, step_s: float, behind: int, items: list[tuple[Array, float, Lobes, float]]
) -> list[Onset]:
    """The rough search tries every `step_s` from each item's earliest delay, to `behind` steps after its strongest."""
    looks, noises, every_lobes, earliest = zip(*items, strict=True)
    data, earliest_s = np.array(looks, np.complex64), np.array(earliest)
    strongest_s = np.array([lobes.peak_s[-1] for lobes in every_lobes])
    ahead = ((strongest_s - earliest_s) / step_s).astype(int)
    first_s, last_s, rough = _rough_search(model, data, strongest_s - ahead * step_s, step_s, ahead + behind + 1)

    # The rough search ignores smear and near echoes, so the fine one looks that much wider.
    first_s = np.maximum(first_s - RINGING.length_s - step_s, earliest_s)
    span_s = np.maximum(last_s, strongest_s) + RINGING.length_s + step_s - first_s
    count = (4 * span_s * model.tones.aperture_hz).clip(24, MAX_SCAN).astype(int)
    delay_s, tried = _evenly(first_s, span_s / (count - 1), count)
    # The other way to read a channel, which a bare first arrival cannot find: all front and little tail.
    dry = room_index(1, model.noise_for(np.array(noises), DRY_TAIL))
    strongest = np.abs(delay_s - strongest_s[:, None]).argmin(1)
    room, fits = _best_rooms(model, peers, model.shifted_each(data, delay_s, tried), tried, rough, dry, strongest)

    delay_s, likelihood, smeared = _zoomed(model, peers, data, room, np.array([delay_s, *fits[1:, _latest(tried)]]))
    top, width_s = likelihood.max(1), cells(delay_s)
    height = np.exp(np.maximum(likelihood - top[:, None], -60))
    area = np.vecdot(height, width_s)
    density, mode_s = height / area[:, None], delay_s[np.arange(len(data)), height.argmax(1)]
    evidence, smear = (top + np.log(area)).tolist(), np.vecdot(density * width_s, smeared).tolist()
    return [
        Onset(
            Posterior(delay_s[at, :end], density[at, :end], evidence[at], lobes.share_at(mode_s[at]), smear[at]),
            ROOMS[room[at]],
        )
        for at, (end, lobes) in enumerate(zip(delay_s.argmax(1) + 1, every_lobes, strict=True))
    ]


def _evenly(first_s: Array, step_s: Array | float, count: Array) -> tuple[Array, Array]:
    """Each look's delays, and which of them are no repeats."""
    place = np.arange(count.max())
    steps = np.minimum(place, count[:, None] - 1)
    return first_s[:, None] + np.reshape(step_s, (-1, 1)) * steps, place < count[:, None]


def _latest(tried: Array) -> Array:
    """For each of the (looks, delays), its row among those that were tried. A repeat has the row before it."""
    return (tried.cumsum() - 1).reshape(tried.shape)


def _spread(values: Array, tried: Array) -> Array:
    """From a value for each delay that was tried to (looks, delays), with −∞ for the others."""
    spread = np.full(tried.shape, -np.inf)
    spread[tried] = values
    return spread


def _rough_search(model: RoomModel, data: Array, first_s: Array, step_s: float, count: Array) -> tuple[Array, ...]:
    """Per look: the first and the last delay at which the energy may start, and the index of its likeliest room."""
    delay_s, tried = _evenly(first_s, step_s, count)
    place, likelihood = np.arange(tried.shape[1]), np.full(tried.shape, -np.inf)

    def survey(chosen: Array) -> None:
        likelihood[chosen] = model.survey(model.shifted_each(data, delay_s, chosen), USUAL_DECAY).max((0, 1))

    survey(first := tried & ((place % STRIDE == 0) | (place >= count[:, None] - STRIDE)))
    hopeful = likelihood > likelihood.max(1, keepdims=True) - STRIDE * HOPELESS
    survey(tried & ~first & (hopeful[:, place - place % STRIDE] | np.roll(hopeful, -1, 1)))
    best_s = np.take_along_axis(delay_s, np.argsort(likelihood)[:, -3:], 1)
    fits = model.surveys((model.turns(best_s) * data[:, None])[:, :, None]).max((1, 4))
    plausible = likelihood > likelihood.max(1, keepdims=True) - HOPELESS
    first_s, last_s = np.where(plausible, delay_s, np.inf).min(1), np.where(plausible, delay_s, -np.inf).max(1)
    return first_s, last_s, fits.reshape(len(data), -1).argmax(1)


def _best_rooms(
    model: RoomModel, peers: int, shifted: Array, tried: Array, rough: Array, dry: Array, strongest: Array
) -> tuple[Array, Array]:
    """Each look's best room, climbed to from its `rough` and its `dry` one; and every row's `fits` there.

    The dry room is first tried at the other's peaks, and in strides from there to the `strongest` lobe's place. Its own
    peaks may lie between those, so it is scanned unless it trails there by half as much again as would drop it.
    """
    look, looks, row_of = np.nonzero(tried)[0], np.arange(len(tried)), _latest(tried)
    fits = model.fits(shifted, np.arange(len(shifted)), rough[look], peers)
    profiles = np.array([_spread(fits[0], tried), np.full(tried.shape, -np.inf)])
    candidate = _candidates(profiles[0])
    before = strongest[:, None] - np.arange(tried.shape[1])
    probed = candidate | ((before >= 0) & (before % STRIDE == 0) & np.logical_or.accumulate(candidate, 1))
    probed[looks, strongest] = True
    profiles[1, probed] = model.best_fits(shifted, row_of[probed], dry[np.nonzero(probed)[0]], peers)
    scanned = profiles[1].max(1) > profiles[0].max(1) - 6 * HOPELESS
    rows = np.flatnonzero(scanned[look])
    dry_fits = model.fits(shifted, rows, dry[look[rows]], peers)
    profiles[1, tried & scanned[:, None]] = dry_fits[0]
    candidate[scanned] |= _candidates(profiles[1, scanned])

    room = _climbed(
        model, peers, shifted[candidate[tried]], np.nonzero(candidate)[0], np.array([rough, dry]), profiles.max(2)
    )
    is_dry = (room == dry)[look]
    fits[:, rows[is_dry[rows]]] = dry_fits[:, is_dry[rows]]
    moved = np.flatnonzero(((room != rough) & (room != dry))[look])
    fits[:, moved] = model.fits(shifted, moved, room[look[moved]], peers)
    return room, fits


def _candidates(profile: Array) -> Array:
    """Which of the (looks, delays) are peaks that stand a chance."""
    peaks, real = highest_peaks(profile, RIVAL_LOBES)
    heights, chosen = np.take_along_axis(profile, peaks, 1), np.zeros(profile.shape, bool)
    np.put_along_axis(chosen, peaks, real & (heights > heights[:, -1:] - 2 * HOPELESS), 1)
    return chosen


def _climbed(model: RoomModel, peers: int, shifted: Array, look: Array, starts: Array, tops: Array) -> Array:
    """The best room for each look's rows of `shifted`. The `starts` and their `tops` are (2, looks)."""
    looks = np.arange(starts.shape[1])
    fits, seen = np.full((len(looks), len(ROOMS)), -np.inf), np.zeros((len(looks), len(ROOMS)), bool)
    fits[looks, starts], seen[looks, starts] = tops, True
    climber, at = np.nonzero(hopeful := tops > tops.max(0) - 4 * HOPELESS)[1], starts[hopeful]
    while len(climber):
        near, fresh = NEIGHBOURS[at], np.zeros_like(seen)
        fresh[climber[:, None], near] = True
        fresh &= ~seen
        room, row = np.nonzero(fresh[look].T)
        np.maximum.at(fits, (look[row], room), model.best_fits(shifted, row, room, peers))
        seen |= fresh
        better = near[np.arange(len(at)), fits[climber[:, None], near].argmax(1)]
        climber, at = climber[better != at], better[better != at]
    return fits.argmax(1)


def _zoomed(model: RoomModel, peers: int, data: Array, room: Array, known: Array) -> Array:
    """`known` holds the delays, their likelihood and their smeared share. It gains delays wherever they are too few."""
    parts = 6 if peers == 1 else 4  # pooling smooths each of several looks
    for _ in range(ZOOM_ROUNDS):
        look, step = np.nonzero(wide := _unresolved(known[0], known[1]))
        if not len(look):
            break
        left_s, right_s = known[0, look, step, None], known[0, look, step + 1, None]
        count = (parts - 1) * wide.sum(1)
        tried, extra = np.arange(count.max()) < count[:, None], known[..., -1:].repeat(count.max(), 2)
        extra[0, tried] = (left_s + (right_s - left_s) * np.arange(1, parts) / parts).ravel()
        shifted = model.shifted_each(data, extra[0], tried)
        extra[1:, tried] = model.fits(shifted, np.arange(len(shifted)), room.repeat(count), peers)[1:]
        known = np.concatenate([known, extra], 2)
        known = np.take_along_axis(known, np.argsort(known[:1], kind="stable"), 2)
    return known


def _unresolved(delay_s: Array, likelihood: Array) -> Array:
    """The steps between delays that hold much of the posterior, or that may hide a sharp peak."""
    height = np.exp(np.maximum(np.maximum(likelihood[:, 1:], likelihood[:, :-1]) - likelihood.max(1)[:, None], -60))
    mass = height * np.diff(delay_s)
    share = mass / mass.sum(1, keepdims=True)
    bend = np.abs(np.diff(np.diff(likelihood), prepend=0, append=0))
    return (share > 0.15) | ((np.maximum(bend[:, 1:], bend[:, :-1]) > 1) & (share > 0.003))
