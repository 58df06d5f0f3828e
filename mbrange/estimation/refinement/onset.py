"""Where the room starts in one look: the posterior of τ under the room model."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.mbwde.delay_search import local_maxima
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.lobes import Lobes
from mbrange.estimation.refinement.posterior import Posterior
from mbrange.estimation.refinement.room_model import Look, Room, RoomModel, model_of
from mbrange.estimation.refinement.room_priors import NOISES, USUAL_DECAY
from mbrange.model.link import Array

# Delays whose log-likelihood is this far below the best carry no weight.
PLAUSIBLE = 10.0
# The rough search ignores smear and near echoes, so the fine one looks this much wider.
MARGIN_S = 6e-9
# A second search starts from a tail with this share of the energy, and is dropped if this far behind.
DRY_TAIL = 0.005
HOPELESS = 40.0
# Bounds on the work per look.
MAX_SCAN = 400
CANDIDATES = 4
ZOOM_ROUNDS = 3


@dataclass(frozen=True)
class Onset:
    """The posterior, with the room and the column of its likelihood (front and level) that explain the look best."""

    posterior: Posterior
    room: Room
    front: int


def find_onset(channel: Channel, look: Look, lobes: Lobes) -> Onset:
    model = model_of(channel)
    delay_s, room = _rough_search(channel, model, look, lobes)
    room, table = _best_room(model, look, model.shifted(look, delay_s), room)
    likelihood, smeared = _marginal(model, table)

    for _ in range(ZOOM_ROUNDS):
        extra_s = _unresolved(delay_s, likelihood)
        if not len(extra_s):
            break
        more = _marginal(model, model.likelihood(model.shifted(look, extra_s), [room], look.peers)[0])
        order = np.argsort(np.concatenate([delay_s, extra_s]))
        delay_s, likelihood, smeared = (
            np.concatenate(pair)[order] for pair in ((delay_s, extra_s), (likelihood, more[0]), (smeared, more[1]))
        )

    found = Posterior.of(delay_s, likelihood)
    posterior = Posterior(
        delay_s, found.density, found.evidence, lobes.share_at(found.mode_s), float(found.mass @ smeared)
    )
    return Onset(posterior, room, int(table.max(0).argmax()))


def _rough_delays(channel: Channel, lobes: Lobes) -> Array:
    """One delay per resolution cell, from the earliest that is possible to just past the strongest."""
    step_s = min(1 / channel.grid.bandwidth_hz, channel.window.length_s / 32)
    behind = np.ceil(min(channel.grid.resolution_s, channel.window.length_s) / 2 / step_s)
    return lobes.peak_s[-1] + step_s * np.arange(-int((lobes.peak_s[-1] - channel.earliest_s) / step_s), behind + 1)


def _rough_search(channel: Channel, model: RoomModel, look: Look, lobes: Lobes) -> tuple[Array, Room]:
    """Where the energy starts, and in what kind of room. Returns the delays that deserve a close look."""
    rough_s = _rough_delays(channel, lobes)
    shifted = model.shifted(look, rough_s)
    likelihood = model.survey(shifted, USUAL_DECAY).reshape(len(rough_s), -1).max(1)
    best = shifted[np.argsort(likelihood)[-3:]]
    fits = model.surveys(best).max((0, 3))
    room = Room(*divmod(int(fits.argmax()), len(NOISES)))

    plausible_s = rough_s[likelihood > likelihood.max() - PLAUSIBLE]
    margin_s = MARGIN_S + rough_s[1] - rough_s[0]
    first_s = max(plausible_s[0] - margin_s, channel.earliest_s)
    last_s = max(plausible_s[-1], lobes.peak_s[-1]) + margin_s
    count = min(max(4 * (last_s - first_s) * channel.tones.aperture_hz, 24), MAX_SCAN)
    return np.linspace(first_s, last_s, int(count)), room


def _best_room(model: RoomModel, look: Look, shifted: Array, room: Room) -> tuple[Room, Array]:
    """Climb from the rough search's room, and from a dry one, to the best; with its likelihood at every delay."""
    # The other way to read a channel, which a bare first arrival cannot find: all front and little tail.
    dry = model.room_for(look, 1, DRY_TAIL)
    scans = dict(zip((room, dry), model.likelihood(shifted, [room, dry], look.peers), strict=True))
    candidates = shifted[np.concatenate([local_maxima(scan.max(1), CANDIDATES) for scan in scans.values()])]
    fits = {room: scan.max() for room, scan in scans.items()}
    for room in [room for room, fit in fits.items() if fit > max(fits.values()) - HOPELESS]:
        while untried := [near for near in room.neighbours() if near not in fits]:
            fits |= {
                near: table.max()
                for near, table in zip(untried, model.likelihood(candidates, untried, look.peers), strict=True)
            }
            room = max([room, *untried], key=fits.__getitem__)
    room = max(fits, key=fits.__getitem__)
    return room, scans[room] if room in scans else model.likelihood(shifted, [room], look.peers)[0]


def _marginal(model: RoomModel, table: Array) -> tuple[Array, Array]:
    """Sum over fronts and levels. Also the share of that sum that smeared fronts hold."""
    top = table.max(1)
    weight = np.exp(np.maximum(table - top[:, None], -60))  # underflow is slow
    total = weight.sum(1)
    return top.astype(float) + np.log(total), weight @ model.smeared / total


def _unresolved(delay_s: Array, likelihood: Array) -> Array:
    """New delays inside the steps that hold much of the posterior, or that may hide a sharp peak."""
    height = np.exp(np.maximum(likelihood[1:], likelihood[:-1]) - likelihood.max())
    steps_s = delay_s[1:] - delay_s[:-1]
    share = height * steps_s / (height @ steps_s)
    slope = np.concatenate([[0], likelihood[1:] - likelihood[:-1], [0]])
    bend = np.abs(slope[1:] - slope[:-1])
    rough = np.maximum(bend[1:], bend[:-1]) > 1
    wide = np.flatnonzero((share > 0.15) | (rough & (share > 0.003)))
    return (delay_s[wide, None] + steps_s[wide, None] * np.arange(1, 6) / 6).ravel()
