"""The range and rate of a node that may be moving, and the evidence that it is."""

from typing import Any, NamedTuple

import numpy as np

from mbrange.estimation.models.motion import FIRST_CLUSTERS, LADDERS, MOVING_NOISES, WHOLE_M_S, MovingDmc, MovingModel
from mbrange.estimation.models.posterior import HOPELESS, TEMPERS, Posterior, cells
from mbrange.estimation.models.priors import USUAL_DECAY
from mbrange.estimation.signal.channel import decibels
from mbrange.estimation.signal.kernels.predictions import Prediction
from mbrange.estimation.signal.timing import TimedTones
from mbrange.estimation.signal.weights.tone_noise import learned_noise
from mbrange.model.grid import NEGATIVE_SHARE
from mbrange.model.link import Array
from mbrange.model.tones import power

# The prior of the rate is Cauchy's, with a walker's pace for its scale.
PACE_M_S = 1.0
# The log-likelihood by which a moving node must beat noise alone.
SIGNAL = 25.0


class Movement(NamedTuple):
    """A node that moves. The posterior's delays are counted from zero, and its evidence from that of one at rest."""

    posterior: Posterior
    speed_m_s: float
    speed_std_m_s: float
    snr_db: float

    @property
    def chance(self) -> float:
        return float(np.exp(-np.logaddexp(0, -self.posterior.evidence)))

    @property
    def mean_and_std_m_s(self) -> tuple[float, float]:
        """Of the speed, over both hypotheses: that the node moves, and that it rests."""
        variance = self.speed_std_m_s**2 + self.chance * (1 - self.chance) * self.speed_m_s**2
        return self.chance * self.speed_m_s, float(np.sqrt(variance))


class _Trial(NamedTuple):
    """The delay as it is seen, and the DMC, with their log-likelihood."""

    delay_s: float
    dmc: MovingDmc
    likelihood: float = -np.inf


def movement_of(tones: TimedTones) -> Movement | None:
    """None if no path, moving or not, stands out from the noise; or if the tones are a sweep, which shows no rate."""
    if tones.is_sweep:
        return None
    model = MovingModel(tones)
    starts, still_s, height = _peaks(tones)
    fit = _climbed(model, max((_placed(model, start) for start in starts), key=lambda each: each.likelihood))
    if fit.likelihood < SIGNAL:
        return None
    model.with_excess(_excess_noise(model, fit))  # waiting for other links would keep all their matrices
    fit = fit._replace(likelihood=-np.inf) if model.excess.any() else fit
    for stride in 0.4 ** np.arange(1, 6):  # a clean link goes on gaining as its rate is pinned down
        fit, before = _climbed(model, _placed(model, fit), stride), fit
        if before.likelihood > fit.likelihood - HOPELESS:
            break

    seen, rate = _posteriors(model, fit)
    resting = _placed(model, _Trial(still_s, fit.dmc._replace(speed_m_s=None, whole=0)))
    for reach in (6 * SIGNAL, 2 * SIGNAL):  # no climb makes up more than these
        if resting.likelihood > fit.likelihood - reach:
            resting = _placed(model, _climbed(model, resting))
    # Motion pays for its rate and, at 2 nats, for its whole speed.
    lead = TEMPERS.motion * (fit.likelihood - resting.likelihood) + rate.evidence - 2
    speed_m_s = float(rate.mass @ rate.delay_s)
    own_m_s = float(np.sqrt(rate.mass @ (rate.delay_s - speed_m_s) ** 2))
    # Echoes off floor and ceiling have nearly the direct path's rate, and pull it by a tenth of what is resolved.
    std_m_s = float(np.hypot(own_m_s, 0.1 * np.hypot(tones.rate_step_m_s, speed_m_s)))
    rate = Posterior.of(speed_m_s + (rate.delay_s - speed_m_s) * std_m_s / own_m_s, np.log(rate.density))
    direct = _heights(tones, np.array([seen.mode_s]), np.array([speed_m_s])).item()
    posterior = _true_delay(tones, seen, rate)._replace(evidence=lead, share=min(direct / height, 1))
    return Movement(posterior, speed_m_s, std_m_s, decibels(tones.passes / MOVING_NOISES[fit.dmc.noise]))


def widened_s(std_s: float, tones: TimedTones, motion: Movement | None) -> float:
    """The link's error bar, with what its posterior does not hold.

    A rate that goes unnoticed moves the delay, and far if the tones come in order. And where there are echoes, one
    from the direct path's own direction shares its rate, and can move it by a few hundredths of a resolution cell.
    """
    unnoticed_m_s = motion.speed_std_m_s * np.sqrt(1 - motion.chance) if motion else PACE_M_S
    unnoticed_s, shared_s = unnoticed_m_s * tones.lag_s_per_m_s / tones.passes, 0.04 / tones.grid.bandwidth_hz
    return float(np.sqrt(std_s**2 + unnoticed_s**2 + min(shared_s, std_s) ** 2))


