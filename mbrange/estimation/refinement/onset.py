"""The posterior of the first path's delay for one look, under the room model."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.mbwde.delay_search import local_maxima
from mbrange.estimation.preparation.channel import LEAD_SHARE, Channel
from mbrange.estimation.refinement.room_model import DECAYS_S, NOISES, SMEARED, Look, Room, RoomModel, room_model
from mbrange.model.link import Array

# Delays whose log-likelihood is this far below the best carry no weight.
PLAUSIBLE = 10.0
# The first path is sought no further than this ahead of the strongest one: 45 m of detour.
MAX_LEAD_S = 150e-9
# The rough search ignores smear and near echoes, so the fine one looks this much wider.
MARGIN_S = 6e-9
# The second search starts from a tail with this share of the energy, and is dropped if this far behind.
DRY_TAIL = 0.005
HOPELESS = 40.0
# Bounds on the work per look.
MAX_SCAN = 400
CANDIDATES = 4
ROOMS_KEPT = 2
ZOOM_ROUNDS = 3


@dataclass(frozen=True)
class Onset:
    """A posterior over rising delays, with the log-evidence of the model and the chances of a smear."""

    delay_s: Array
    mass: Array
    evidence: float
    smeared: float
    heavily_smeared: float


def reach_of(channel: Channel) -> float:
    """The tail ends well past the window's edge, so that where it ends says nothing about where it starts."""
    return channel.window.length_s * (1 - LEAD_SHARE) + 50e-9


def model_of(channel: Channel) -> RoomModel:
    return room_model(channel.tones, reach_of(channel))


def search_delays(channel: Channel, step_s: float, behind_s: float) -> Array:
    lead_s = min(LEAD_SHARE * channel.window.length_s, MAX_LEAD_S)
    ahead, behind = int(lead_s / step_s), int(np.ceil(behind_s / step_s))
    return channel.peak_s + step_s * np.arange(-ahead, behind + 1)


def find_onset(channel: Channel, look: Look) -> Onset:
    model = model_of(channel)
    delay_s, room = _rough_search(channel, model, look)
    shifted = model.shifted(look, delay_s)
    scans = {start: model.likelihood(look, shifted, start) for start in (room, _dry_room(channel, look))}
    rooms = _best_rooms(model, look, shifted, scans)
    table = np.hstack([scans[room] if room in scans else model.likelihood(look, shifted, room) for room in rooms])
    likelihood, smeared = _marginal(table)

    for _ in range(ZOOM_ROUNDS):
        extra_s = _unresolved(delay_s, likelihood)
        if not len(extra_s):
            break
        shifted = model.shifted(look, extra_s)
        more = _marginal(np.hstack([model.likelihood(look, shifted, room) for room in rooms]))
        order = np.argsort(np.concatenate([delay_s, extra_s]))
        delay_s, likelihood, smeared = (
            np.concatenate(pair)[order] for pair in ((delay_s, extra_s), (likelihood, more[0]), (smeared, more[1]))
        )

    mass = np.exp(likelihood - likelihood.max()) * np.gradient(delay_s)
    prior = 1 / (MAX_LEAD_S * len(DECAYS_S) * len(NOISES))
    evidence = likelihood.max() + np.log(mass.sum() * prior)
    mass /= mass.sum()
    return Onset(delay_s, mass, float(evidence), *(mass @ smeared).tolist())


def _rough_search(channel: Channel, model: RoomModel, look: Look) -> tuple[Array, Room]:
    """Where the energy starts, and in what kind of room. Returns the delays that deserve a close look."""
    step_s = min(1 / channel.grid.widths_hz.sum(), channel.window.length_s / 32)
    rough_s = search_delays(channel, step_s, channel.grid.resolution_s / 2)
    shifted = model.shifted(look, rough_s)
    likelihood = model.survey(look, shifted, [len(DECAYS_S) // 2]).max((1, 2, 3))
    fits = model.survey(look, shifted[np.argsort(likelihood)[-3:]]).max((0, 3))
    room = Room(*divmod(int(fits.argmax()), len(NOISES)))

    plausible_s = rough_s[likelihood > likelihood.max() - PLAUSIBLE]
    margin_s = MARGIN_S + step_s
    first_s, last_s = plausible_s[0] - margin_s, max(plausible_s[-1], channel.peak_s) + margin_s
    count = np.clip(4 * (last_s - first_s) * channel.tones.aperture_hz, 24, MAX_SCAN)
    return np.linspace(first_s, last_s, int(count)), room


def _dry_room(channel: Channel, look: Look) -> Room:
    """The other way to read a channel, which a bare direct path cannot find: all front and little tail."""
    noise = (look.noise + look.distrust) / DRY_TAIL
    return Room(1, int(np.abs(np.log(NOISES / noise)).argmin()))


def _best_rooms(model: RoomModel, look: Look, shifted: Array, scans: dict[Room, Array]) -> list[Room]:
    """Climb from each promising scan to the rooms that explain one of the scans' peaks best."""
    candidates = shifted[np.unique(np.concatenate([local_maxima(scan.max(1), CANDIDATES) for scan in scans.values()]))]
    fits = {room: scan.max() for room, scan in scans.items()}
    for room in [room for room, fit in fits.items() if fit > max(fits.values()) - HOPELESS]:
        while True:
            around = [room, *room.neighbours()]
            fits |= {near: model.likelihood(look, candidates, near).max() for near in around if near not in fits}
            room, previous = max(around, key=fits.__getitem__), room
            if room == previous:
                break
    room = max(fits, key=fits.__getitem__)
    ranked = sorted(fits, key=fits.__getitem__, reverse=True)[:ROOMS_KEPT]
    return [near for near in ranked if fits[near] > fits[room] - 3]


def _marginal(table: Array) -> tuple[Array, Array]:
    """Sum over rooms, fronts and levels. Also the share of that sum that smeared and heavily smeared fronts hold."""
    top = table.max(1)
    weight = np.exp((table - top[:, None]).clip(-60))  # underflow is slow
    total = weight.sum(1)
    return top + np.log(total), weight @ np.tile(SMEARED, (table.shape[1] // len(SMEARED), 1)) / total[:, None]


def _unresolved(delay_s: Array, likelihood: Array) -> Array:
    """New delays inside the steps that hold much of the posterior, or that may hide a sharp peak."""
    height = np.exp(np.maximum(likelihood[1:], likelihood[:-1]) - likelihood.max())
    steps_s = np.diff(delay_s)
    share = height * steps_s / (height @ steps_s)
    bend = np.abs(np.diff(likelihood, 2, prepend=likelihood[0], append=likelihood[-1]))
    rough = np.maximum(bend[1:], bend[:-1]) > 1
    wide = np.flatnonzero((share > 0.15) | (rough & (share > 0.003)))
    return (delay_s[wide, None] + steps_s[wide, None] * [0.25, 0.5, 0.75]).ravel()
