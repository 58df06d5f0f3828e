"""A start that finds the right lobe: sparse Bayesian learning on a grid, then moves off it.

Both steps raise the likelihood of `sparse_fit`. The grid step lets all lobes compete at once, which a path-by-path
search does not.
"""

import numpy as np

from mbrange.estimation.kernels.path_fits import settle
from mbrange.estimation.methods.mbwde.fading_start import fading_paths
from mbrange.estimation.methods.mbwde.first_path import is_white
from mbrange.estimation.methods.mbwde.order import MOST_RESOLVED
from mbrange.estimation.methods.mbwde.sparse_fit import gain_of, significance, thinned
from mbrange.estimation.methods.mbwde.sparse_learning import GRID_MISFIT, learned_paths
from mbrange.estimation.models.specular_paths import PATH_PENALTY, PathPrior, SparseFit, amplitudes
from mbrange.estimation.result import Paths
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.peaks import MOST_PATHS, RIVAL_LOBES, delay_grid, local_maxima
from mbrange.model.link import Array
from mbrange.model.tones import power
from mbrange.model.working.remembering import remembered
from mbrange.model.working.together import side_by_side

# A path with less than this share of the strongest one's power (−10 dB) is weak. At low SNR, false ones reach −12 dB.
WEAK_POWER = 0.1
NEARLY_WHITE = 2.0
# In a room, each fit takes at most this many steps, and this many paths are added at a time.
DENSE_STEPS = 4
DENSE_ADDED = 4
# The lobes by which each path of a look-alike pair is moved.
TWISTS = (-0.2, -0.12, 0.12, 0.2)


def sparse_start(channel: Channel) -> SparseFit:
    """The paths that the data supports."""
    most, best = _most_paths(channel), first_fit(channel)
    complete = is_white(channel, best.noise, len(best.power)) and significance(channel, best).min() > PATH_PENALTY
    if not (complete and fading_paths(channel)):  # the snapshots' span lets all lobes compete
        best = _search(channel, _untwist(channel, best), most)
    # A weak path ahead of the rest often stands in for a missed one behind. It would become the range,
    # so it stays only if nothing later explains the data nearly as well.
    first = int(best.fit.delay_s.argmin())
    if best.power[first] < WEAK_POWER * best.power.max():
        rest = _without(best, first)
        later = _search(channel, settle(channel, rest), most, rest.delay_s.min())
        later = max([later, *_completed(channel, best, rest.delay_s.min())], key=lambda each: each.evidence)
        if later.evidence > best.evidence - PATH_PENALTY:
            return later
    return best


def _completed(channel: Channel, state: SparseFit, earliest_s: float) -> list[SparseFit]:
    """The strong paths with one more, at each of the few likeliest delays. Several weak paths may stand in for it."""
    strong = state.paths.strongest(int((state.power >= WEAK_POWER * state.power.max()).sum()))
    if len(strong) >= len(state.power) - 1:
        return []
    fit = (settle(channel, strong)).fit
    delay_s, atoms = delay_grid(channel.tones, channel.window.length_s, channel.earliest_s)
    unseen = atoms - fit.steering @ fit.inverse_gram @ (fit.steering.conj().T @ atoms)
    gain = power(fit.residual.conj().T @ atoms).sum(0) / np.vecdot(atoms.T, unseen.T).real.clip(1e-9)
    powers = np.append(strong.power, strong.power.min())
    added_s = delay_s[local_maxima(gain * (delay_s > earliest_s), RIVAL_LOBES)]
    return side_by_side(lambda each_s: settle(channel, Paths(np.append(fit.delay_s, each_s), powers)), added_s)


def dense_start(channel: Channel, count: int) -> Array:
    """`count` delays in a room. No set of paths is the right one there, so it is not worth a long search."""
    state = settle(channel, _first_paths(channel), DENSE_STEPS, rounds=1)
    delay_s, atoms = delay_grid(channel.tones, channel.window.length_s, channel.earliest_s)
    while (missing := count - len(state.power)) > 0:
        left = power(state.fit.residual.conj().T @ atoms).sum(0) / (channel.snapshots * channel.tones.energy**2)
        peaks = local_maxima(left * (delay_s > state.fit.delay_s.min()), min(missing, DENSE_ADDED))
        more = Paths(np.append(state.fit.delay_s, delay_s[peaks]), np.append(state.power, left[peaks]))
        state = settle(channel, more, DENSE_STEPS, rounds=1)
    return (settle(channel, thinned(channel, state, count), DENSE_STEPS, rounds=1)).fit.delay_s


