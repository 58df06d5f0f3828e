"""The first path of a channel that really is a few paths in white noise."""

from dataclasses import dataclass

import numpy as np

from mbrange.estimation.mbwde.delay_fit import Prior, amplitudes
from mbrange.estimation.mbwde.first_path import VAGUEST_LOBES, delay_std, first_path, is_white
from mbrange.estimation.mbwde.sparse_start import PATH_PENALTY, WEAK_POWER, SparseFit, settle, significance
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.refinement.looks import distrust_of
from mbrange.estimation.refinement.onset import model_of
from mbrange.estimation.refinement.room_model import Look, scale_free
from mbrange.estimation.result import Paths
from mbrange.model.tones import power

# A path this much weaker than the strongest (−20 dB) is taken for leakage, however clearly it shows.
LEAKAGE_POWER = 0.01
# A weak one must show far more clearly than an echo has to, since it would become the range.
WEAK_SIGNIFICANCE = 4 * PATH_PENALTY
# The resolved fit must beat the room model by this much log-evidence, as its error bar is the bolder one.
MARGIN = 10.0
SNAPSHOTS_COMPARED = 8
# A fading path has about 0.7 of its mean power in the median snapshot. With far less, it belongs to a few
# snapshots only, as when each has a timing offset of its own.
SHARED_POWER = 0.05


@dataclass(frozen=True)
class Resolved:
    """`doubtful` says that an earlier path was passed over only because it did not show clearly enough.

    Unless `decisive`, the room model explains the data about as well.
    """

    delay_s: float
    std_s: float
    count: int
    share: float
    doubtful: bool
    decisive: bool


def polish(channel: Channel, paths: Paths) -> SparseFit:
    """From subspace fitting to maximum likelihood, which also uses the tones that Hankel rows give up."""
    return settle(channel, Paths(paths.delay_s, paths.power.clip(channel.noise / channel.tones.energy)), rounds=1)


def resolved_first_path(channel: Channel, state: SparseFit) -> Resolved | None:
    """None unless the paths leave only noise, and explain the data about as well as a room does, or better."""
    order = np.argsort(state.fit.delay_s)
    paths, clarity = state.paths, significance(channel, state)[order]
    unclear = (paths.power < WEAK_POWER * paths.power.max()) & (clarity < WEAK_SIGNIFICANCE)
    first = first_path(Paths(paths.delay_s, np.where(unclear, 0, paths.power)), LEAKAGE_POWER)
    if not is_white(channel, state.noise, len(paths)):
        return None
    own = power(amplitudes(channel.tones, channel.data, paths.delay_s).amplitude[first]) / power(channel.data).sum(0)
    if np.median(own) < SHARED_POWER * own.mean():
        return None
    lead = _lead_over_room(channel, state, paths.delay_s[first])
    std_s = delay_std(channel, paths, first)
    if lead < -MARGIN / 2 or std_s * channel.tones.aperture_hz > VAGUEST_LOBES:
        return None
    passed = (paths.power[:first] >= LEAKAGE_POWER * paths.power.max()) & (clarity[:first] > PATH_PENALTY)
    share = float(paths.power[first] / paths.power.max())
    return Resolved(
        channel.centre_s + float(paths.delay_s[first]), std_s, len(paths), share, bool(passed.any()), lead > MARGIN
    )


def _lead_over_room(channel: Channel, state: SparseFit, first_s: float) -> float:
    """The difference in log-evidence, with a free scale for each snapshot on both sides."""
    tones, size = channel.tones, len(channel.tones)
    data = channel.data[:, np.argsort(power(channel.data).sum(0))[-SNAPSHOTS_COMPARED:]]
    energy = power(data).sum(0)
    # A white residual has shown that the data can be trusted further down; the rest keeps arithmetic safe.
    distrust = distrust_of(channel) / 100
    prior = Prior(state.power, state.noise + distrust * energy.mean(), 1)
    fit = amplitudes(tones, data, state.fit.delay_s, prior)
    ridge = prior.noise / prior.power
    misfit = (power(fit.residual).sum(0) + ridge @ power(fit.amplitude)) / energy
    misfit += distrust * (size - len(ridge) + ridge @ fit.inverse_gram.diagonal().real)
    log_det = -np.linalg.slogdet(fit.inverse_gram * ridge)[1]
    sparse = scale_free(misfit, size).sum() - len(energy) * log_det - PATH_PENALTY * (len(ridge) - 1)

    model = model_of(channel)
    onsets_s = first_s - np.array([0, 1]) / tones.aperture_hz
    looks = [Look(column, distrust, 0.0) for column in (data / np.sqrt(energy)).T]
    room = model.survey(looks[0], np.vstack([model.shifted(look, onsets_s) for look in looks]))
    best = room.reshape(len(looks), len(onsets_s), -1).sum(0).max()
    # A lone path is the room model's own limit, so it cannot win. It stands if a room could not hide in the noise.
    alone = len(ridge) == 1 and state.noise < distrust_of(channel) * energy.mean()
    return np.inf if alone else float(sparse - best)
