"""Every method by name. Each takes a channel and settings, and gives paths."""

from collections.abc import Callable
from functools import partial

from mbrange.estimation.mbwde.algorithm import mbwde
from mbrange.estimation.mbwde.first_path import bare_estimate
from mbrange.estimation.preparation.channel import LEAD_SHARE, Channel, prepare
from mbrange.estimation.preparation.trust import Trusted
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.rivals import likelihood, subspaces, transforms
from mbrange.model.errors import UsageError
from mbrange.model.link import Array
from mbrange.model.together import Work

# A first path found this far through the lead of the window may be a sidelobe of one beyond it.
EDGE_SHARE = 0.65

Method = Callable[[Channel, Settings], Work[Paths]]

METHODS: dict[str, Method] = {
    "mbwde": mbwde,
    "mbde": partial(mbwde, weighted=False),
    "mr": subspaces.mr,
    "music": subspaces.music,
    "mi-music": subspaces.mi_music,
    "esprit": subspaces.single_band_esprit,
    "cs-l1": transforms.cs_l1,
    "dml": likelihood.dml,
    "sml": likelihood.sml,
    "ifft": transforms.ifft,
}

# The settings that switch a part of the algorithm, and the methods that have that part.
PARTS = {
    "forward_backward": ("mbwde", "mbde"),
    "noise_reduction": ("mbwde", "mbde"),
    "weight": ("mbwde",),
    "start": ("mbwde", "mbde", "dml", "sml"),
    "iterations": ("mbwde", "mbde", "dml", "sml"),
    "hankel_rows": ("mbwde", "mbde", "dml", "sml", "mr", "music", "mi-music", "esprit"),
}


async def method_paths(frequency_hz: Array, cfr: Array, settings: Settings) -> tuple[Channel, Paths]:
    """What the chosen method finds. It searches one window, so it gets a longer one if it ends up near the edge."""
    method, link = method_named(settings.method), Trusted.wholly(frequency_hz, cfr)
    channel = await prepare(link, prewhiten=True)
    paths = await method(channel, settings)
    lead_s = channel.centre_s + channel.peak_s - bare_estimate(channel, paths).delay_s
    if lead_s > EDGE_SHARE * LEAD_SHARE * channel.window.length_s:
        channel = await prepare(link, lead_s / (EDGE_SHARE * LEAD_SHARE), prewhiten=True)
        paths = await method(channel, settings)
    return channel, paths


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise UsageError(f"no method is called {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]
