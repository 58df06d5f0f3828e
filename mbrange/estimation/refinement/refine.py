"""The default estimate. A link is modelled as

    instrument × (resolved paths + a room's dense tail) + leakage + noise.

Each way of filling in that model is an explanation, with its evidence and its posterior of the first path's delay.
Their mixture gives the range, the error bar and the status. docs/method.md has the whole picture.
"""

from typing import NamedTuple

import numpy as np

from mbrange.estimation.preparation.channel import Channel
from mbrange.estimation.preparation.grid import Grid
from mbrange.estimation.refinement.coherence import incoherence
from mbrange.estimation.refinement.explanations import Explanation, Motion, Scene, few_paths, in_motion, rooms, scene_of
from mbrange.estimation.refinement.posterior import WEAK_SHARE, Posterior, mixture
from mbrange.estimation.refinement.summary import summary
from mbrange.estimation.result import Estimate, Settings
from mbrange.model.tones import Tones

# Other lobes with this much of the posterior are serious rivals.
RIVAL_MASS = 0.2
# The share of the posterior within two error bars. At high SNR a room's posterior still allows for echoes right
# behind the first path, which most links do not have, so a smaller share of it covers as many errors. Squaring a
# response makes those echoes stronger.
COVERAGE = 0.954
CLEAN_ROOM_COVERAGE, CLEAN_SNR_DB = 0.84, (10.0, 32.0)
# An instrument that smears a path also moves it, in a way that no one link can show: by about 1.5 cm.
SMEAR_SHIFT_S = 0.05e-9


class Refined(NamedTuple):
    estimate: Estimate
    best: Explanation


async def refined(channel: Channel, settings: Settings, filtered: bool, motion: Motion | None = None) -> Refined:
    """A two-way product's delay is twice the link's. Tones that are not `filtered` share no instrument shape."""
    scene = await scene_of(channel, settings, filtered)
    explanations = few_paths(scene) + await rooms(scene)
    explanations += in_motion(scene, motion, explanations)
    posterior = mixture([each.posterior for each in explanations])
    best = max(explanations, key=lambda each: each.posterior.evidence)
    return Refined(await _verdict(scene, posterior, best, settings.paths), best)


async def _verdict(scene: Scene, posterior: Posterior, best: Explanation, count: int | None) -> Estimate:
    channel, looks = scene.channel, max(len(best.readings), 1)
    paths = len(best.paths) if best.paths else count or scene.order.mdl
    if best.readings and (loose := await incoherence(channel, best.readings)):
        return Estimate(
            channel.absolute(loose.delay_s), loose.std_s * channel.stretch, paths, channel.snr_db, "incoherent"
        )
    clean = CLEAN_ROOM_COVERAGE if best.readings and channel.passes == 1 else COVERAGE
    coverage = float(np.interp(channel.snr_db, CLEAN_SNR_DB, (COVERAGE, clean)))
    delay_s, std_s, status = await _judged(posterior, channel.grid, channel.tones, channel.passes, coverage)
    # Looks from one array see much the same echoes, so their errors shrink more slowly than the posterior.
    std_s = float(np.hypot(std_s * looks**0.25, SMEAR_SHIFT_S * channel.passes * posterior.smeared**2))
    return Estimate(channel.absolute(delay_s), std_s * channel.stretch, paths, channel.snr_db, status)


async def moving(motion: Motion, grid: Grid, passes: int) -> Estimate:
    """The verdict where no explanation at rest has a chance. Only the direct path is resolved then."""
    delay_s, std_s, status = await _judged(motion.posterior, grid, grid, passes, COVERAGE)
    return Estimate(delay_s, std_s, 1, motion.snr_db, status)


async def _judged(
    posterior: Posterior, grid: Grid, tones: Tones | Grid, passes: int, coverage: float
) -> tuple[float, float, str]:
    delay_s, std_s, elsewhere = await summary(posterior, grid, tones, coverage)
    weak = posterior.share < WEAK_SHARE**passes
    return delay_s, std_s, "ambiguous" if elsewhere > RIVAL_MASS else "blocked" if weak else "ok"
