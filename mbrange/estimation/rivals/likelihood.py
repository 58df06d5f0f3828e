"""Deterministic and stochastic maximum likelihood."""

from mbrange.estimation.mbwde.algorithm import starting_delays, with_powers
from mbrange.estimation.mbwde.delay_fit import fit_delays
from mbrange.estimation.mbwde.hankel import block_hankel
from mbrange.estimation.mbwde.sparse_start import settle
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.result import Paths, Settings


def dml(channel: Channel, settings: Settings) -> Paths:
    """Deterministic maximum likelihood, from MBWDE's start."""
    start_s = starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, fit_delays(channel.tones, channel.columns, start_s, settings.iterations).delay_s)


def sml(channel: Channel, settings: Settings) -> Paths:
    """Stochastic maximum likelihood for uncorrelated paths, from MBWDE's start."""
    start_s = starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, settle(channel, with_powers(channel, start_s), settings.iterations).fit.delay_s)
