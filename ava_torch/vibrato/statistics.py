"""Smith and Bocko's (2018) width, rate and stability of any modulated track."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import length_mask
from ava_torch.ops.precision import full_precision
from ava_torch.vibrato.spectrum import RATE_RANGE_HZ, fft_size, spectral_peak

_MAX_ORDER = 5
# A polynomial of higher order than this per second would follow the vibrato itself.
_ORDERS_PER_S = 3.0


class ModulationStatistics(NamedTuple):
    """The statistics of each track, ``(...)``.

    Attributes:
        mean, deviation: The track's mean, and its standard deviation about its trend.
        rate_hz: The peak of the power spectrum; 0 if it has none in the range.
        stability_s: One over that peak's full width at half maximum; 0 if there is no peak.

    Examples:
        >>> f0_hz = 440 + 5 * torch.sin(2 * torch.pi * 6 * torch.arange(200) / 100)
        >>> statistics = modulation_statistics(f0_hz, hop_s=0.01)
        >>> f"{statistics.rate_hz:.0f} Hz around {statistics.mean:.0f} Hz"
        '6 Hz around 440 Hz'
    """

    mean: Tensor
    deviation: Tensor
    rate_hz: Tensor
    stability_s: Tensor

    @property
    def relative_width(self) -> Tensor:
        """The deviation as a share of the mean, for amplitude and centroid tracks."""
        return self.deviation / self.mean.abs().clamp(min=torch.finfo(self.mean.dtype).tiny)

    @property
    def width_cents(self) -> Tensor:
        """From one deviation below the mean to one above (eq. 5), for a track in hertz."""
        return 2400 / math.log(2) * self.relative_width.clamp(max=0.999).atanh()


@full_precision
def modulation_statistics(
    track: Tensor,
    hop_s: float,
    *,
    lengths: Tensor | None = None,
    max_lag_s: float = 1.0,
    rate_range_hz: tuple[float, float] = RATE_RANGE_HZ,
) -> ModulationStatistics:
    """Describe the steady part of notes by their pitch in hertz, amplitude or spectral centroid.

    Args:
        track: ``(..., frames)``.
        hop_s: Time between frames.
        lengths: ``(...)``, the frames of each track that are not padding.
        max_lag_s: Where the unbiased autocorrelation is cut, if the track is at least a third
            longer. A perfectly steady vibrato has a stability of 1.66 times the lag, so to compare
            notes of different lengths, choose one that the shortest of them reaches.
        rate_range_hz: Where to look for the rate. Amplitude and centroid often vary most at a
            multiple of it, so narrow this around the pitch's rate.

    Returns:
        The mean, deviation, rate and stability, each ``(...)``.

    Examples:
        >>> f0_hz = 440 + 5 * torch.sin(2 * torch.pi * 6 * torch.arange(300) / 100)
        >>> round(float(modulation_statistics(f0_hz, hop_s=0.01).rate_hz), 1)
        6.0
    """
    frames = track.shape[-1]
    if frames == 0:
        raise ValueError("the track has no frames")
    if lengths is None:
        lengths = torch.full(track.shape[:-1], frames, device=track.device)
    mask = length_mask(lengths, frames)
    count = lengths[..., None].clamp(min=1).to(track.dtype)
    mean = track.where(mask, 0).sum(-1, keepdim=True) / count
    residual = _remove_trend((track - mean).where(mask, 0), mask, count, hop_s)

    size = fft_size(2 * frames)
    power = torch.view_as_real(torch.fft.rfft(residual, size)).square().sum(-1)
    lags = torch.arange(min(frames, round(max_lag_s / hop_s) + 1), device=track.device)
    unbiased = torch.fft.irfft(power, size)[..., : len(lags)] / (count - lags).clamp(min=1)
    # The last lags rest on so few products that they are noise.
    unbiased = unbiased * (lags <= 0.75 * count)

    # The autocorrelation is even, so its transform follows from the positive lags alone.
    size = fft_size(8 * max_lag_s / hop_s)
    bin_hz = 1 / (size * hop_s)
    density = 2 * torch.fft.rfft(unbiased, size).real - unbiased[..., :1]
    density = density[..., : int(2 * rate_range_hz[1] / bin_hz) + 3]
    peak = spectral_peak(density, bin_hz, rate_range_hz)
    width_hz = bin_hz * _width_at_half_height(density, peak.position)
    return ModulationStatistics(
        mean=mean[..., 0],
        deviation=(unbiased[..., 0].clamp(min=torch.finfo(track.dtype).tiny)).sqrt(),
        rate_hz=peak.frequency_hz * peak.found,
        stability_s=peak.found / width_hz.clamp(min=bin_hz),
    )


def _remove_trend(track: Tensor, mask: Tensor, count: Tensor, hop_s: float) -> Tensor:
    """Subtract the best polynomial: of the paper's fifth order, or lower on a short track."""
    order = (_ORDERS_PER_S * hop_s * count).clamp(min=1)
    time = (2 * torch.arange(track.shape[-1], device=track.device) + 1 - count) / count
    # Gram's polynomials are orthogonal over equally spaced points, so no linear system is needed.
    previous, current = torch.zeros_like(track), mask.to(track.dtype)
    for degree in range(_MAX_ORDER):
        step = degree**2 * (1 - (degree / count) ** 2) / (4 * degree**2 - 1)
        previous, current = current, time * current - step * previous
        norm = current.square().sum(-1, keepdim=True).clamp(min=1e-6)
        weight = (track * current).sum(-1, keepdim=True) / norm
        track = track - current * (weight * (degree + 1 <= order))
    return track


def _width_at_half_height(density: Tensor, peak: Tensor) -> Tensor:
    """The width in bins of the peak at ``peak`` ``(..., 1)``."""
    last = density.shape[-1] - 1
    bins = torch.arange(last + 1, device=density.device)
    excess = density - density.gather(-1, peak) / 2

    def crossing(outside: Tensor, inward: int) -> Tensor:
        low = excess.gather(-1, outside)
        high = excess.gather(-1, (outside + inward).clamp(0, last))
        return outside + inward * (low / (low - high).clamp(max=-1e-20)).clamp(0, 1)

    left = bins.where((excess < 0) & (bins < peak), 0).amax(-1, keepdim=True)
    right = bins.where((excess < 0) & (bins > peak), last).amin(-1, keepdim=True)
    return (crossing(right, -1) - crossing(left, 1))[..., 0]
