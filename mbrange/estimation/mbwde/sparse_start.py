"""A start that finds the right lobe: sparse Bayesian learning on a grid, then moves off it.

Both steps raise one likelihood: that of uncorrelated Gaussian paths in white noise,
C = A·diag(p)·Aᴴ + σ²I. The grid step lets all lobes compete at once, which a path-by-path search does not.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mbrange.estimation.mbwde.delay_fit import Fit, Prior, amplitudes, costs, fit_delays
from mbrange.estimation.mbwde.delay_search import RIVAL_LOBES, delay_grid, local_maxima
from mbrange.estimation.mbwde.sparse_learning import GRID_MISFIT, learned_paths
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.result import Paths
from mbrange.model.link import Array
from mbrange.model.together import BATCH_LINKS
from mbrange.model.tones import power

# A path must raise the log-likelihood by this much: the log of the delays tried, and a margin against chance.
PATH_PENALTY = 10.0
# A path with less than this share of the strongest one's power (−10 dB) is weak.
WEAK_POWER = 0.1
MOST_PATHS = 24
NEARLY_WHITE = 2.0
# In a room, each fit takes at most this many steps, and this many paths are added at a time.
DENSE_STEPS = 4
DENSE_ADDED = 4
MOVE_ROUNDS = 12
# How many look-alike pairs are tried at other distances, and by how many lobes each path moves.
TWISTED_PAIRS = 3
TWISTS = (-0.2, -0.12, 0.12, 0.2)


@dataclass(frozen=True, eq=False)
class SparseFit:
    """Paths with the noise they leave. `evidence` is the log-likelihood less a penalty per path."""

    fit: Fit
    power: Array
    noise: float
    evidence: float

    @property
    def paths(self) -> Paths:
        return Paths.ordered(self.fit.delay_s, self.power)


def sparse_start(channel: Channel) -> SparseFit:
    """The paths that the data supports."""
    most = _most_paths(channel)
    best = _search(channel, _untwist(channel, first_fit(channel)), most)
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
    fit, (delay_s, atoms) = (
        settle(channel, strong).fit,
        delay_grid(channel.tones, channel.window.length_s, channel.earliest_s),
    )
    unseen = atoms - fit.steering @ fit.inverse_gram @ (fit.steering.conj().T @ atoms)
    gain = power(fit.residual.conj().T @ atoms).sum(0) / np.vecdot(atoms.T, unseen.T).real.clip(1e-9)
    powers = np.append(strong.power, strong.power.min())
    added_s = delay_s[local_maxima(gain * (delay_s > earliest_s), RIVAL_LOBES)]
    return [settle(channel, Paths(np.append(fit.delay_s, each_s), powers)) for each_s in added_s]


def dense_start(channel: Channel, count: int) -> Array:
    """`count` delays in a room. No set of paths is the right one there, so it is not worth a long search."""
    state = settle(channel, learned_paths(channel).strongest(_most_paths(channel)), DENSE_STEPS, rounds=1)
    delay_s, atoms = delay_grid(channel.tones, channel.window.length_s, channel.earliest_s)
    while (missing := count - len(state.power)) > 0:
        left = power(state.fit.residual.conj().T @ atoms).sum(0) / (channel.snapshots * channel.tones.energy**2)
        peaks = local_maxima(left * (delay_s > state.fit.delay_s.min()), min(missing, DENSE_ADDED))
        more = Paths(np.append(state.fit.delay_s, delay_s[peaks]), np.append(state.power, left[peaks]))
        state = settle(channel, more, DENSE_STEPS, rounds=1)
    return settle(channel, thinned(channel, state, count), DENSE_STEPS, rounds=1).fit.delay_s


def _most_paths(channel: Channel) -> int:
    return min(MOST_PATHS, len(channel.tones) // 2)


@lru_cache(maxsize=BATCH_LINKS)
def first_fit(channel: Channel) -> SparseFit:
    return settle(channel, learned_paths(channel).strongest(_most_paths(channel)))


def nearly_sparse(channel: Channel) -> bool:
    """Whether the first, rough fit of a few paths leaves little more than noise. With several snapshots it need not."""
    allowed = NEARLY_WHITE * channel.noise + GRID_MISFIT * power(channel.data).mean()
    return channel.snapshots > 1 or first_fit(channel).noise < allowed


def restart(channel: Channel, best: SparseFit, other: Paths) -> SparseFit:
    """The better of a search's result and what other delays lead to."""
    state = settle(channel, other)
    while pruned := _prune(channel, state):
        state = pruned
    return max(best, state, key=lambda each: each.evidence)


def _search(channel: Channel, best: SparseFit, most: int, earliest_s: float = -np.inf) -> SparseFit:
    for _ in range(MOVE_ROUNDS):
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


