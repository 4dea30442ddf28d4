"""Spectra whose bins are 10.8 Hz apart and whose frames are 23 ms apart, at any sample rate.

The lowest `BINS` of them are therefore the spectrum of the same sound at about `RATE_HZ`, which is
all that the network sees. No resampler is needed.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

RATE_HZ = 11025
HOP = 256
BINS = 2 * HOP
OVERLAP = 4


def hop_at(sample_rate: float) -> int:
    """About as long as `HOP`, and with only small prime factors, which the FFT is quick at."""
    from scipy.fft import next_fast_len

    return int(next_fast_len(round(sample_rate * HOP / RATE_HZ)))


def to_spectra(samples: Tensor, hop: int = HOP) -> Tensor:
    """From ``(rows, frames * hop)`` to ``(rows, frames, bins)``. Frame 0 is centred on sample 0."""
    size = OVERLAP * hop
    frames = pad(samples, (size // 2, size // 2 - hop)).unfold(-1, size, hop)
    return torch.fft.rfft(frames * _window(size, samples), norm="forward")


def to_samples(spectra: Tensor, hop: int = HOP) -> Tensor:
    """The inverse of `to_spectra`, except in the first and the last two frames.

    Bins that are missing at the top count as silent.
    """
    size, count = OVERLAP * hop, spectra.shape[1]
    frames = torch.fft.irfft(spectra, size, norm="forward")
    quarters = (frames * _window(size, frames)).unflatten(-1, (OVERLAP, hop)).unbind(-2)
    placed = [pad(quarter, (0, 0, i, OVERLAP - i)) for i, quarter in enumerate(quarters)]
    return sum(placed[1:], placed[0])[:, OVERLAP // 2 :][:, :count].flatten(1)


def low_band(spectra: Tensor) -> Tensor:
    """Exactly `BINS` bins, even of a recording whose sample rate is too low to fill them."""
    return pad(spectra, (0, BINS - spectra.shape[-1]))


def power_of(spectra: Tensor) -> Tensor:
    return spectra.real.square() + spectra.imag.square()


def _window(size: int, like: Tensor) -> Tensor:
    """A Hann window, scaled so that the squares of overlapping ones add up to 1."""
    return torch.hann_window(size, dtype=like.dtype, device=like.device) / (3 * OVERLAP / 8) ** 0.5
