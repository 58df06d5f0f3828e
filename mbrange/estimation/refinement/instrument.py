"""The instrument's response, as an unknown of each link.

    log G(f) = the channel's gain + a shape that all channels share + a trend across the aperture

A shape that is left in the data puts ghosts on both sides of every path, and the first ghost would become the
range. So the data is divided by G, and G's few coefficients are chosen to make the room most likely. A ghost looks
like a path, so this is done for each delay at which the room might start. Each `Kind` of instrument is a Gaussian
prior on the coefficients, which integrate out by Laplace's method.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mbrange.estimation.mbwde.delay_search import RIVAL_LOBES
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.preparation.levelling import edge_terms
from mbrange.estimation.preparation.profile import WITNESSES
from mbrange.estimation.preparation.window import Window
from mbrange.estimation.refinement.lobes import Lobes
from mbrange.estimation.refinement.posterior import HOPELESS
from mbrange.estimation.refinement.room.looks import unit_look
from mbrange.estimation.refinement.room.model import Look, Room, RoomModel, model_of, surveyed
from mbrange.estimation.refinement.room.priors import NOISES, SURVEY_LEVELS, USUAL_DECAY
from mbrange.model.link import Array
from mbrange.model.together import batched, gathered
from mbrange.model.tones import phasor


class Kind(NamedTuple):
    """Standard deviations in nepers and radians. `fall` is the mean of each term that lowers a channel's edges."""

    odds: float
    gain: float
    fall: float
    edge: float
    phase: float


KINDS = (
    Kind(1.0, 1e-4, 0.0, 1e-4, 1e-4),  # flat
    Kind(0.1, 0.15, 0.0, 0.002, 0.002),  # a gain per channel
    Kind(0.2, 0.03, 0.02, 0.04, 0.01),  # a slight roll-off
    Kind(0.3, 0.15, 0.1, 0.15, 0.01),  # a channel filter, 2 to 6 dB down at its edges
    Kind(0.1, 0.2, 0.1, 0.15, 0.15),  # the same with ripple in its group delay
    Kind(0.1, 0.03, 0.1, 0.3, 0.15),  # a sharp filter with such ripple, and one gain for all channels
    Kind(0.05, 0.2, 0.1, 0.5, 0.01),  # a gate or a mild window
    Kind(0.02, 0.2, 0.0, 1.2, 0.01),  # what is left of a deep window once it has been roughly divided out
)
# Antennas slope by as much as the gains differ over this much spectrum.
SLOPE_HZ = 300e6
# Besides its lobes, the room is tried this many resolution cells ahead of the strongest one.
CELLS_AHEAD = np.array([2, 6])
STEPS = 8


@dataclass(frozen=True, eq=False)
class Instrument:
    """`inverse` is 1/G on the virtual tones. `odds` is its log-prior, less the cost of fitting it.

    `lead` is the log-evidence by which it beats a flat instrument, each in its best room with a bare first arrival.
    """

    inverse: Array
    odds: float
    lead: float
    coefficients: Array
    terms: "_Terms"

    def undone(self, data: Array) -> Array:
        """(…, virtual tones) without the instrument."""
        return data + (self.inverse - 1) * self.terms.shaped(data)

    def on_tones(self, channel: Channel) -> Array:
        """1/G on the measured tones."""
        nodes_hz, label = channel.tones.frequency_hz, channel.window.channel
        runs = enumerate(channel.grid.channels)
        logs = (
            np.interp(channel.grid.offset_hz[run], nodes_hz[label == at], np.log(self.inverse[label == at]))
            for at, run in runs
        )
        return np.exp(np.concatenate(list(logs)))

    def removed(self, look: Look) -> tuple[Look, float]:
        """The look without the instrument, and the log-Jacobian of that change."""
        data = self.undone(look.data)
        return unit_look(data, look.noise, look.peers), -len(data) * float(np.log(np.vdot(data, data).real))


@dataclass(frozen=True, eq=False)
class _Terms:
    """`basis` is (terms, tones), and its last term is a small change of delay. The rest are (kinds, terms)."""

    basis: Array
    mean: Array
    precision: Array
    odds: Array
    smoother: Array | None = None

    def shaped(self, data: Array) -> Array:
        return data if self.smoother is None else data @ self.smoother


class _Fit(NamedTuple):
    """Per start: the coefficients, the log-evidence, and how much of that the prior accounts for."""

    delay_s: Array
    coefficients: Array
    evidence: Array
    odds: Array

    def take(self, starts: Array | slice) -> "_Fit":
        return _Fit(*(part[starts] for part in self))