def settle(channel: Channel, paths: Paths, iterations: int = 10, rounds: int = 2) -> SparseFit:
    """Climb to the nearest maximum in delays, powers and noise."""
    tones, data, snapshots = channel.tones, channel.columns, channel.snapshots
    delay_s, prior = (
        paths.delay_s,
        Prior(paths.power.clip(1e-3 * channel.noise / tones.energy), channel.noise, snapshots),
    )
    least_noise = channel.noise if channel.noise_known else channel.noise_floor
    for _ in range(rounds):
        fit = fit_delays(tones, data, delay_s, iterations, prior)
        delay_s = fit.delay_s
        powers = power(fit.amplitude).sum(1) / snapshots + prior.noise * fit.inverse_gram.diagonal().real
        left = np.vdot(fit.residual, fit.residual).real / (snapshots * max(len(tones) - len(delay_s), 1))
        prior = Prior(powers, max(float(left), least_noise), snapshots)
    fit = amplitudes(tones, data, delay_s, prior)
    evidence = -fit.cost / prior.noise - snapshots * len(tones) * np.log(prior.noise) - PATH_PENALTY * len(delay_s)
    return SparseFit(fit, prior.power, prior.noise, float(evidence))


def significance(channel: Channel, state: SparseFit) -> Array:
    """What each path adds to the log-likelihood, the others staying where they are."""
    return _significance(
        channel, state.noise * state.fit.inverse_gram.diagonal().real, state.power, state.fit.amplitude
    )


def _significance(channel: Channel, variance: Array, powers: Array, amplitude: Array) -> Array:
    known = np.maximum(1 - variance / powers, 1e-9)
    return _gain(np.vecdot(amplitude, amplitude).real / (channel.snapshots * variance * known), channel.snapshots)


def thinned(channel: Channel, state: SparseFit, count: int | None = None) -> Paths:
    """Drop the least significant path until `count` are left, or else until all pay their penalty.

    Each drop is a rank-one change to the other paths' amplitudes, so nothing is fitted again.
    """
    inverse, amplitude, powers = state.fit.inverse_gram, state.fit.amplitude, state.power
    kept = np.arange(len(powers))
    while len(kept) > (count or 1):
        gains = _significance(channel, state.noise * inverse.diagonal().real, powers, amplitude)
        if count is None and gains.min() >= PATH_PENALTY:
            break
        weakest = gains.argmin()
        rest = np.flatnonzero(kept != kept[weakest])
        share = inverse[rest, weakest, None] / inverse[weakest, weakest]
        amplitude = amplitude[rest] - share * amplitude[weakest]
        inverse = inverse[rest][:, rest] - share * inverse[weakest, rest]
        powers, kept = powers[rest], kept[rest]
    updated = np.vecdot(amplitude, amplitude).real / channel.snapshots + state.noise * inverse.diagonal().real
    return Paths.ordered(state.fit.delay_s[kept], updated)


def _gain(ratio: Array, snapshots: int) -> Array:
    """The log-likelihood of a path that sees `ratio` times the power expected without it."""
    ratio = np.maximum(ratio, 1)
    return snapshots * (ratio - 1 - np.log(ratio))


def _untwist(channel: Channel, state: SparseFit) -> SparseFit:
    """Two paths a whole number of lobes apart look alike, and fit almost as well a little closer or wider.

    A ridge lies between those two fits, so try the other side of it for the pairs that are most alike.
    """
    fit, tones = state.fit, channel.tones
    likeness = np.triu(np.abs(fit.steering.conj().T @ fit.steering), 1) / tones.energy
    solid = significance(channel, state) > PATH_PENALTY / 2
    likeness *= np.outer(solid, solid)
    pairs = [divmod(index, len(likeness)) for index in np.argsort(likeness, axis=None)[-TWISTED_PAIRS:]]
    moves = [
        np.eye(len(likeness))[[first, second]].T @ [1, -1] for first, second in pairs if likeness[first, second] > 0.5
    ]
    if not moves:
        return state
    trials_s = fit.delay_s + np.vstack([np.outer(TWISTS, move) for move in moves]) / tones.aperture_hz
    cost = costs(tones, channel.columns, trials_s, Prior(state.power, state.noise, channel.snapshots))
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
    room = (channel.tones.energy - (overlap.conj() * leak).real.sum(0)).clip(1e-9 * channel.tones.energy)
    seen = fit.residual.conj().T @ atoms
    energy = power(seen).sum(0)

    # Row 0 keeps every path. Row k + 1 leaves path k out, which is a rank-one change.
    diagonal = fit.inverse_gram.diagonal().real[:, None]
    cross = 2 * (leak.conj() * (fit.amplitude @ seen)).real / diagonal
    own = power(leak) * power(fit.amplitude).sum(1, keepdims=True) / diagonal**2
    rooms = np.vstack([room, room + power(leak) / diagonal])
    ratio = np.vstack([energy, energy + cross + own]) / (snapshots * noise * rooms)
    ratio[1:][np.abs(delay_s - fit.delay_s[:, None]) * channel.tones.aperture_hz < 0.5] = 0
    ratio[:, delay_s < min(earliest_s, delay_s[-1])] = 0

    where = ratio.argmax(1)
    rows = np.arange(len(ratio))
    gain = _gain(ratio[rows, where], snapshots) - np.append(0, significance(channel, state))
    strength = noise * (ratio[rows, where] - 1).clip(1e-3) / rooms[rows, where]
    move = 1 + int(gain[1:].argmax())
    return [
        (gain[row], Paths(np.append(rest.delay_s, delay_s[where[row]]), np.append(rest.power, strength[row])))
        for row, rest in ((0, state.paths), (move, _without(state, move - 1)))
    ]


def _without(state: SparseFit, index: int) -> Paths:
    return Paths(np.delete(state.fit.delay_s, index), np.delete(state.power, index))
