"""Every method by name. Each takes a channel and settings, and gives paths."""

from collections.abc import Callable
from functools import partial

from mbrange.estimation.mbwde.algorithm import mbwde
from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.rivals import likelihood, subspaces, transforms
from mbrange.model.errors import UsageError

Method = Callable[[Channel, Settings], Paths]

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


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise UsageError(f"no method is called {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]
