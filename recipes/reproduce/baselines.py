"""The three vibrato detectors that the papers compare the FDM with (thesis 2.3.2).

Each takes a curve and returns one value for each window. docs/reproductions.md lists the details
that the thesis leaves open.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ava_torch.core.curve import PitchCurve
from ava_torch.vibrato.detect import STEP_S

Array = NDArray[np.float64]

_BAND_HZ = (2.0, 20.0)
_PADDED_SIZE = 256
_TREND_S = 0.25


def step_of(curve: PitchCurve) -> int:
    return round(STEP_S / curve.hop_s)


def herrera_bonada(curve: PitchCurve, window_s: float) -> Array:
    """The rate: the highest peak of the STFT, placed by a parabola through its log magnitudes."""
    windows = _windows(curve.midi.double().numpy(), curve, window_s)
    level = np.log(_padded_spectrum(windows) + 1e-12)
    peak = level[:, 1:-1].argmax(-1) + 1
    before, at, after = (level[np.arange(len(level)), peak + by] for by in (-1, 0, 1))
    offset = ((before - after) / np.minimum(2 * (before - 2 * at + after), -1e-12)).clip(-0.5, 0.5)
    return (peak + offset) / (_PADDED_SIZE * curve.hop_s)


def ventura_sousa_ferreira(curve: PitchCurve, window_s: float) -> Array:
    """The rate: the mean of the two-bin estimates under a rectangular and a sine window."""
    windows = _windows(curve.midi.double().numpy(), curve, window_s)
    size = windows.shape[-1]
    sine = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    peak, side, ratio = _two_bins(np.abs(np.fft.rfft(windows)))
    by_rectangle = peak + side * ratio / (1 + ratio)
    peak, side, ratio = _two_bins(np.abs(np.fft.rfft(windows * sine)))
    by_sine = peak + side * (3 * ratio - 1) / (2 * (1 + ratio))
    return (by_rectangle + by_sine) / 2 / (size * curve.hop_s)


def coler_roebel(curve: PitchCurve, window_s: float) -> Array:
    """The log correlation, at lag 0, of the modulation spectra of pitch and amplitude."""
    if curve.energy is None:
        raise ValueError("von Coler and Röbel's method needs the amplitude")
    span = round(_TREND_S / curve.hop_s)
    pitch_midi, amplitude = curve.midi.double().numpy(), curve.energy.double().numpy()
    frequency = np.gradient(pitch_midi - uniform_filter1d(pitch_midi, span))
    loudness = amplitude / (uniform_filter1d(amplitude, span) + 1e-9) - 1
    first, second = (_padded_spectrum(_windows(x, curve, window_s)) for x in (frequency, loudness))
    rates_hz = np.fft.rfftfreq(_PADDED_SIZE, curve.hop_s)
    in_band = (rates_hz >= _BAND_HZ[0]) & (rates_hz <= _BAND_HZ[1])
    return np.log10((first * second)[:, in_band].sum(-1) + 1e-12)


def _windows(track: Array, curve: PitchCurve, window_s: float) -> Array:
    """Centred on the same frames as the FDM's, each without its mean."""
    reach = int(window_s / curve.hop_s / 2)
    windows = sliding_window_view(np.pad(track, reach, "edge"), 2 * reach + 1)[:: step_of(curve)]
    return windows - windows.mean(-1, keepdims=True)


def _padded_spectrum(windows: Array) -> Array:
    return np.abs(np.fft.rfft(windows * np.hamming(windows.shape[-1]), _PADDED_SIZE))


def _two_bins(magnitude: Array) -> tuple[Array, Array, Array]:
    """The highest bin, the side of its higher neighbour, and the ratio of the two."""
    rows, peak = np.arange(len(magnitude)), magnitude[:, 1:-1].argmax(-1) + 1
    side = np.where(magnitude[rows, peak + 1] > magnitude[rows, peak - 1], 1, -1)
    return peak, side, magnitude[rows, peak + side] / (magnitude[rows, peak] + 1e-12)
