"""Multiband weighted delay estimation: Algorithm 1 of Kazaz, Janssen, Romme and van der Veen."""

import numpy as np

from mbrange.estimation.kernels.path_fits import fitted_delays
from mbrange.estimation.methods.mbwde.first_path import is_white
from mbrange.estimation.methods.mbwde.order import MOST_RESOLVED, order_of
from mbrange.estimation.methods.mbwde.shift_invariance import multiresolution
from mbrange.estimation.methods.mbwde.sparse_start import dense_start, nearly_sparse, restart, sparse_start, with_count
from mbrange.estimation.methods.mbwde.subspace import left_singular, noise_eigenvalue, reduce_noise, subspace_weight
from mbrange.estimation.models.specular_paths import PathPrior, amplitudes
from mbrange.estimation.result import MAX_PATHS, Paths, Settings
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.hankel import Hankel, block_hankel
from mbrange.model.link import Array
from mbrange.model.tones import power


def mbwde(channel: Channel, settings: Settings, weighted: bool = True) -> Paths:
    """The channel comes prewhitened, so every band's noise is equal here."""
    hankel = block_hankel(channel, settings.hankel_rows)
    start_s = starting_delays(channel, hankel, settings)
    order = len(start_s)

    matrix = reduce_noise(hankel, order) if settings.noise_reduction else hankel.stacked
    doubled = settings.forward_backward and hankel.layout.symmetric
    subspace, values = left_singular(matrix, order, doubled)

    noise = noise_eigenvalue(channel, hankel, doubled)
    weight = subspace_weight(values, noise, settings.weight if weighted else "none")
    delay_s = fitted_delays(hankel.layout.rows, subspace * weight, start_s, settings.iterations)

    return with_powers(channel, delay_s)


def model_order(channel: Channel, rows: int | None, paths: int | None) -> int:
    order = paths or (order_of(channel, rows)).mdl
    return min(order, MAX_PATHS, max(len(channel.tones) // 2, 1))


def starting_delays(channel: Channel, hankel: Hankel, settings: Settings) -> Array:
    """Without a given K, the sparse start may prove more paths than MDL sees. Too few is the worse error."""
    order = model_order(channel, settings.hankel_rows, settings.paths)
    if settings.start == "mr":
        return multiresolution(channel, hankel, order)
    signal = (order_of(channel, settings.hankel_rows)).signal
    if len(signal) > MOST_RESOLVED or (len(signal) > MOST_RESOLVED // 2 and not nearly_sparse(channel)):
        return dense_start(channel, order)
    found = sparse_start(channel)
    rank = min(max(len(signal), order), len(channel.tones) // 2)
    if len(found.power) > rank or not is_white(channel, found.noise, len(found.power)):
        # Extra paths may be patching a wrong lobe. That happens at high SNR, where MR is reliable.
        found = restart(channel, found, with_powers(channel, multiresolution(channel, hankel, rank)))
    proven = not settings.paths and is_white(channel, found.noise, len(found.power))
    return (with_count(channel, found, max(order, len(found.power)) if proven else order)).fit.delay_s


def with_powers(channel: Channel, delay_s: Array) -> Paths:
    """Least-squares amplitudes, damped by what the fit leaves so that two delays that meet stay finite."""
    tones, data = channel.tones, channel.data
    noise = max(float(power(amplitudes(tones, data, delay_s).residual).mean()), channel.noise)
    loose = PathPrior(
        np.full(len(delay_s), power(data).sum() / (channel.snapshots * tones.energy)), noise, channel.snapshots
    )
    return Paths.ordered(delay_s, power(amplitudes(tones, data, delay_s, loose).amplitude).mean(1))