async def fit_instruments(channel: Channel, looks: list[Look], lobes: Lobes) -> list[Instrument]:
    """The best instrument, and the best with the room starting at the strongest lobe; none if it is flat.

    The second is needed because near echoes, which this fit leaves out, favour a start at their ghost.
    """
    model, terms = model_of(channel), _on_signal(channel, looks[0], lobes)
    data = _parts(terms, looks)
    delay_s = np.append(lobes.peak_s[:-RIVAL_LOBES:-1], lobes.peak_s[-1] - CELLS_AHEAD / channel.grid.bandwidth_hz)
    start = _Fit(delay_s, np.zeros((len(delay_s), len(terms.basis))), delay_s, delay_s)
    usual = model.whitener(model.room_for(looks[0], USUAL_DECAY, 0.3), 3.0)
    fit, flat = await _steps(model, terms, data.shape[1], (data, usual, start))
    behind = max(fit.evidence.max(), flat.max()) - fit.evidence
    # Near echoes, which this fit leaves out, count against the strongest lobe, so that is given up later.
    promising = (fit.evidence > flat) & (behind < HOPELESS * np.where(delay_s == delay_s[0], 3, 1))
    if not promising.any():
        return []
    fit = await _converged(model, terms, data, usual, fit.take(promising))

    rooms, flat_rooms = await gathered(surveyed(model, _corrected(model, terms, data, each)) for each in (fit, start))
    rooms = rooms + fit.odds[:, None, None, None]

    async def finished(which: int) -> Instrument:
        decay, noise, level = np.unravel_index(rooms[which].argmax(), rooms[which].shape)
        whitener = model.whitener(Room(int(decay), int(noise)), float(SURVEY_LEVELS[level]))
        own = await _converged(model, terms, data, whitener, fit.take(np.array([which])))
        lead = (await surveyed(model, _corrected(model, terms, data, own))).max() + own.odds[0] - flat_rooms.max()
        inverse = np.exp(own.coefficients[0, :-1] @ terms.basis[:-1])
        return Instrument(
            inverse, float(own.odds[0]), float(lead) * len(looks) / data.shape[1], own.coefficients, terms
        )

    chosen = [rooms.max((1, 2, 3)).argmax(), *np.flatnonzero(fit.delay_s == delay_s[0])]
    return await gathered(map(finished, dict.fromkeys(chosen)))


async def refitted(channel: Channel, looks: list[Look], instrument: Instrument, delay_s: Array) -> Instrument:
    """The instrument under which resolved paths at these delays, and no tail, explain the looks best."""
    model, terms = model_of(channel), instrument.terms
    span = np.linalg.qr(channel.tones.steering(delay_s))[0].conj()
    precision = np.eye(len(span)) - span @ span.conj().T + np.diag(model.distrust / model.tones.usual_power)
    data = _parts(terms, looks)
    start = _Fit(np.zeros(1), np.append(instrument.coefficients[0, :-1], 0)[None], np.zeros(1), np.zeros(1))
    fit = await _converged(model, terms, data, np.linalg.cholesky(precision).astype(np.complex64), start)
    inverse = np.exp(fit.coefficients[0, :-1] @ terms.basis[:-1])
    return Instrument(inverse, float(fit.odds[0]), instrument.lead, fit.coefficients, terms)


def _on_signal(channel: Channel, look: Look, lobes: Lobes) -> _Terms:
    """The terms for this link. Where tones were doubted, the noise is only roughly even, and a G that shaped it would
    be fitted to even it out. So there G acts on the signal alone: the part that the best room accounts for."""
    model, terms = model_of(channel), _terms(channel.grid, channel.window)
    if not channel.doubted:
        return terms
    turn = model.turns(lobes.peak_s[-1:] - CELLS_AHEAD[0] / channel.grid.bandwidth_hz)
    fits = model.surveys(model.shifted(look, lobes.peak_s[-3:])[None, :, None])[0].max((0, 3))
    room = Room(*divmod(int(fits.argmax()), len(NOISES)))
    tail = model.tail(room.decay)
    vectors = tail.vectors * turn.T
    kept = (1 - NOISES[room.noise] * tail.inverse[:, room.noise]).astype(np.float32)
    smoother = (vectors * kept) @ vectors.conj().T
    share = smoother.diagonal().real / kept.sum()
    return replace(terms, basis=terms.basis - (terms.basis @ share)[:, None], smoother=smoother)


def _parts(terms: _Terms, looks: list[Look]) -> Array:
    """(2, looks, tones): what the instrument has shaped, and the rest."""
    data = np.array([look.data for look in looks[:WITNESSES]], np.complex64)
    return np.array([shaped := terms.shaped(data), data - shaped])


def _signal(model: RoomModel, terms: _Terms, data: Array, fit: _Fit) -> tuple[Array, Array]:
    """The two parts of the data as (starts, looks, tones), with the instrument and the start's delay taken out."""
    logs, turns = fit.coefficients.astype(np.float32) @ terms.basis, model.turns(fit.delay_s)
    return (phasor(logs.imag, np.exp(logs.real)) * turns)[:, None] * data[0], turns[:, None] * data[1]


def _corrected(model: RoomModel, terms: _Terms, data: Array, fit: _Fit) -> Array:
    return np.add(*_signal(model, terms, data, fit))


async def _converged(model: RoomModel, terms: _Terms, data: Array, whitener: Array, fit: _Fit) -> _Fit:
    for _ in range(STEPS):
        before = fit.evidence
        fit, _ = await _steps(model, terms, data.shape[1], (data, whitener, fit))
        if np.abs(fit.evidence - before).max() < 0.5:
            break
    return fit


