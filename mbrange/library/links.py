"""From files to links, and from a link to its range or its paths."""

from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from mbrange.campaign.links.inputs import Inputs
from mbrange.campaign.links.naming import sound
from mbrange.estimation import estimator
from mbrange.estimation.result import Estimate, Paths, Settings
from mbrange.formats.common.assembly import rising
from mbrange.formats.common.options import ReadOptions
from mbrange.formats.sources import find_sources
from mbrange.model.bands import BandPlan
from mbrange.model.batches import batches_of
from mbrange.model.errors import InputError, LinkError, UsageError, warn
from mbrange.model.link import Link, measured

Name = str | PathLike[str]
# No radio ranges with tones that all lie below this, but one at 300 GHz does in MHz.
LOWEST_HZ = 3e5


def read(
    path: Name | Sequence[Name],
    *,
    bands_hz: Sequence[float] = (),
    bandwidth_hz: float | None = None,
    trace: str | None = None,
    manifest: Name | None = None,
    pattern: str | None = None,
) -> Iterator[Link]:
    """The links in files or folders, one at a time. Raises `InputError` at the first that cannot be read."""
    if (len(bands_hz) == 0) != (bandwidth_hz is None):
        raise UsageError("bands_hz and bandwidth_hz go together")
    plan = None if bandwidth_hz is None else BandPlan(tuple(bands_hz), (bandwidth_hz,))
    inputs = [Path(path)] if isinstance(path, str | PathLike) else [Path(each) for each in path]
    sources = find_sources(inputs, None if manifest is None else Path(manifest), pattern)
    yield from map(sound, Inputs(sources, ReadOptions(trace=trace), plan).links())


def estimate(link: Link, *, method: str = "mbwde", paths: int | None = None, refine: bool = True) -> Estimate:
    """The first path of a link, before calibration. Raises `InputError` if the link has none."""
    return estimator.estimate(_checked(link), Settings(method=method, paths=paths, refine=refine))


def estimate_many(
    links: Iterable[Link], *, method: str = "mbwde", paths: int | None = None, refine: bool = True
) -> Iterator[Estimate]:
    """As `estimate` for each link in order, but faster. One with no range has NaN, and a failed status."""
    settings = Settings(method=method, paths=paths, refine=refine)

    async def one(link: Link) -> Estimate:
        try:
            link = _checked(link)
        except InputError as error:
            warn(f"{link.point}/{link.anchor}: {error}")
            raise LinkError("unreadable") from error
        return await estimator.estimating(link, settings)

    for batch in batches_of(links):
        for found in estimator.outcomes(map(one, batch)):
            yield Estimate(np.nan, np.nan, 0, np.nan, found.status) if isinstance(found, LinkError) else found


def paths(link: Link) -> Paths:
    """Every path of a link, the first one first. Raises `InputError` if the link has none."""
    return estimator.all_paths(_checked(link))[1]


def _checked(link: Link) -> Link:
    frequency_hz = np.asarray(link.frequency_hz, float)
    sides = [np.atleast_2d(np.asarray(side, complex)) for side in link.sides]
    if frequency_hz.ndim != 1 or any(side.shape != (len(sides[0]), len(frequency_hz)) for side in sides):
        raise InputError("cfr must be (tones,) or (snapshots, tones), with one frequency for each tone")
    if len(frequency_hz) > 1 and np.abs(frequency_hz).max() < LOWEST_HZ:
        raise InputError(f"frequency_hz reaches only {frequency_hz.max():g}, so it seems to be in MHz or GHz; give Hz")
    values = np.concatenate([side[measured(side)] for side in sides])
    if not values.imag.any() and len(np.unique(values)) > 1:  # a constant is an ideal through
        raise InputError("cfr is real, so it has magnitudes but no phase, and the delay is in the phase")
    timing = {name: np.asarray(values, float) for name, values in link.timing.items()}
    if len(timing) > 1 or any(values.shape != frequency_hz.shape for values in timing.values()):
        raise InputError("give tone_time_s or tone_step, with one number for each tone")
    return rising(link.with_sides(frequency_hz, sides).timed(timing))
