"""Amplitude and spectral centroid, which carry much of the vibrato of wind instruments."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.units import HOP_S
from ava_torch.ops.precision import full_precision


class TimbreTracks(NamedTuple):
    """RMS amplitude and spectral centroid, ``(..., frames)``; frame ``i`` is at ``i * hop_s``.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 1000 * torch.arange(8000) / 8000)
        >>> f"{timbre_tracks(tone, 8000).amplitude.median():.2f}"
        '0.71'
    """

    amplitude: Tensor
    centroid_hz: Tensor
    hop_s: float


@full_precision
def timbre_tracks(waveform: Tensor, sample_rate: float, *, window_s: float = 0.046) -> TimbreTracks:
    """Follow the amplitude and the spectral centroid of notes, for `modulation_statistics`.

    Args:
        waveform: ``(..., samples)``.
        sample_rate: In Hz.
        window_s: It should hold three periods of the pitch, or the tracks will ripple with it.

    Returns:
        Both tracks, ``(..., frames)``, and their hop.

    Examples:
        >>> tone = torch.sin(2 * torch.pi * 1000 * torch.arange(8000) / 16000)
        >>> round(float(timbre_tracks(tone, 16000).amplitude.median()), 2)
        0.71
    """
    hop, size = max(1, round(HOP_S * sample_rate)), max(2, round(window_s * sample_rate))
    window = torch.hann_window(size, dtype=waveform.dtype, device=waveform.device)
    padded = torch.nn.functional.pad(waveform, (size // 2, size - size // 2))
    frames = padded.unfold(-1, size, hop) * window
    magnitude = torch.fft.rfft(frames).abs()
    frequency_hz = torch.fft.rfftfreq(size, 1 / sample_rate).to(window)
    centroid_hz = magnitude @ frequency_hz / magnitude.sum(-1).clamp(min=1e-12)
    return TimbreTracks(frames.norm(dim=-1) / window.norm(), centroid_hz, hop / sample_rate)