def _most_paths(channel: Channel) -> int:
    return min(MOST_PATHS, len(channel.tones) // 2)


def _first_paths(channel: Channel) -> Paths:
    return (learned_paths(channel)).strongest(_most_paths(channel))


@remembered
def first_fit(channel: Channel) -> SparseFit:
    return settle(channel, _first_paths(channel))


def nearly_sparse(channel: Channel) -> bool:
    """Whether the first, rough fit of a few paths leaves little more than noise. With several snapshots it need not."""
    allowed = NEARLY_WHITE * channel.noise + GRID_MISFIT * power(channel.data).mean()
    return channel.snapshots > 1 or (first_fit(channel)).noise < allowed


def restart(channel: Channel, best: SparseFit, other: Paths) -> SparseFit:
    """The better of a search's result and what other delays lead to."""
    state = settle(channel, other)
    while pruned := _prune(channel, state):
        state = pruned
    return max(best, state, key=lambda each: each.evidence)


def _search(channel: Channel, best: SparseFit, most: int, earliest_s: float = -np.inf) -> SparseFit:
    for _ in range(MOST_RESOLVED):  # each move adds at most one path
        moved = _prune(channel, best) or _improve(channel, best, len(best.power) < most, earliest_s)
        if moved is None:
            break
        best = moved
    return best


def with_count(channel: Channel, state: SparseFit, count: int) -> SparseFit:
    while len(state.power) > count:
        state = settle(channel, thinned(channel, state, len(state.power) - 1))
    while len(state.power) < count:
        state = settle(channel, _proposals(channel, state, state.fit.delay_s.min())[0][1], iterations=2)
    return state


def _untwist(channel: Channel, state: SparseFit) -> SparseFit:
    """Two paths a whole number of lobes apart look alike, and fit almost as well a little closer or wider.

    A ridge lies between those two fits, so try the other side of it for each such pair.
    """
    fit, tones = state.fit, channel.tones
    likeness = np.triu(np.abs(fit.steering.conj().T @ fit.steering), 1) / tones.energy
    solid = significance(channel, state) > PATH_PENALTY / 2
    likeness *= np.outer(solid, solid)
    moves = [np.eye(len(likeness))[pair].T @ [1, -1] for pair in np.argwhere(likeness > 0.5)]
    if not moves:
        return state
    trials_s = fit.delay_s + np.vstack([np.outer(TWISTS, move) for move in moves]) / tones.aperture_hz
    cost = amplitudes(tones, channel.columns, trials_s, PathPrior(state.power, state.noise, channel.snapshots)).cost
    if cost.min() > fit.cost + PATH_PENALTY * state.noise:
        return state
    return max(state, settle(channel, Paths(trials_s[cost.argmin()], state.power)), key=lambda each: each.evidence)


def _prune(channel: Channel, state: SparseFit) -> SparseFit | None:
    """Drop the paths that do not pay their penalty, or merge the closest pair if one path does as well."""
    if len(state.power) == 1:
        return None
    if significance(channel, state).min() < PATH_PENALTY:
        return settle(channel, thinned(channel, state))
    paths = state.paths
    pair = int(np.diff(paths.delay_s).argmin()) + np.arange(2)
    if np.ptp(paths.delay_s[pair]) * channel.tones.aperture_hz > 0.6:
        return None
    delay_s = np.append(np.delete(paths.delay_s, pair), np.average(paths.delay_s[pair], weights=paths.power[pair]))
    merged = settle(channel, Paths(delay_s, np.append(np.delete(paths.power, pair), paths.power[pair].sum())))
    return merged if merged.evidence > state.evidence else None


def _improve(channel: Channel, state: SparseFit, may_add: bool, earliest_s: float) -> SparseFit | None:
    added, moved = _proposals(channel, state, earliest_s)
    options = [moved, (added[0] - PATH_PENALTY, added[1])] if may_add else [moved]
    # A proposal is scored on the grid with the other paths held still, so a near miss is worth a try.
    for promise, paths in sorted(options, key=lambda option: -option[0]):
        if promise > -PATH_PENALTY / 3 and (trial := settle(channel, paths)).evidence > state.evidence + 0.5:
            return trial
    return None


def _proposals(channel: Channel, state: SparseFit, earliest_s: float) -> list[tuple[float, Paths]]:
    """The best path to add, and the best move of one path to another lobe, each with its promised gain."""
    delay_s, atoms = delay_grid(channel.tones, channel.window.length_s, channel.earliest_s)
    fit, noise, snapshots = state.fit, state.noise, channel.snapshots
    overlap = fit.steering.conj().T @ atoms
    leak = fit.inverse_gram @ overlap
    unseen = np.maximum(channel.tones.energy - np.vecdot(overlap.T, leak.T).real, 1e-9 * channel.tones.energy)
    seen = fit.residual.conj().T @ atoms
    energy = np.vecdot(seen.T, seen.T).real

    # Row 0 keeps every path. Row k + 1 leaves path k out, which is a rank-one change.
    inverse = 1 / fit.inverse_gram.diagonal().real[:, None]
    freed = power(leak) * inverse
    cross = 2 * inverse * (leak.conj() * (fit.amplitude @ seen)).real
    own = freed * (power(fit.amplitude).sum(1, keepdims=True) * inverse)
    unseens = np.vstack([unseen, unseen + freed])
    ratio = np.vstack([energy, energy + cross + own]) / (snapshots * noise * unseens)
    ratio[1:] *= np.abs(delay_s - fit.delay_s[:, None]) >= 0.5 / channel.tones.aperture_hz
    ratio[:, : np.searchsorted(delay_s[:-1], earliest_s)] = 0

    where = ratio.argmax(1)
    rows = np.arange(len(ratio))
    gain = gain_of(ratio[rows, where], snapshots) - np.append(0, significance(channel, state))
    strength = noise * (ratio[rows, where] - 1).clip(1e-3) / unseens[rows, where]
    move = 1 + int(gain[1:].argmax())
    return [
        (gain[row], Paths(np.append(rest.delay_s, delay_s[where[row]]), np.append(rest.power, strength[row])))
        for row, rest in ((0, state.paths), (move, _without(state, move - 1)))
    ]


def _without(state: SparseFit, index: int) -> Paths:
    return Paths(np.delete(state.fit.delay_s, index), np.delete(state.power, index))
