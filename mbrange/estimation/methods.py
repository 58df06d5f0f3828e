"""Every method by name. Each takes a channel and settings, and gives paths."""

from collections.abc import Callable
from functools import partial

from mbrange.estimation import rivals
from mbrange.estimation.channel import Channel
from mbrange.estimation.mbwde import mbwde
from mbrange.estimation.result import Paths, Settings
from mbrange.model.errors import UsageError

Method = Callable[[Channel, Settings], Paths]

METHODS: dict[str, Method] = {
    "mbwde": mbwde,
    "mbde": partial(mbwde, weighted=False),
    "mr": rivals.mr,
    "music": rivals.music,
    "mi-music": rivals.mi_music,
    "esprit": rivals.single_band_esprit,
    "cs-l1": rivals.cs_l1,
    "dml": rivals.dml,
    "sml": rivals.sml,
    "ifft": rivals.ifft,
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise UsageError(f"no method is called {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]
