"""The methods that the paper compares itself with. Each gets the same projected, whitened channel."""

import numpy as np

from mbrange.estimation.channel import Channel
from mbrange.estimation.fit import fit_delays
from mbrange.estimation.hankel import block_hankel
from mbrange.estimation.mbwde import model_order, starting_delays, with_powers
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.shift_invariance import esprit, multiresolution, widest_group
from mbrange.estimation.spectrum import delay_grid, highest_sidelobe, spectrum_peaks
from mbrange.estimation.start import settle
from mbrange.estimation.subspace import band_span, left_singular, mirrored, reduce_noise
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power

# The inverse transform's first peak must reach this share of the highest (−6 dB), to clear the sidelobes.
PEAK_POWER = 0.25
# The ℓ1 weight, as a share of the value at which every path vanishes. It is also never below the noise.
L1_SHARE = 0.05
L1_ROUNDS = 400


def mr(channel: Channel, settings: Settings) -> Paths:
    hankel = block_hankel(channel, settings.hankel_rows)
    return with_powers(channel, multiresolution(channel, hankel, model_order(channel, hankel, settings)))


def single_band_esprit(channel: Channel, settings: Settings) -> Paths:
    hankel = block_hankel(channel, settings.hankel_rows or _square_rows(channel))
    return _band_powers(channel, esprit(channel, hankel, model_order(channel, hankel, settings)))


def music(channel: Channel, settings: Settings) -> Paths:
    """Over the tones of one band. Other bands only add snapshots."""
    hankel = block_hankel(channel, settings.hankel_rows or _square_rows(channel))
    group = widest_group(hankel)
    rows = hankel.rows.band == hankel.blocks[group[0]].band
    tones = Tones(hankel.rows.frequency_hz[rows], hankel.rows.weight[rows], hankel.rows.band[rows])
    span = band_span(hankel, group, min(model_order(channel, hankel, settings), len(tones) - 1))
    return _band_powers(channel, _music_peaks(channel, tones, span))


def mi_music(channel: Channel, settings: Settings) -> Paths:
    """Multiple-invariance MUSIC: over the stacked bands."""
    hankel = block_hankel(channel, settings.hankel_rows)
    order = model_order(channel, hankel, settings)
    matrix = reduce_noise(hankel, order)
    span = left_singular(mirrored(matrix) if hankel.symmetric else matrix, order)[0]
    return with_powers(channel, _music_peaks(channel, hankel.rows, span))


def dml(channel: Channel, settings: Settings) -> Paths:
    """Deterministic maximum likelihood, from MBWDE's start."""
    start_s = starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, fit_delays(channel.tones, channel.columns, start_s, settings.iterations).delay_s)


def sml(channel: Channel, settings: Settings) -> Paths:
    """Stochastic maximum likelihood for uncorrelated paths, from MBWDE's start."""
    start_s = starting_delays(channel, block_hankel(channel, settings.hankel_rows), settings)
    return with_powers(channel, settle(channel, with_powers(channel, start_s), settings.iterations).fit.delay_s)


def cs_l1(channel: Channel, settings: Settings) -> Paths:
    """Group lasso on a delay grid, by FISTA. A path is the centre of mass of a peak."""
    delay_s, atoms = delay_grid(channel.tones, channel.window.length_s)
    data = channel.columns
    matched = np.sqrt(power(atoms.conj().T @ data).sum(1))
    noise = np.sqrt(channel.noise * channel.tones.energy) * (np.sqrt(channel.snapshots) + 2)
    weight = min(max(L1_SHARE * matched.max(), noise), 0.9 * matched.max())
    active = matched > weight / 2
    basis = atoms[:, active]
    adjoint = basis.conj().T
    rate = 1 / np.linalg.eigvalsh(basis @ adjoint)[-1]
    solution = ahead = np.zeros((basis.shape[1], data.shape[1]), complex)
    for step in range(L1_ROUNDS):
        moved = ahead + rate * (adjoint @ (data - basis @ ahead))
        shrunk = moved * (1 - rate * weight / np.sqrt(power(moved).sum(1, keepdims=True)).clip(1e-300)).clip(0)
        solution, ahead = shrunk, shrunk + step / (step + 3) * (shrunk - solution)
    size = np.zeros(len(delay_s))
    size[active] = np.sqrt(power(solution).sum(1))
    peak = np.cumsum((np.diff(size, prepend=0) > 0) & (np.diff(size, prepend=[0, 0])[:-1] <= 0))
    mass = np.bincount(peak, size)
    held = mass > 0
    paths = Paths(np.bincount(peak, size * delay_s)[held] / mass[held], mass[held] ** 2 / channel.snapshots)
    return paths.strongest(settings.paths or len(channel.tones) // 2)


def ifft(channel: Channel, settings: Settings) -> Paths:
    """Peaks of the inverse transform over the measured tones, with no model at all."""

    def profile(delay_s: Array) -> Array:
        return power(channel.tones.steering(delay_s).conj().T @ channel.columns).sum(1)

    delay_s = spectrum_peaks(profile, delay_grid(channel.tones, channel.window.length_s)[0], 32)
    height = profile(delay_s) / (channel.snapshots * channel.tones.energy**2)
    keep = height >= max(PEAK_POWER, 1.2 * highest_sidelobe(channel.tones, channel.window.length_s)) * height.max()
    return Paths.ordered(delay_s[keep | (height == height.max())], height[keep | (height == height.max())])


def _square_rows(channel: Channel) -> int:
    """Within one band, rank has to come from the shifts, so these methods keep a third of the tones for them."""
    tones = np.sort(channel.grid.widths_hz)[len(channel.grid.bands) // 2] / channel.grid.spacing_hz
    return max(round(2 * tones / 3), 2)


def _music_peaks(channel: Channel, tones: Tones, span: Array) -> Array:
    def closeness(delay_s: Array) -> Array:
        steering = tones.steering(delay_s)
        return -power(steering - span @ (span.conj().T @ steering)).sum(0)

    return spectrum_peaks(closeness, delay_grid(channel.tones, channel.window.length_s)[0], span.shape[1])


def _band_powers(channel: Channel, delay_s: Array) -> Paths:
    """Powers band by band: delays from one band's aperture are too coarse to keep the bands in phase."""
    steering, total = channel.tones.steering(delay_s), np.zeros(len(delay_s))
    for band in range(len(channel.grid.bands)):
        rows = channel.tones.band == band
        gram = steering[rows].conj().T @ steering[rows]
        gram += 1e-3 * gram[0, 0] * np.eye(len(gram))
        total += power(np.linalg.solve(gram, steering[rows].conj().T @ channel.data[rows])).mean(1)
    return Paths.ordered(delay_s, total / len(channel.grid.bands))
