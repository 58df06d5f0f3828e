"""The hypothesis with no dense multipath (DMC): a few specular paths in white noise, as MBWDE finds them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mbrange.estimation.inference.instrument_fit import refitted
from mbrange.estimation.inference.leakage import near_s
from mbrange.estimation.kernels.dmc_model import model_of, scale_free
from mbrange.estimation.kernels.path_fits import settle
from mbrange.estimation.methods.mbwde.algorithm import mbwde
from mbrange.estimation.methods.mbwde.fading_start import fading_paths
from mbrange.estimation.methods.mbwde.first_path import VAGUEST_LOBES, delay_std, first_path, is_white
from mbrange.estimation.methods.mbwde.order import MOST_RESOLVED
from mbrange.estimation.methods.mbwde.sparse_fit import significance, thinned
from mbrange.estimation.methods.mbwde.sparse_learning import learned_paths
from mbrange.estimation.methods.mbwde.sparse_start import WEAK_POWER, first_fit, nearly_sparse
from mbrange.estimation.models.instrument import Instrument
from mbrange.estimation.models.posterior import WEAK_SHARE, Posterior, mixture
from mbrange.estimation.models.snapshots import Snapshot
from mbrange.estimation.models.specular_paths import PATH_PENALTY, PathPrior, SparseFit, amplitudes
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.signal.channel import SHORTEST_WINDOW_S, Channel
from mbrange.estimation.signal.peaks import quick_grid, vertex
from mbrange.estimation.signal.profile import WEAKEST_PATH
from mbrange.estimation.signal.snapshot_counts import FEW_SNAPSHOTS, MOST_SNAPSHOTS
from mbrange.model.link import Array
from mbrange.model.tones import power

# The last singular value of a few paths stands this far above the noise's largest; those of DMC slide down into it.
CLEAR_VALUE = 3.0
# That does not show for so few paths at this SNR, nor with several snapshots, nor in a sweep with no empty delays.
FEW_PATHS, FEW_PATHS_SNR_DB = 4, 15.0
# A greedy fit takes so many paths more, since some land on a wrong lobe, and may leave this share of the energy.
SPARE_PATHS, LEFT = 5, 0.013
# A weak path ahead of the rest pays this much log-likelihood, since it would become the range.
WEAK_DOUBT = 2.5 * PATH_PENALTY
# The DMC is compared without its first clusters, which are worth about this much log-evidence.
MARGIN = 10.0
# Through a shaped instrument, paths more than 17 dB down may be what is left of its ghosts.
SHAPED_WEAKEST = 0.02


class Specular(NamedTuple):
    """The paths from the first one on, and its posterior, whose evidence counts from that of DMC."""

    paths: Paths
    posterior: Posterior
    state: SparseFit


def worth_resolving(channel: Channel, signal: Array) -> bool:
    """Whether a few paths could beat DMC, judged by the Hankel matrix's singular values above the noise.

    This only saves time: the fit is slowest on DMC, where it has no chance.
    """
    if not 0 < len(signal) <= MOST_RESOLVED:
        return False
    # Squaring makes three paths of two, and six of three, so a product has no use for a fourth.
    few = len(signal) <= FEW_PATHS - (channel.passes == 2) and channel.snr_db > FEW_PATHS_SNR_DB
    unclear = channel.snapshots > 1 or (not channel.noise_known and channel.grid.period_s < 2 * SHORTEST_WINDOW_S)
    if not (few or unclear or signal[-1] > CLEAR_VALUE):
        return False
    plain = channel.snapshots > 1 and (signal[-1] > CLEAR_VALUE or fading_paths(channel))
    if not (plain or _is_explained_by(channel, len(signal) + SPARE_PATHS)):
        return False
    if len(learned_paths(channel)) > MOST_RESOLVED + 1 or not nearly_sparse(channel):
        return False
    return channel.snapshots > 1 or _may_catch_up(channel, first_fit(channel))


def _may_catch_up(channel: Channel, rough: SparseFit) -> bool:
    """With DMC, if finishing this rough fit left only noise, and dropped the paths that do not pay."""
    hope = len(channel.tones) * max(np.log(rough.noise / channel.noise), 0.0)
    hope += np.maximum(PATH_PENALTY - significance(channel, rough), 0).sum()
    return bool(_evidence(channel, rough) + hope >= _dmc_evidence(channel, rough) - MARGIN)


def _is_explained_by(channel: Channel, paths: int) -> bool:
    """By orthogonal matching pursuit, which leaves next to nothing of a few paths, and a few per cent of DMC."""
    tones, left = channel.tones, channel.columns[:, :FEW_SNAPSHOTS]
    delay_s, atoms = quick_grid(tones, channel.window.length_s, channel.earliest_s)
    excess = (1 - LEFT) * np.vdot(left, left).real - channel.noise * (left.size + 2 * left.size**0.5)
    taken = np.zeros((len(tones), 0), complex)
    for to_come in range(min(paths, len(tones)) - 1, -1, -1):
        height = power(left.conj().T.astype(np.complex64) @ atoms).sum(0)
        at = min(max(int(height.argmax()), 1), len(height) - 2)
        path = tones.steering(delay_s[at, None] + vertex(*height[at - 1 : at + 2]) * (delay_s[1] - delay_s[0]))
        path -= taken @ (taken.conj().T @ path)
        amplitude = (path := path / (np.linalg.norm(path) + 1e-15)).conj().T @ left
        left, taken, gained = left - path * amplitude, np.hstack([taken, path]), np.vdot(amplitude, amplitude).real
        excess -= gained - channel.noise * amplitude.size
        if not 0 <= excess < to_come * gained:  # on the whole, the paths to come take no more than this one did
            break
    return bool(excess < 0)


def specular_paths(channel: Channel, settings: Settings) -> Specular | None:
    """Through a flat instrument. None unless the paths leave only noise."""
    found = mbwde(channel, settings)
    # From subspace fitting to maximum likelihood, which also uses the tones that Hankel rows give up.
    state = settle(channel, Paths(found.delay_s, found.power.clip(channel.noise / channel.tones.energy)), rounds=1)
    if not is_white(channel, state.noise, len(state.power)):
        return None
    lead = _evidence(channel, state) - _dmc_evidence(channel, state)
    # A lone path is the DMC model's own limit, so it cannot win. It stands if DMC could not hide in the noise.
    if len(state.power) == 1 and state.noise < _floor_variance(channel):
        lead = 10 * MARGIN
    return _first_of(channel, state, lead - MARGIN)


def shaped_paths(
    channel: Channel, snapshots: list[Snapshot], instrument: Instrument, flat: Specular | None
) -> Specular | None:
    """The strong paths and the instrument, fitted in turn. None if DMC or the `flat` paths explain more."""
    if instrument.lead < MARGIN and channel.noise > _floor_variance(channel):  # a faint shape shows only in clean data
        return None
    shaped = replace(channel, data=instrument.undone(channel.data.T).T)
    if not _is_explained_by(shaped, FEW_PATHS + SPARE_PATHS):
        return None
    paths = learned_paths(shaped)
    paths = paths.strongest(int((paths.power > SHAPED_WEAKEST * paths.power.max()).sum()))
    if len(paths) > MOST_RESOLVED // 2:
        return None
    state = settle(shaped, paths)
    instrument = refitted(channel, snapshots, instrument, state.fit.delay_s)
    shaped = replace(channel, data=instrument.undone(channel.data.T).T)
    state = settle(shaped, thinned(shaped, state))
    evidence = _evidence(shaped, state) + instrument.odds
    lead = evidence - _dmc_evidence(channel, state) - max(instrument.lead, 0) - MARGIN
    if lead < 0 or (flat and _evidence(channel, flat.state) > evidence):
        return None
    found = _first_of(shaped, state, lead)
    return found and found._replace(posterior=found.posterior._replace(dispersed=1.0))


def _floor_variance(channel: Channel) -> float:
    """The variance per dimension that the DMC model cannot describe. With less noise than that, a link is clean."""
    return model_of(channel).floor * float(power(channel.data).sum(0).mean())


def _first_of(channel: Channel, state: SparseFit, lead: float) -> Specular | None:
    """None unless the first path's delay is pinned down."""
    paths, clarity = state.paths, significance(channel, state)[np.argsort(state.fit.delay_s)]
    share = paths.power / paths.power.max()
    # Each path is the first with the chance that it is real and that none before it is.
    real = np.where(share >= WEAK_POWER, 1, 1 / (1 + np.exp(np.clip((WEAK_DOUBT - clarity) / 4, -30, 30))))
    leakage = (
        (paths.delay_s < near_s(channel)) & (share < WEAK_SHARE) & (paths.delay_s[share.argmax()] > near_s(channel))
    )
    real *= (share >= WEAKEST_PATH) & ~leakage
    chance = real * np.cumprod(np.append(1, 1 - real[:-1]))
    first = int(chance.argmax())
    std_s = delay_std(channel, paths)
    if std_s[first] * channel.tones.aperture_hz > VAGUEST_LOBES:
        return None
    place = np.linspace(-6, 6, 49)
    parts = [
        Posterior(
            paths.delay_s[index] + place * std_s[index],
            np.exp(-(place**2) / 2) / (np.sqrt(2 * np.pi) * std_s[index]),
            lead + np.log(chance[index]),
            float(share[index]),
        )
        for index in np.flatnonzero(chance > 0.01)
    ]
    return Specular(Paths(paths.delay_s[first:], paths.power[first:]), mixture(parts), state)