@batched(late=5, most=1 << 14)
def _steps(model: RoomModel, terms: _Terms, _: int, items: list[tuple[Array, Array, _Fit]]) -> list[tuple[_Fit, Array]]:
    """Each item has the data, a whitener and the starts, which all go on one axis. They have equally many looks."""
    data, whiteners, fits = zip(*items, strict=True)
    counts = [len(fit.delay_s) for fit in fits]
    starts = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
    joined = _Fit(*map(np.concatenate, zip(*fits, strict=True)))
    signal, rest = _signal(model, terms, np.stack(data, 1).repeat(counts, 1), joined)
    columns = np.empty((*signal.shape[:2], len(terms.basis) + 1, signal.shape[2]), np.complex64)
    np.multiply(signal[:, :, None], terms.basis, out=columns[:, :, :-1])
    np.add(signal, rest, out=columns[:, :, -1])
    gram = np.empty((*columns.shape[:3], columns.shape[2]))
    for own, whitener in zip(starts, whiteners, strict=True):
        white = (columns[own].reshape(-1, len(whitener)) @ whitener).reshape(columns[own].shape)
        pairs = white.view(np.float32).astype(float)
        gram[own] = pairs @ pairs.mT
    moved, flat = _step(terms, gram, joined)
    return [(moved.take(own), flat[own]) for own in starts]


def _step(terms: _Terms, gram: Array, fit: _Fit) -> tuple[_Fit, Array]:
    """One Gauss-Newton step from each start, under the kind that suits it. Also the evidence for a flat instrument.

    `gram` is (starts, looks, terms + 1, terms + 1): the whitened products of the data's slopes, and last of the data.
    """
    (starts, looks), (size, tones) = gram.shape[:2], terms.basis.shape
    misfit = gram[..., size, size].copy()
    # The misfit and the prior are both quadratic in the step, so the last Cholesky pivot is their sum at its least.
    system = np.repeat((gram / misfit[..., None, None]).mean(1)[:, None], len(KINDS), 1)
    ridge, offset = terms.precision / (2 * tones * looks), fit.coefficients[:, None] - terms.mean
    system.reshape(starts, len(KINDS), -1)[..., : -1 : size + 2] += ridge
    system[..., size, :size] += ridge * offset
    system[..., size, size] += (ridge * offset**2).sum(-1)
    pivots = np.log(np.linalg.cholesky(system).diagonal(0, -2, -1))
    odds = terms.odds + np.log(ridge).sum(1) / 2 - pivots[..., :size].sum(-1)
    evidence = odds - tones * (np.log(misfit).sum(1)[:, None] + 2 * looks * pivots[..., size])

    chosen = np.arange(starts), 1 + evidence[:, 1:].argmax(1)
    step = -np.linalg.solve(system[chosen][:, :size, :size], system[chosen][:, size, :size, None])[..., 0]
    step /= np.maximum(np.abs(step @ terms.basis).max(1, keepdims=True), 1)  # beyond a neper, it is a guess
    distance = (terms.precision[chosen[1]] * (offset[chosen] + step) ** 2)[:, :-1].sum(1) / 2
    moved = _Fit(fit.delay_s, fit.coefficients + step, evidence[chosen], odds[chosen] - odds[:, 0] - distance)
    return moved, evidence[:, 0]


@lru_cache(maxsize=16)
def _terms(grid: Grid, window: Window) -> _Terms:
    odds, gain, fall, edge, phase = np.array(KINDS).T
    # Ripple is known by its repeating in every channel. In a lone one it would explain away a weak first path.
    phase = phase / (3 if len(grid.channels) == 1 else 1)
    frequency_hz, channel = window.tones.frequency_hz, window.channel
    first, last = np.array([[run.start, run.stop - 1] for run in grid.channels])[channel].T
    low, high = grid.offset_hz[first], grid.offset_hz[last]
    place, across = (2 * frequency_hz - low - high) / np.maximum(high - low, 1e-9), frequency_hz / grid.offset_hz[-1]
    terms = [(shape, fall, edge) for shape in edge_terms(place.clip(-1, 1), last - first + 2)]
    terms += [(place, 0, edge.clip(max=0.2) / 4), (across, 0, gain * min(window.tones.aperture_hz / SLOPE_HZ, 2))]
    terms += [(1j * (1.5 * place**2 - 0.5), 0, phase), (1j * (2.5 * place**3 - 1.5 * place), 0, phase)]
    terms += [(channel == index, 0, gain) for index in range(len(grid.channels)) if len(grid.channels) > 1]
    terms += [(1j * across, 0, 0.5)]
    basis = np.array([shape for shape, _, _ in terms], np.complex64)
    mean, spread = (np.array([np.broadcast_to(term[part], len(KINDS)) for term in terms]).T for part in (1, 2))
    # Each term has no mean, so dividing by the instrument keeps volumes and its Jacobian is 1.
    return _Terms(basis - basis.mean(1, keepdims=True), mean, spread**-2.0, np.log(odds))
