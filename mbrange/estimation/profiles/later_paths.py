"""Every path of a link whose first one has been found."""

import numpy as np

from mbrange.estimation.inference.first_delay import with_channel
from mbrange.estimation.inference.found import Found
from mbrange.estimation.methods.path_list import listed_paths
from mbrange.estimation.result import Paths, Settings
from mbrange.model.grid import grid_of
from mbrange.model.link import Link
from mbrange.model.tones import phasor, power


def paths_of(first: Found, link: Link, settings: Settings) -> Paths:
    """Of a one-way link, with powers in the data's units: its specular paths, if it has those and nothing else."""
    fit = with_channel(first, link, settings)
    grid, cfr, channel, first_s = grid_of(link.frequency_hz), link.cfr, fit.channel, first.delay_s
    if channel and fit.specular:
        delay_s = fit.specular.delay_s + channel.centre_s + fit.zero_s
        if not settings.refined or abs(delay_s[0] - first_s) <= first.std_s:
            delay_s[0] = first_s if settings.refined else delay_s[0]
            return Paths(delay_s, fit.specular.power * np.abs(link.cfr).max() ** 2)
    count, counted_s = settings.paths, np.inf
    if channel and channel.stretch == 1:
        if not count and first.channel:  # a count from a two-way product, or a moving node, is too rough to hold to
            count, counted_s = first.order, channel.absolute(channel.latest_s) + fit.zero_s
        grid, cfr = channel.grid, channel.cfr * (fit.instrument.on_tones(channel) if fit.instrument else 1)
        cfr = cfr * phasor(-2 * np.pi * fit.zero_s * grid.offset_hz)
    return listed_paths(grid, cfr * np.sqrt(power(link.cfr).mean() / power(cfr).mean()), first_s, count, counted_s)
