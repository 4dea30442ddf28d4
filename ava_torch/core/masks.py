"""Frame masks: padding, gaps and runs. Time is the last axis."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad


class Runs(NamedTuple):
    """Stretches of frames ``start <= i < stop``, in order."""

    start: Tensor
    stop: Tensor


def length_mask(lengths: Tensor, frames: int) -> Tensor:
    """True on the first ``lengths`` of ``frames`` steps: ``(...)`` to ``(..., frames)``."""
    return torch.arange(frames, device=lengths.device) < lengths.unsqueeze(-1)


def hold_over_gaps(values: Tensor, valid: Tensor) -> Tensor:
    """Fill each gap with the last valid value before it, and a leading gap with the first."""
    if values.shape[-1] == 0:
        return values
    index = torch.arange(values.shape[-1], device=values.device)
    first = valid.to(torch.uint8).argmax(-1, keepdim=True)
    return values.gather(-1, torch.where(valid, index, first).cummax(-1).values)


def runs_of(mask: Tensor) -> Runs:
    """The stretches where a one-dimensional mask is true. Synchronises with the device."""
    edges = pad(mask.to(torch.int8), (1, 1)).diff().nonzero().squeeze(-1)
    return Runs(edges[0::2], edges[1::2])
