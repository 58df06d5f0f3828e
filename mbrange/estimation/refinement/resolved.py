"""The explanation with no tail: a few resolved paths in white noise, as MBWDE finds them."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.mbwde.algorithm import mbwde
from mbrange.estimation.mbwde.delay_fit import Prior, amplitudes
from mbrange.estimation.mbwde.first_path import VAGUEST_LOBES, delay_std, is_white
from mbrange.estimation.mbwde.order import MOST_RESOLVED
from mbrange.estimation.mbwde.sparse_start import (
    PATH_PENALTY,
    WEAK_POWER,
    SparseFit,
    learned_paths,
    nearly_sparse,
    settle,
    significance,
)
from mbrange.estimation.preparation.channel import SHORTEST_WINDOW_S, Channel
from mbrange.estimation.preparation.profile import WEAKEST_PATH, quantile
from mbrange.estimation.refinement.posterior import Posterior, mixture
from mbrange.estimation.refinement.room_model import model_of, scale_free
from mbrange.estimation.result import Paths, Settings
from mbrange.model.link import Array
from mbrange.model.tones import power

# The last singular value of a few paths stands this far above the noise's largest; a room's slide down into it.
CLEAR_VALUE = 3.0
# That does not show for so few paths at this SNR, nor with several snapshots, nor in a sweep with no empty delays.
FEW_PATHS, FEW_PATHS_SNR_DB = 4, 15.0
# A weak path ahead of the rest is doubted by this much log-likelihood, since it would become the range.
WEAK_DOUBT = 2.5 * PATH_PENALTY
# The room is compared without its fronts, which are worth about this much log-evidence.
MARGIN = 10.0
SNAPSHOTS_COMPARED = 8
# A fading path has about 0.7 of its mean power in the median snapshot. With far less, it belongs to a few
# snapshots only, as when each has a timing offset of its own.
SHARED_POWER = 0.05


@dataclass(frozen=True)
class Resolved:
    """The paths from the first one on, and its posterior, whose evidence counts from a room's."""

    paths: Paths
    posterior: Posterior


def worth_resolving(channel: Channel, signal: Array) -> bool:
    """Whether a few paths could beat a room, judged by the Hankel matrix's singular values above the noise.

    This only saves time: the fit is slowest on the rooms where it has no chance.
    """
    if not 0 < len(signal) <= MOST_RESOLVED:
        return False
    few = len(signal) <= FEW_PATHS and channel.snr_db > FEW_PATHS_SNR_DB
    unclear = channel.snapshots > 1 or (not channel.noise_known and channel.grid.period_s < 2 * SHORTEST_WINDOW_S)
    if not (few or unclear or signal[-1] > CLEAR_VALUE) or len(learned_paths(channel)) > MOST_RESOLVED + 1:
        return False
    return nearly_sparse(channel)


def resolved_paths(channel: Channel, settings: Settings) -> Resolved | None:
    """None unless the paths leave only noise, belong to every snapshot, and pin the first delay down."""
    found = mbwde(channel, settings)
    # From subspace fitting to maximum likelihood, which also uses the tones that Hankel rows give up.
    state = settle(channel, Paths(found.delay_s, found.power.clip(channel.noise / channel.tones.energy)), rounds=1)
    paths, clarity = state.paths, significance(channel, state)[np.argsort(state.fit.delay_s)]
    if not is_white(channel, state.noise, len(paths)):
        return None
    share = paths.power / paths.power.max()
    # Each path is the first with the chance that it is real and that none before it is.
    real = np.where(share >= WEAK_POWER, 1, 1 / (1 + np.exp(np.clip((WEAK_DOUBT - clarity) / 4, -30, 30))))
    real *= share >= WEAKEST_PATH
    chance = real * np.cumprod(np.append(1, 1 - real[:-1]))
    first = int(chance.argmax())
    own = power(amplitudes(channel.tones, channel.data, paths.delay_s).amplitude[first]) / power(channel.data).sum(0)
    std_s = delay_std(channel, paths)
    if quantile(own, 0.5) < SHARED_POWER * own.mean() or std_s[first] * channel.tones.aperture_hz > VAGUEST_LOBES:
        return None
    lead, place = _lead_over_room(channel, state, paths.delay_s[first]) - MARGIN, np.linspace(-6, 6, 49)
    parts = [
        Posterior(
            paths.delay_s[index] + place * std_s[index],
            np.exp(-(place**2) / 2) / (np.sqrt(2 * np.pi) * std_s[index]),
            lead + np.log(chance[index]),
            float(share[index]),
        )
        for index in np.flatnonzero(chance > 0.01)
    ]
    return Resolved(Paths(paths.delay_s[first:], paths.power[first:]), mixture(parts))


def _lead_over_room(channel: Channel, state: SparseFit, first_s: float) -> float:
    """The difference in log-evidence, with a free scale for each snapshot on both sides."""
    tones, size = channel.tones, len(channel.tones)
    data = channel.data[:, np.argsort(power(channel.data).sum(0))[-SNAPSHOTS_COMPARED:]]
    energy = power(data).sum(0)
    # A white residual has shown that the data can be trusted further down; the rest keeps arithmetic safe.
    model = model_of(channel)
    distrust = model.distrust / 100
    prior = Prior(state.power, state.noise + distrust * energy.mean(), 1)
    fit = amplitudes(tones, data, state.fit.delay_s, prior)
    ridge = prior.noise / prior.power
    misfit = (power(fit.residual).sum(0) + ridge @ power(fit.amplitude)) / energy
    misfit += distrust * (size - len(ridge) + ridge @ fit.inverse_gram.diagonal().real)
    log_det = -np.linalg.slogdet(fit.inverse_gram * ridge)[1]
    sparse = scale_free(misfit, size).sum() - len(energy) * log_det - PATH_PENALTY * (len(ridge) - 1)

    turns = model.turns(first_s - np.array([0, 1]) / tones.aperture_hz)
    shifted = ((data / np.sqrt(energy)).T.astype(np.complex64) * turns[:, None]).reshape(-1, size)
    best = model.surveys(shifted, len(energy), distrust).max()
    # A lone path is the room model's own limit, so it cannot win. It stands if a room could not hide in the noise.
    alone = len(ridge) == 1 and state.noise < model.distrust * energy.mean()
    return 10 * MARGIN if alone else float(sparse - best)
