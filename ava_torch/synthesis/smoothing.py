"""Gaussian smoothing that passes over the frames it is told not to trust."""

import math

import torch
from torch import Tensor


def smooth(values: Tensor, sigma_frames: float, weight: Tensor | None = None) -> Tensor:
    """The weighted local mean of ``(frames,)``; it falls to 0 far from any weight."""
    weight = torch.ones_like(values) if weight is None else weight.to(values.dtype)
    reach = math.ceil(3 * sigma_frames)
    offsets = torch.arange(-reach, reach + 1, device=values.device, dtype=values.dtype)
    kernel = torch.softmax(-0.5 * (offsets / sigma_frames) ** 2, 0)
    size = 1 << (len(values) + 2 * reach).bit_length()
    spectra = torch.fft.rfft(torch.stack((values * weight, weight)), size)
    sums = torch.fft.irfft(spectra * torch.fft.rfft(kernel, size), size)
    total, mass = sums[:, reach : reach + len(values)]
    return total / mass.clamp(min=1e-3)
