"""Rate and extent from peaks and troughs (thesis eq. 3.1 and 3.2)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.segments import masked_median, shifted
from ava_torch.vibrato.spectrum import parabola_vertex

# Rounding makes smaller wiggles than this on a flat curve.
_MIN_EXTENT_ST = 1e-3


class HalfCycles(NamedTuple):
    """Means over each row's half cycles, and how many there are; all ``(rows,)``."""

    rate_hz: Tensor
    extent_st: Tensor
    number: Tensor


def measure_half_cycles(pitch_st: Tensor, phase: Tensor, mask: Tensor, hop_s: float) -> HalfCycles:
    """Find one peak or trough in each half turn of ``phase``, so that jitter adds none.

    Args:
        pitch_st: ``(rows, frames)``, smoothed.
        phase: The vibrato's phase in radians, 0 at a peak and ±π at a trough.
    """
    rising = phase.abs() < torch.pi / 2
    half_turn = (rising != shifted(rising, -1)).cumsum(-1)
    slots = int(half_turn.where(mask, 0).max()) + 2
    half_turn = half_turn.where(mask, slots - 1)
    sign = 2 * rising.to(pitch_st.dtype) - 1
    before, at, after = (sign * shifted(pitch_st, by) for by in (-1, 0, 1))
    turning = (at >= before) & (at > after) & shifted(mask, -1) & shifted(mask, 1)

    height = at.where(turning, -torch.inf)
    top = height.new_full((len(height), slots), -torch.inf)
    top = top.scatter_reduce(-1, half_turn, height, "amax")
    frames = torch.arange(height.shape[-1], dtype=height.dtype, device=height.device)
    winners = frames * (height == top.gather(-1, half_turn))
    frame = winners.new_zeros(top.shape).scatter_reduce(-1, half_turn, winners, "amax").long()
    offset, height = parabola_vertex(*(x.gather(-1, frame) for x in (before, at, after)))

    # Troughs were negated above, so the sum of two neighbours is the distance between them.
    extent_st = (height[:, 1:] + height[:, :-1]) / 2
    duration_s = hop_s * (frame.diff() + offset.diff())
    valid = top[:, 1:].isfinite() & top[:, :-1].isfinite() & (extent_st > _MIN_EXTENT_ST)
    # A change of note, or a wiggle where the vibrato has died away, is no half cycle.
    stretch = duration_s / masked_median(duration_s, valid)[:, None]
    growth = extent_st / masked_median(extent_st, valid)[:, None]
    valid = valid & (stretch > 0.5) & (stretch < 2) & (growth > 0.2) & (growth < 4)
    # The ends of a region are loosely placed, so the half cycles there must be more typical.
    typical = valid & (stretch > 0.7) & (stretch < 1.4) & (growth > 0.45)
    so_far, total = typical.cumsum(-1), typical.sum(-1, keepdim=True)
    valid = typical | (valid & (((so_far > 0) & (so_far < total)) | (total == 0)))

    number = valid.sum(-1)
    return HalfCycles(
        rate_hz=(0.5 / duration_s).where(valid, 0).sum(-1) / number.clamp(min=1),
        extent_st=extent_st.where(valid, 0).sum(-1) / number.clamp(min=1),
        number=number,
    )