def _heights(tones: TimedTones, delay_s: Array, speeds_m_s: Array) -> Array:
    """The matched filter's power, as (rates, delays). Bursts and snapshots add in power."""
    delays, rows = tones.without(delay_s, 0.0).T, tones.without(0.0, speeds_m_s)[:, None] * tones.data * tones.weight
    rows, height = rows.astype(np.complex64), np.zeros((len(speeds_m_s), len(delay_s)))
    for own in (tones.burst == burst for burst in range(tones.burst.max() + 1)):
        matched = rows[..., own].reshape(-1, own.sum()) @ delays[own]
        height += power(matched).reshape(len(rows), -1, len(delay_s)).sum(1) / own.mean()
    return height


def _peaks(tones: TimedTones) -> tuple[list[_Trial], float, float]:
    """The matched filter's strongest peaks over delay and rate; its strongest delay at rest; and its height."""
    grid, half = tones.grid, int(min(WHOLE_M_S[-1] / 2 / tones.rate_step_m_s, 64))
    speeds_m_s = tones.rate_step_m_s * np.arange(-half, half + 1)
    span_s = min(grid.period_s, 150 / grid.bandwidth_hz) if tones.centre_s else grid.period_s
    count = int(np.clip(2.5 * span_s * np.ptp(tones.offset_hz), 32, 4096))
    delay_s = span_s * (np.arange(count) / count - (0.5 if tones.centre_s else NEGATIVE_SHARE))
    height = _heights(tones, delay_s, speeds_m_s)

    padded = np.pad(height, 1)
    peak = (height >= padded[:-2, 1:-1]) & (height > padded[2:, 1:-1]) & (height > height.max() / 5)
    places = np.flatnonzero(peak & (height >= padded[1:-1, :-2]) & (height > padded[1:-1, 2:]))
    places = places[np.argsort(height.ravel()[places])[-4:]]
    starts = []
    for at, speed_m_s in zip(places, speeds_m_s[places // count], strict=True):
        whole = int(np.searchsorted(WHOLE_M_S[:-1], np.hypot(speed_m_s, 1.5 * PACE_M_S)))
        starts.append(
            _Trial(delay_s[at % count], MovingDmc(speed_m_s, whole, USUAL_DECAY, echoes=5, noise=2, cluster=1))
        )
    return starts, delay_s[height[half].argmax()], float(height.max())


def _around(tones: TimedTones, delay_s: float, before: float, after: float) -> Array:
    """Delays from so many resolution cells before one to so many after it."""
    cell_s = 1 / tones.grid.bandwidth_hz
    count = int(5 * (before + after) * cell_s * np.ptp(tones.offset_hz)) + 2
    return delay_s + cell_s * np.linspace(-before, after, min(count, 400))


def _best(model: MovingModel, dmc: MovingDmc, delay_s: Array, turns: Array) -> _Trial:
    likelihood = model.likelihood(dmc, turns) + _rate_prior(dmc.speed_m_s or 0.0)
    at = int(likelihood.argmax())
    if not 0 < at < len(delay_s) - 1:
        return _Trial(delay_s[at], dmc, likelihood[at])
    # The top of a parabola through the best three, since a clean link's peak is sharper than any grid.
    (early_s, middle_s, late_s), (low, top, high) = (each[at - 1 : at + 2].tolist() for each in (delay_s, likelihood))
    before, after = early_s - middle_s, late_s - middle_s
    rise, fall = (low - top) / before, (high - top) / after
    bend = min((fall - rise) / (after - before), -1e-9)
    top_s = (bend * before - rise) / (2 * bend)
    return _Trial(middle_s + top_s, dmc, top - bend * top_s**2)


def _rate_prior(speed_m_s: Any) -> Any:
    """The log of its density, less that at zero."""
    return -np.log1p((speed_m_s / PACE_M_S) ** 2)


def _placed(model: MovingModel, fit: _Trial) -> _Trial:
    """The fit at its best delay, which may lie well ahead of a peak."""
    delay_s = _around(model.tones, fit.delay_s, 5, 1)
    return max(fit, _best(model, fit.dmc, delay_s, model.tones.without(delay_s, 0.0)), key=lambda each: each.likelihood)


def _climbed(model: MovingModel, fit: _Trial, stride: float = 1.0) -> _Trial:
    """Each of the DMC's choices in turn moves for as long as it gains, with the delay following."""
    tones = model.tones
    delay_s = fit.delay_s + np.array([-0.5, -0.3, -0.15, -0.05, 0, 0.05, 0.15, 0.3, 0.5]) / np.ptp(tones.offset_hz)
    turns = tones.without(delay_s, 0.0)
    fit = _best(model, fit.dmc, delay_s, turns)
    steps: dict[str, float] = dict.fromkeys(LADDERS, 1) | {"speed_m_s": stride * tones.rate_step_m_s / 2}
    if fit.dmc.speed_m_s is None:
        del steps["whole"], steps["speed_m_s"]
    else:  # the whole speed is at least the rate, so the rungs below that are all alike
        least = int(np.searchsorted(WHOLE_M_S, abs(fit.dmc.speed_m_s), "right")) - 1
        fit = fit._replace(dmc=fit.dmc._replace(whole=max(fit.dmc.whole, least)))

    def moved(fit: _Trial, name: str, step: float) -> _Trial:
        while name not in LADDERS or 0 <= getattr(fit.dmc, name) + step < len(LADDERS[name]):
            trial = _best(model, fit.dmc._replace(**{name: getattr(fit.dmc, name) + step}), delay_s, turns)
            if not trial.likelihood > fit.likelihood:
                break
            fit = trial
        return fit

    for name, step in steps.items():
        upwards = moved(fit, name, step)
        fit = moved(fit, name, -step) if upwards is fit else upwards
    return fit


def _excess_noise(model: MovingModel, fit: _Trial) -> Array:
    """Motion scrambles a tone's neighbours, so here the model of motion predicts each tone from the others."""
    data = model.tones.data * model.tones.without(fit.delay_s, fit.dmc.speed_m_s or 0.0)

    def predicted(_: object, noise: Array) -> Prediction[None]:
        precision = model.precision(fit.dmc, noise * model.growth)
        return Prediction(data @ precision.T, precision.diagonal().real, noise, None)

    first = predicted(None, np.full(data.shape[1], fit.dmc.usual_noise))
    scale = (data.shape[1] / np.vecdot(data, first.solved).real[:, None]) ** 0.5
    data = data * scale
    last, _ = learned_noise(first._replace(solved=first.solved * scale), predicted, model.growth, None)
    return last.excess * model.growth


def _posteriors(model: MovingModel, fit: _Trial) -> tuple[Posterior, Posterior]:
    """Those of the delay as it is seen, and of the rate. The rate's evidence counts from the fit's likelihood."""
    tones, dmc = model.tones, fit.dmc
    fine_s = fit.delay_s + np.sinh(np.linspace(-3, 3, 15)) / (20 * np.ptp(tones.offset_hz))
    delay_s = np.unique(np.append(_around(tones, fit.delay_s, 1.6, 1.2), fine_s))
    turns = tones.without(delay_s, 0.0)
    rates_m_s = dmc.speed_m_s + tones.rate_step_m_s * np.array([-1.3, -0.55, -0.2, 0, 0.2, 0.55, 1.3])
    table = TEMPERS.motion * np.array([model.likelihood(dmc._replace(speed_m_s=each), turns) for each in rates_m_s])
    clusters = TEMPERS.motion * np.array(
        [model.likelihood(dmc._replace(cluster=each), turns) for each in range(len(FIRST_CLUSTERS))]
    )
    table += TEMPERS.motion * _rate_prior(rates_m_s)[:, None] - TEMPERS.motion * fit.likelihood

    over_rates = np.logaddexp.reduce(table + np.log(cells(rates_m_s))[:, None])
    seen = Posterior.of(delay_s, over_rates + np.logaddexp.reduce(clusters) - clusters[dmc.cluster])
    # Between the rates that were tried, the root of the fall from the top is nearly a straight line.
    top = table.max(1) - TEMPERS.motion * _rate_prior(rates_m_s)
    fall = np.sqrt(top.max() - top) * np.sign(np.arange(len(top)) - top.argmax())
    speeds_m_s = dmc.speed_m_s + 1.3 * tones.rate_step_m_s * np.sinh(np.linspace(-4, 4, 61)) / np.sinh(4)
    likelihood = top.max() - np.interp(speeds_m_s, rates_m_s, fall) ** 2 + _rate_prior(speeds_m_s)
    return seen, Posterior.of(speeds_m_s, likelihood - np.log(np.pi * PACE_M_S))


def _true_delay(tones: TimedTones, seen: Posterior, rate: Posterior) -> Posterior:
    """The delay at the link's time. Where tones come in rising order, a rate looks like a delay and this is wide."""
    rates_m_s = np.interp((np.arange(101) + 0.5) / 101, np.cumsum(rate.mass) - rate.mass / 2, rate.delay_s)
    shift_s = tones.centre_s - tones.lag_s_per_m_s * rates_m_s
    delay_s = np.unique(np.concatenate([seen.delay_s + shift_s[50], seen.mode_s + shift_s[::2]]))
    # Shifted copies of the cumulative distribution add up smoothly, however narrow the density is.
    edges_s = np.concatenate([delay_s[:1], (delay_s[1:] + delay_s[:-1]) / 2, delay_s[-1:]])
    below = np.interp(edges_s - shift_s[:, None], seen.delay_s, np.cumsum(seen.mass) - seen.mass / 2).mean(0)
    return Posterior.of(delay_s, np.log(np.diff(below).clip(1e-30) / cells(delay_s).clip(1e-18)))
