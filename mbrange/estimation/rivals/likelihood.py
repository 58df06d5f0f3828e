"""Deterministic and stochastic maximum likelihood."""

from mbrange.estimation.mbwde.algorithm import starting_delays, with_powers
from mbrange.estimation.mbwde.delay_fit import fitted_delays
from mbrange.estimation.mbwde.hankel import block_hankel
from mbrange.estimation.mbwde.sparse_fit import settle
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.result import Paths, Settings


async def dml(channel: Channel, settings: Settings) -> Paths:
    """Deterministic maximum likelihood, from MBWDE's start."""
    start_s = await starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, await fitted_delays(channel.tones, settings.iterations, (channel.columns, start_s)))


async def sml(channel: Channel, settings: Settings) -> Paths:
    """Stochastic maximum likelihood for uncorrelated paths, from MBWDE's start."""
    start_s = await starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, (await settle(channel, with_powers(channel, start_s), settings.iterations)).fit.delay_s)
