"""A spectrogram on the pitch curve's own axes, for looking at."""

import math

import torch
from torch import Tensor

from ava_torch.core.units import midi_to_hz

_PERIODS = 36  # In a window, at the middle pitch: a line is then about a semitone wide.
_WINDOW_RANGE_S = (0.02, 0.08)
_PADDING = 4


def pitch_spectrogram(
    waveform: Tensor, sample_rate: int, times_s: Tensor, pitch_midi: Tensor
) -> Tensor:
    """The level ``(pitches, times)`` in dB, where 0 is a sinusoid at full scale.

    Only the windows at ``times_s`` are read, so the cost does not grow with the time they span.
    """
    window_s = (_PERIODS / midi_to_hz(pitch_midi.mean())).clamp(*_WINDOW_RANGE_S)
    half = round(float(window_s) * sample_rate / 2)
    window = torch.hann_window(2 * half, dtype=waveform.dtype, device=waveform.device)
    centres = (times_s * sample_rate).round().long().to(waveform.device)
    places = centres[:, None] + torch.arange(-half, half, device=waveform.device)
    inside = places.clamp(0, len(waveform) - 1)
    size = 2 ** math.floor(math.log2(_PADDING * len(window)))
    spectra = torch.fft.rfft(waveform[inside] * (places == inside) * window, size)

    bins = midi_to_hz(pitch_midi.to(waveform)) * size / sample_rate
    below = bins.long().clamp(max=size // 2 - 1)
    amplitude = spectra[:, below].abs().lerp(spectra[:, below + 1].abs(), bins.frac())
    amplitude = amplitude * (bins < size // 2) * 2 / window.sum()
    return 20 * amplitude.T.clamp(min=1e-7).log10()
