"""The likelihood of a channel that starts at τ, and whose later paths are too many to resolve.

As in RiMAX (Richter, 2005), a snapshot y is complex Gaussian, with the delay τ taken out of it:

    C = level · R₁ + R_dmc(decay) + noise · I
    log p(y | τ) = −N · log(yᴴC⁻¹y + floor) − log det C

R₁ is the covariance of the first cluster, and R_dmc that of the dense multipath (DMC). An unknown scale has been
integrated out under Jeffreys' prior. kernels/dmc_model.py works out the same with a few matrix products.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from mbrange.estimation.models.priors import BAND_ERROR, DECAYS_S, LEVELS, NOISES, FirstCluster
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power

# For each band, the number of its group. Groups lie far apart.
Groups = tuple[int, ...]


class Dmc(NamedTuple):
    """The DMC's decay time, and the noise beside it, as indices into DECAYS_S and NOISES."""

    decay: int
    noise: int


DMCS = [Dmc(*each) for each in product(range(len(DECAYS_S)), range(len(NOISES)))]


def dmc_covariance(tones: Tones, reach_s: float, groups: Groups, decay: int) -> Array:
    """R_dmc, of unit energy. The DMC is held until `reach_s`, where the window ends."""
    band_errors = 1 + BAND_ERROR * (tones.band[:, None] == tones.band)
    return exponential(tones, DECAYS_S[decay], reach_s) * band_errors * _path(tones, groups, 0.0)


def cluster_covariance(tones: Tones, groups: Groups, first: FirstCluster) -> Array:
    """R₁: the first arrival and its near echoes, convolved with the instrument's delay spread."""
    near, spread = (each.power * exponential(tones, each.decay_s, each.length_s) for each in (first.near, first.spread))
    return (1 + near) * (1 + spread.real) * _path(tones, groups, first.coherence)


def exponential(tones: Tones, decay_s: float, length_s: float) -> Array:
    """The Fourier transform of the power delay profile exp(−t/decay)/decay, for t from 0 to `length_s`."""
    angular = 2 * np.pi * tones.offset_hz
    turn, lag = np.exp(-1j * length_s * angular), angular[:, None] - angular
    return (1 - np.exp(-length_s / decay_s) * np.outer(turn, turn.conj())) / (1 + 1j * decay_s * lag)


def _path(tones: Tones, groups: Groups, coherence: float) -> Array:
    """The covariance of one path at delay 0."""
    group = np.array(groups)[tones.band]
    return np.outer(tones.direct, tones.direct) * np.where(group[:, None] == group, 1, coherence)


def log_prior(clusters: list[FirstCluster], snapshots: int) -> Array:
    """Of each first cluster and level, flattened. A first arrival below its DMC is the less likely, the weaker it is.

    That is one belief about the link, so its snapshots share it; each applying it whole would bias the link late.
    """
    prior = np.outer([each.odds for each in clusters], np.minimum(LEVELS, 1) ** (1 / snapshots)).ravel()
    return np.log(prior / prior.sum())


def log_likelihood(tones: Tones, shifted: Array, first: Array, rest: Array, floor: float) -> Array:
    """For each row of `shifted`, with level · R₁ as `first`, and R_dmc + noise · I as `rest`.

    What the model cannot describe is taken as noise of `floor` times each tone's own power. Its expected share of the
    misfit is added, so that no fit can gain by explaining what lies below it.
    """
    precision, without_first = np.linalg.inv(first + rest), np.linalg.inv(rest).diagonal().real
    misfit = np.vecdot(shifted, shifted @ precision.T).real
    exposure = without_first / tones.usual_power * precision.trace().real / without_first.sum()
    return -len(tones) * np.log(misfit + floor * power(shifted) @ exposure) - np.linalg.slogdet(first + rest)[1]
