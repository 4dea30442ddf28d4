"""Weighted Gaussian smoothing, which ignores the frames that have no weight."""

import math

import torch
from torch import Tensor

_PIECE = 2**16  # The frames that are filtered at once. Hours in one piece would take gigabytes.


def smooth(values: Tensor, sigma_frames: float, weight: Tensor | None = None) -> Tensor:
    """The weighted local mean of ``(frames,)``; it falls to 0 far from any weight."""
    weight = torch.ones_like(values) if weight is None else weight.to(values.dtype)
    reach = math.ceil(3 * sigma_frames)
    offsets = torch.arange(-reach, reach + 1, device=values.device, dtype=values.dtype)
    kernel = torch.softmax(-0.5 * (offsets / sigma_frames) ** 2, 0)
    size = 1 << (min(len(values), _PIECE) + 2 * reach).bit_length()
    response, step = torch.fft.rfft(kernel, size), size - 2 * reach
    both = torch.nn.functional.pad(torch.stack((values * weight, weight)), (reach, reach))
    sums = values.new_empty(2, len(values))
    for start in range(0, len(values), step):
        piece = torch.fft.irfft(
            torch.fft.rfft(both[:, start : start + size], size) * response, size
        )
        sums[:, start : start + step] = piece[:, 2 * reach :][:, : len(values) - start]
    total, mass = sums
    return total / mass.clamp(min=1e-3)
