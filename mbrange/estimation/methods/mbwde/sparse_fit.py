"""What each path of a fit adds to its likelihood, and the fit without those that add too little."""

import numpy as np

from mbrange.estimation.models.specular_paths import PATH_PENALTY, SparseFit
from mbrange.estimation.result import Paths
from mbrange.estimation.signal.channel import Channel
from mbrange.model.link import Array


def significance(channel: Channel, state: SparseFit) -> Array:
    """What each path adds to the log-likelihood, the others staying where they are."""
    return _significance(
        channel, state.noise * state.fit.inverse_gram.diagonal().real, state.power, state.fit.amplitude
    )


def _significance(channel: Channel, variance: Array, powers: Array, amplitude: Array) -> Array:
    known = np.maximum(1 - variance / powers, 1e-9)
    return gain_of(np.vecdot(amplitude, amplitude).real / (channel.snapshots * variance * known), channel.snapshots)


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


def gain_of(ratio: Array, snapshots: int) -> Array:
    """The log-likelihood of a path that sees `ratio` times the power expected without it."""
    ratio = np.maximum(ratio, 1)
    return snapshots * (ratio - 1 - np.log(ratio))
