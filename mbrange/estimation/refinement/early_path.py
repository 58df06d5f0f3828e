"""A resolved path ahead of the room: the direct path outdoors, through a side lobe, or behind a thin wall.

The room's profile cannot hold an empty stretch, so such a path is a term of its own, with a Gaussian amplitude.
It is found against a plain room, taken out so that the room can be fitted properly, and then placed against that.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.profile import MAIN_LOBE_CELLS, WEAKEST_PATH
from mbrange.estimation.refinement.lobes import Lobes, lobes_of
from mbrange.estimation.refinement.onset import Onset, find_onset
from mbrange.estimation.refinement.posterior import Posterior
from mbrange.estimation.refinement.room_model import Look, Room, RoomModel, model_of, scale_free
from mbrange.estimation.refinement.room_priors import USUAL_DECAY
from mbrange.model.link import Array
from mbrange.model.tones import power

# The prior odds of such a path are low, because antennas leave stray bumps that would otherwise pass for one.
# Then the scale of the empty stretch, whose prior falls off as 1/(1 + t/scale)².
ODDS = 0.003
GAP_S = 30e-9
# Closer to the room than this many resolution cells, a path is part of the room's front.
LEAST_GAP_CELLS = 1.0
# Its energy, as a share of the look's: every 10 dB from leakage to as strong as the room.
ENERGIES = 10.0 ** np.arange(-3.5, 0)
# Below this share of the strongest path (−22 dB), its prior falls with this power of the share.
FAINT, FAINT_STEEPNESS = 10**-2.2, 5
# The log-likelihood that it must gain against the plain room to be worth a fit.
PROMISE = 12.0


class Reading(NamedTuple):
    """The posterior of the first path; and the look without any early path, with the posterior of its room's start."""

    first: Posterior
    look: Look
    start: Posterior


def early_path(channel: Channel, look: Look, lobes: Lobes, plain: Onset) -> Reading | None:
    """The first path if the look has one ahead of its room, with the evidence for that."""
    model = model_of(channel)
    if (found := _candidate(channel, model, look, lobes, plain)) is None:
        return None
    delay_s, amplitude = found
    rest = replace(look, data=look.data - amplitude * model.turns(np.array([delay_s]))[0].conj() * model.direct)
    behind = lobes_of(channel, [rest])
    onset = find_onset(channel, rest, behind)
    start_s = onset.posterior.mode_s
    if (start_s - delay_s) * channel.grid.bandwidth_hz < LEAST_GAP_CELLS:
        return None

    near_s = lobes.delay_s[lobes.delay_s < start_s - LEAST_GAP_CELLS / channel.grid.bandwidth_hz / 2]
    near_s = near_s[np.abs(near_s - delay_s) < 2 * channel.grid.resolution_s]
    fine_s = delay_s + np.sinh(np.linspace(-4, 4, 41)) / (80 * channel.tones.aperture_hz)
    trial_s = np.unique(np.concatenate([near_s, fine_s]))
    likelihood, amplitudes = _against(model, look, rest, onset, trial_s)
    posterior = Posterior.of(trial_s, likelihood + np.log(ODDS * GAP_S / (GAP_S + start_s - trial_s) ** 2))
    evidence = posterior.evidence + onset.posterior.evidence
    share = power(amplitudes[likelihood.argmax()]) / behind.height.max()
    if share < WEAKEST_PATH:
        return Reading(replace(onset.posterior, evidence=evidence), rest, onset.posterior)
    evidence += FAINT_STEEPNESS * min(np.log(share / FAINT), 0)
    posterior = replace(posterior, evidence=evidence, share=float(share), smeared=1.0)
    return Reading(posterior, rest, onset.posterior)


