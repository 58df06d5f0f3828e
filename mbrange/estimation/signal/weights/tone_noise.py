"""Each tone's own noise, learned from how far the other tones miss it.

    tone i = the channel + noise of variance Dᵢ

The channel may be any Gaussian process. With P the inverse covariance, the other tones miss tone i by (Py)ᵢ/Pᵢᵢ, and
that says what Dᵢ is. Neighbours tend to share their D, and so does the same place in other channels. A notch, a spur,
an interferer and a noisy edge are all tones with a large D.
"""

import math
from collections.abc import Callable

import numpy as np

from mbrange.estimation.signal.kernels.blocks import LEAST_NOISE
from mbrange.estimation.signal.kernels.noise_tree import LADDER, Misses, rungs_of
from mbrange.estimation.signal.kernels.predictions import M, Prediction
from mbrange.estimation.signal.profile import quantile
from mbrange.model.grid import Grid
from mbrange.model.link import Array
from mbrange.model.tones import power

# A change of D pays the log of how rare changes are, and one of these margins in each round. Flaws hide each other,
# so the early rounds raise D freely, and the later ones take that back.
MARGINS = (0, -2, -2, -1, 0, 2, 4, 4)


def learned_noise(
    first: Prediction[M], predicted: Callable[[Prediction[M], Array], Prediction[M]], growth: Array, grid: Grid | None
) -> tuple[Prediction[M], float]:
    """The last prediction, and what its changes of D have paid in log-likelihood; or the `first`, which has none.

    `predicted` makes the next from the one before and a new D, which it multiplies by each tone's `growth`. Only tones
    on a `grid` have places in channels.
    """
    found, usual, tones = first, float(first.noise[0]), len(first.noise)
    rung, changes, missed = np.zeros(tones, int), 0, power(first.solved).mean(0)
    for margin in MARGINS:
        cost = max(math.log(tones / (1 + changes)) + margin, 1)
        assumed = found.noise * growth if changes else found.noise
        before, misses = rung, Misses(missed, found.diagonal, assumed, growth, usual, cost)
        rung, changes = rungs_of(grid, misses, len(first.solved))
        if not changes:
            return first, 0.0
        noise = np.maximum(usual * LADDER[rung], LEAST_NOISE)
        if (rung == before).all() and math.isclose(noise.min(), found.noise.min(), rel_tol=0.1):
            continue  # only the margin has changed
        found = predicted(found, noise)
        missed, quiet = power(found.solved).mean(0), noise <= (usual := float(quantile(noise, 0.25)))
        usual = max(usual * (missed @ quiet) / (found.diagonal @ quiet), LEAST_NOISE)
    return found, cost * changes
