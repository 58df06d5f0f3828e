"""Subspace methods: multiresolution, ESPRIT and MUSIC."""

import numpy as np

from mbrange.estimation.methods.mbwde.algorithm import model_order, with_powers
from mbrange.estimation.methods.mbwde.shift_invariance import esprit, multiresolution, widest_group
from mbrange.estimation.methods.mbwde.subspace import band_span, left_singular, reduce_noise
from mbrange.estimation.result import Paths, Settings
from mbrange.estimation.signal.channel import Channel
from mbrange.estimation.signal.hankel import Hankel, block_hankel
from mbrange.estimation.signal.peaks import delay_grid, spectrum_peaks
from mbrange.model.link import Array
from mbrange.model.tones import Tones, power


def mr(channel: Channel, settings: Settings) -> Paths:
    hankel, order = _hankel_and_order(channel, settings.hankel_rows, settings.paths)
    return with_powers(channel, multiresolution(channel, hankel, order))


def single_band_esprit(channel: Channel, settings: Settings) -> Paths:
    hankel, order = _hankel_and_order(channel, settings.hankel_rows or _square_rows(channel), settings.paths)
    return _band_powers(channel, esprit(channel, hankel, order))


def music(channel: Channel, settings: Settings) -> Paths:
    """Over the tones of one band. Other bands only add snapshots."""
    hankel, order = _hankel_and_order(channel, settings.hankel_rows or _square_rows(channel), settings.paths)
    group, every = widest_group(hankel), hankel.layout.rows
    rows = every.band == hankel.layout.blocks[group[0]].band
    tones = Tones(every.offset_hz[rows], every.weight[rows], every.band[rows])
    span = band_span(hankel, group, min(order, len(tones) - 1))
    return _band_powers(channel, _music_peaks(channel, tones, span))


def mi_music(channel: Channel, settings: Settings) -> Paths:
    """Multiple-invariance MUSIC: over the stacked bands."""
    hankel, order = _hankel_and_order(channel, settings.hankel_rows, settings.paths)
    span = left_singular(reduce_noise(hankel, order), order, hankel.layout.symmetric)[0]
    return with_powers(channel, _music_peaks(channel, hankel.layout.rows, span))


def _hankel_and_order(channel: Channel, rows: int | None, paths: int | None) -> tuple[Hankel, int]:
    return block_hankel(channel, rows), model_order(channel, rows, paths)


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