def _candidate(
    channel: Channel, model: RoomModel, look: Look, lobes: Lobes, plain: Onset
) -> tuple[float, complex] | None:
    """The delay and amplitude of the path that adds most, ahead of a plain room that starts at one of the lobes."""
    room = model.room_for(look, max(plain.room.decay, USUAL_DECAY), 0.5)
    whitener, resolution_s = model.whitener(room, 1.0), channel.grid.resolution_s
    start_s = np.append(lobes.peak_s, plain.posterior.mode_s)
    turns = model.turns(start_s)
    white = (turns * look.data.astype(np.complex64)) @ whitener
    misfit = np.vecdot(white, white).real.astype(float)
    delay_s = lobes.delay_s[: np.searchsorted(lobes.delay_s, start_s.max()) + 1]
    seen = ((white.conj() @ whitener.T) * (turns * model.direct.astype(np.float32))).conj() @ lobes.turns[
        : len(delay_s)
    ].T
    gap_s = start_s[:, None] - delay_s
    gained = (
        power(seen) / np.interp(gap_s, *_sizes(model, room)) * (gap_s * channel.grid.bandwidth_hz > LEAST_GAP_CELLS)
    )

    promise = np.exp(PROMISE / len(model.tones))
    # A clear peak of the coarse profile that the plain room has passed over needs no other promise.
    if passed_over := channel.peak_s < start_s[-1] - MAIN_LOBE_CELLS * resolution_s:
        gained *= (np.abs(delay_s - channel.peak_s) < resolution_s) & (start_s > start_s[-1] - resolution_s)[:, None]
    hoped = gained.max(1)
    worthwhile = hoped > (0 if passed_over else misfit * (1 - 1 / promise))
    if not worthwhile.any():
        return None
    # A delay between two of the grid's gains up to a tenth more.
    which = np.where(worthwhile, np.maximum(misfit - hoped, hoped / 10), np.inf).argmin()
    fine_s = delay_s[gained[which].argmax()] + np.linspace(-1, 1, 33) * (lobes.delay_s[1] - lobes.delay_s[0])
    paths, size = _whitened_paths(model, room, start_s[which] - fine_s)
    matched = paths.conj() @ white[which]
    best = (power(matched) / size).argmax()
    if not passed_over and misfit[which] - power(matched[best]) / size[best] > promise * misfit.min():
        return None
    return float(fine_s[best]), complex(matched[best] / size[best])


def _whitened_paths(model: RoomModel, room: Room, gap_s: Array) -> tuple[Array, Array]:
    """Paths that far ahead of a plain room, as it whitens them; and their energies, with the prior's ridge."""
    paths = (model.turns(gap_s) * model.direct.astype(np.float32)) @ model.whitener(room, 1.0)
    return paths, np.vecdot(paths, paths).real + 1 / ENERGIES[-1]


@lru_cache(maxsize=64)
def _sizes(model: RoomModel, room: Room) -> tuple[Array, Array]:
    gap_s = np.linspace(0, 1, 100) ** 2 * model.reach_s
    return gap_s, _whitened_paths(model, room, gap_s)[1]


def _against(model: RoomModel, look: Look, rest: Look, onset: Onset, delay_s: Array) -> tuple[Array, Array]:
    """Per delay: the log-likelihood of the look with a path there, less that of the rest alone; and its amplitude."""
    start_s = onset.posterior.mode_s
    turn = model.turns(np.array([start_s]))
    vectors = np.vstack([turn * look.data, turn * rest.data, model.turns(start_s - delay_s) * model.direct])
    solved = model.solved(vectors, onset.room, onset.front)
    sizes, seen = np.vecdot(vectors, solved).real, vectors[2:].conj() @ solved[0]
    whole, alone = sizes[:2]
    variance = ENERGIES[:, None] * len(model.tones) / alone  # in the room's units, whose scale the misfit gives
    sizes = np.maximum(sizes, 1e-9 * sizes.max())  # rounding, for a path that the room explains already
    growth = 1 + variance * sizes[2:]
    left = np.maximum(whole - power(seen) * variance / growth, 1e-9 * whole)
    table = scale_free(left / alone, len(model.tones)) - np.log(growth)
    return np.logaddexp.reduce(table) - np.log(len(ENERGIES)), seen / sizes[2:]
