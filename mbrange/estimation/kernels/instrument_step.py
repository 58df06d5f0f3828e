"""One Gauss-Newton step in the instrument's coefficients, from each delay at which the dense multipath might start.

Dividing the data by G changes it by each term of log G times the data, so the step is one of regularised least squares
on the whitened data. Each kind of instrument has its own step, and its evidence by Laplace's method.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mbrange.estimation.kernels.dmc_model import DmcModel
from mbrange.estimation.models.instrument import Terms
from mbrange.model.link import Array
from mbrange.model.tones import phasor, power
from mbrange.model.working.together import batched


class Starts(NamedTuple):
    """Per start: the coefficients, the log-evidence, and how much of that the prior accounts for."""

    delay_s: Array
    coefficients: Array
    evidence: Array
    odds: Array

    def take(self, starts: Array | slice) -> "Starts":
        return Starts(*(part[starts] for part in self))


def plain_step(terms: Terms, shifted: Array, whitener: Array) -> tuple[Array, float]:
    """The coefficients and the evidence that `stepped` finds from a flat instrument, for one start and one snapshot."""
    slopes, white = (terms.basis * shifted @ whitener).astype(complex), shifted @ whitener
    scale, steps = 2 * len(shifted) / power(white).sum(), []
    for odds, mean, precision in zip(terms.odds[1:], terms.mean[1:], terms.precision[1:], strict=True):
        curvature = scale * (slopes @ slopes.conj().T).real + np.diag(precision)
        step = np.linalg.solve(curvature, precision * mean - scale * (slopes @ white.conj()).real)
        left = power(white + step @ slopes).sum() + precision @ (step - mean) ** 2 / scale
        steps.append((step, odds - np.linalg.slogdet(curvature / precision)[1] / 2 - len(shifted) * np.log(left)))
    return max(steps, key=lambda each: each[1])


def stepped(model: DmcModel, terms: Terms, data: Array, whitener: Array, fit: Starts) -> tuple[Starts, Array]:
    """Each start after a step under the kind that suits it; and each one's evidence for a flat instrument.

    `data` is (2, snapshots, tones): what the instrument has shaped, and the rest.
    """
    return _steps(model, terms, data.shape[1], (data, whitener, fit))


def corrected_parts(model: DmcModel, terms: Terms, data: Array, fit: Starts) -> tuple[Array, Array]:
    """The two parts of the data as (starts, snapshots, tones), with the instrument and the start's delay taken out."""
    logs, turns = fit.coefficients.astype(np.float32) @ terms.basis, model.turns(fit.delay_s)
    return (phasor(logs.imag, np.exp(logs.real)) * turns)[:, None] * data[0], turns[:, None] * data[1]


@batched(late=5, most=1 << 14)
def _steps(
    model: DmcModel, terms: Terms, _: int, items: list[tuple[Array, Array, Starts]]
) -> list[tuple[Starts, Array]]:
    """The starts of all links go on one axis."""
    data, whiteners, fits = zip(*items, strict=True)
    counts = [len(fit.delay_s) for fit in fits]
    starts = [slice(*ends) for ends in pairwise(accumulate(counts, initial=0))]
    joined = Starts(*map(np.concatenate, zip(*fits, strict=True)))
    signal, rest = corrected_parts(model, terms, np.stack(data, 1).repeat(counts, 1), joined)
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


def _step(terms: Terms, gram: Array, fit: Starts) -> tuple[Starts, Array]:
    """`gram` is (starts, snapshots, terms + 1, terms + 1): the whitened products of the slopes and of the data."""
    (starts, snapshots), (size, tones) = gram.shape[:2], terms.basis.shape
    misfit = gram[..., size, size].copy()
    # The misfit and the prior are both quadratic in the step, so the last Cholesky pivot is their sum at its least.
    system = np.repeat((gram / misfit[..., None, None]).mean(1)[:, None], len(terms.odds), 1)
    ridge, offset = terms.precision / (2 * tones * snapshots), fit.coefficients[:, None] - terms.mean
    system.reshape(starts, len(terms.odds), -1)[..., : -1 : size + 2] += ridge
    system[..., size, :size] += ridge * offset
    system[..., size, size] += (ridge * offset**2).sum(-1)
    pivots = np.log(np.linalg.cholesky(system).diagonal(0, -2, -1))
    odds = terms.odds + np.log(ridge).sum(1) / 2 - pivots[..., :size].sum(-1)
    evidence = odds - tones * (np.log(misfit).sum(1)[:, None] + 2 * snapshots * pivots[..., size])

    chosen = np.arange(starts), 1 + evidence[:, 1:].argmax(1)
    step = -np.linalg.solve(system[chosen][:, :size, :size], system[chosen][:, size, :size, None])[..., 0]
    step /= np.maximum(np.abs(step @ terms.basis).max(1, keepdims=True), 1)  # beyond a neper, it is a guess
    distance = (terms.precision[chosen[1]] * (offset[chosen] + step) ** 2)[:, :-1].sum(1) / 2
    moved = Starts(fit.delay_s, fit.coefficients + step, evidence[chosen], odds[chosen] - odds[:, 0] - distance)
    return moved, evidence[:, 0]
