"""The range and the error bar that a posterior amounts to.

Arrays are (links, delays), in which a link with fewer delays repeats its last.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.refinement.posterior import Posterior, cells
from mbrange.model.link import Array
from mbrange.model.together import batched
from mbrange.model.tones import Tones

# The posterior falls off slowly on its early side, since an onset that is too early costs little. Its plain
# median is therefore early; that of this power of it lies between the median and the mode.
SHARPNESS = 2
# Where other lobes have some of the posterior, three error bars hold this share of it, with a tenth to spare.
RARE_COVERAGE = 0.97
# Between groups of bands that lie far apart the model is only roughly right, so rival lobes are weighed by this
# power of the posterior.
FAR_TRUST = 0.5


class Summary(NamedTuple):
    """`elsewhere` is the share of the posterior in other lobes than the estimate's."""

    delay_s: float
    std_s: float
    elsewhere: float


async def summary(posterior: Posterior, grid: Grid, tones: Tones | Grid, coverage: float) -> Summary:
    """Two error bars hold the share `coverage`. Mass beyond the main lobe of the fitted `tones` widens them.

    A link whose tones are its own waits for no other, and so lets go of its matrices.
    """
    size = len(posterior.delay_s).bit_length()  # posteriors of like length go together, so that little is repeated
    return await _summaries(tones, grid, size, (posterior.delay_s, posterior.density, coverage))


@batched(late=10)
def _summaries(tones: Tones | Grid, grid: Grid, _: int, items: list[tuple[Array, Array, float]]) -> list[Summary]:
    delays_s, densities, coverage = zip(*items, strict=True)
    count = np.array([[len(each)] for each in delays_s])
    place = np.minimum(np.arange(count.max()), count - 1)
    delay_s, density = (np.concatenate(each)[place + count.cumsum(0) - count] for each in (delays_s, densities))
    main_lobe_s = 1 / tones.aperture_hz
    lobe_s, width_s = max(main_lobe_s, 0.5 / grid.bandwidth_hz), cells(delay_s)

    def cumulative(mass: Array) -> Array:
        """The share that lies before each delay."""
        running = mass.cumsum(1)
        return np.take_along_axis((running - mass / 2) / running[:, -1:], place, 1)

    below = cumulative(mass := density * width_s)
    # The lobe is chosen by its mass, so that a sharp but unlikely explanation does not win by its height.
    nearby = _between(delay_s, lobe_s, delay_s, below)
    sharp = (density / _most(density)) ** SHARPNESS * width_s * (nearby > _most(nearby) / 2)
    median_s, height = _interpolated(np.full(count.shape, 0.5), cumulative(sharp), delay_s), density * (sharp > 0)
    astray = _most(density * (np.abs(delay_s - median_s) < lobe_s / 2)) < 0.1 * _most(height)  # between two lobes
    estimate_s = np.where(astray, np.take_along_axis(delay_s, height.argmax(1, keepdims=True), 1), median_s)

    apart_s = delay_s - estimate_s
    radius_s, rare_s = _radii(apart_s, below, np.array([(each, RARE_COVERAGE) for each in coverage]))
    if grid.groups.any():
        (rare_s,) = _radii(apart_s, cumulative(density**FAR_TRUST * width_s), np.full(count.shape, RARE_COVERAGE))
    std_s = np.maximum(radius_s / 2, rare_s / 2.7 * (rare_s > main_lobe_s))
    elsewhere = np.vecdot(mass, np.abs(apart_s) > lobe_s)
    return list(map(Summary._make, np.column_stack([estimate_s, std_s, elsewhere]).tolist()))


def _radii(apart_s: Array, below: Array, shares: Array) -> Array:
    """How far from zero one must go to hold each of the (links, shares) of the mass, as (shares, links)."""
    radii_s = np.sort(np.hstack([np.zeros((len(apart_s), 1)), np.abs(apart_s)]))
    return _interpolated(shares, _between(0.0, radii_s, apart_s, below), radii_s).T


def _between(centre_s: Array | float, radius_s: Array | float, delay_s: Array, below: Array) -> Array:
    """The mass within a radius of a centre."""
    ends = _interpolated(np.stack([centre_s - radius_s, centre_s + radius_s], 1), delay_s, below)
    return ends[:, 1] - ends[:, 0]


def _interpolated(wanted: Array, known: Array, values: Array) -> Array:
    return np.array(list(map(np.interp, wanted, known, values)))


def _most(values: Array) -> Array:
    return values.max(1, keepdims=True)