def _compared(channel: Channel) -> Array:
    """The strongest snapshots. Every hypothesis gives each of them a scale of its own."""
    return channel.data[:, np.argsort(power(channel.data).sum(0))[-MOST_SNAPSHOTS:]]


def _evidence(channel: Channel, state: SparseFit) -> float:
    data, size, floor = _compared(channel), len(channel.tones), model_of(channel).floor
    energy = power(data).sum(0)
    prior = PathPrior(state.power, state.noise + floor * energy.mean(), 1)
    fit = amplitudes(channel.tones, data, state.fit.delay_s, prior)
    ridge = prior.noise / state.power
    misfit = power(fit.residual).sum(0) + ridge @ power(fit.amplitude)
    misfit += energy * floor * (size - len(ridge) + ridge @ fit.inverse_gram.diagonal().real)
    log_det = -np.linalg.slogdet(fit.inverse_gram * ridge)[1]
    return float(scale_free(misfit, size).sum() - len(energy) * log_det - PATH_PENALTY * (len(ridge) - 1))


def _dmc_evidence(channel: Channel, state: SparseFit) -> float:
    """That of the best DMC with a bare first arrival, which starts at or just before the first strong path."""
    model, data, paths = model_of(channel), _compared(channel), state.paths
    strong_s = paths.delay_s[first_path(paths)]
    turns = model.turns(np.array([*{strong_s, strong_s - 1 / channel.tones.aperture_hz, paths.delay_s[0]}]))
    return float(model.coarse_fits(data.T.astype(np.complex64) * turns[None, :, None]).max())
