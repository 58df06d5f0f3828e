"""Deterministic and stochastic maximum likelihood."""

from mbrange.estimation.kernels.path_fits import fitted_delays, settle
from mbrange.estimation.methods.mbwde.algorithm import starting_delays, with_powers
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.hankel import block_hankel


def dml(channel: Channel, settings: Settings) -> Paths:
    """Deterministic maximum likelihood, from MBWDE's start."""
    start_s = starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, fitted_delays(channel.tones, channel.columns, start_s, settings.iterations))


def sml(channel: Channel, settings: Settings) -> Paths:
    """Stochastic maximum likelihood for uncorrelated paths, from MBWDE's start."""
    start_s = starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, (settle(channel, with_powers(channel, start_s), settings.iterations)).fit.delay_s)
