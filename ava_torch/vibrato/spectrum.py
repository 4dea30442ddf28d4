"""Finding the peak of a modulation spectrum."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

RATE_RANGE_HZ = (2.0, 14.0)
"""The rates that a vibrato may be measured to have."""


class Peak(NamedTuple):
    """The highest local maximum of each row: its bin ``(..., 1)``, and the rest ``(...)``."""

    position: Tensor
    frequency_hz: Tensor
    found: Tensor


def fft_size(at_least: float) -> int:
    """The next power of two."""
    return 2 ** math.ceil(math.log2(max(at_least, 8)))


def parabola_vertex(before: Tensor, at: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
    """The offset from the middle point, and the height, of the top of a parabola through three."""
    curvature = (before - 2 * at + after).clamp(max=-1e-20)
    offset = ((before - after) / (2 * curvature)).clamp(-0.5, 0.5)
    return offset, at - offset * (before - after) / 4


def spectral_peak(spectrum: Tensor, bin_hz: float, range_hz: tuple[float, float]) -> Peak:
    """The highest peak in the range, placed between bins by a parabola."""
    spectrum = spectrum[..., : max(3, int(range_hz[1] / bin_hz) + 2)]
    before, at, after = spectrum[..., :-2], spectrum[..., 1:-1], spectrum[..., 2:]
    frequency_hz = bin_hz * torch.arange(1, at.shape[-1] + 1, device=spectrum.device)
    is_peak = (at > before) & (at >= after) & (at > 0) & (frequency_hz >= range_hz[0])
    best = at.where(is_peak, -1).argmax(-1, keepdim=True)
    offset, _ = parabola_vertex(*(x.gather(-1, best) for x in (before, at, after)))
    return Peak(best + 1, bin_hz * (best + 1 + offset)[..., 0], is_peak.any(-1))
