"""Rate and extent from peaks and troughs (thesis eq. 3.1 and 3.2)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.segments import masked_median, shifted
from ava_torch.vibrato.spectrum import parabola_vertex

# Rounding makes smaller wiggles than this on a flat curve.
_MIN_EXTENT_ST = 1e-3
# A half cycle counts for half if it is so far from the usual length, or so many times as wide.
_ODD_LOG_LENGTH, _ODD_GROWTH = 0.6, 3.0
_LEAST_WEIGHT = 0.02
_FEWEST_FOR_TREND = 5  # Between the peaks and troughs of three cycles.


class _Trust(NamedTuple):
    """How far inside its region a half cycle must lie to count in full, and how wide it must be.

    Its width is given against the median's.
    """

    cycles_from_edge: float
    growth: float


# A narrow half cycle is part of the vibrato's extent, but its peaks are hard to time.
_FOR_RATE, _FOR_EXTENT = _Trust(1.5, 1.5), _Trust(0.5, 0.45)


class HalfCycles(NamedTuple):
    """Means over each row's half cycles, and how many there are; all ``(rows,)``.

    Attributes:
        rate_trend_hz, extent_trend_st: ``(rows, 2)``, at the start and at the end of the row. They
            are NaN if it has too few half cycles.
    """

    rate_hz: Tensor
    extent_st: Tensor
    number: Tensor
    rate_trend_hz: Tensor
    extent_trend_st: Tensor


def measure_half_cycles(
    pitch_st: Tensor, phase: Tensor, mask: Tensor, rough_rate_hz: Tensor, hop_s: float
) -> HalfCycles:
    """Find one peak or trough in each half turn of ``phase``, so that jitter adds none.

    Args:
        pitch_st: ``(rows, frames)``, smoothed.
        phase: The vibrato's phase in radians, 0 at a peak and ±π at a trough.
        rough_rate_hz: ``(rows,)``, a first estimate of the rate.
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
    turn_s = hop_s * (frame + offset)
    valid = top[:, 1:].isfinite() & top[:, :-1].isfinite() & (extent_st > _MIN_EXTENT_ST)
    valid = valid & (turn_s.diff() > 0)
    end_s = hop_s * (mask.sum(-1, keepdim=True) - 1)
    from_edge_s = turn_s[:, :-1].minimum(end_s - turn_s[:, 1:])
    along = (turn_s[:, :-1] + turn_s[:, 1:]) / (2 * end_s)
    return _summary(
        0.5 / turn_s.diff(), extent_st, along, from_edge_s, valid, rough_rate_hz[:, None]
    )


def _summary(
    rate_hz: Tensor,
    extent_st: Tensor,
    along: Tensor,
    from_edge_s: Tensor,
    valid: Tensor,
    rough_rate_hz: Tensor,
) -> HalfCycles:
    """Average the half cycles, with less weight on those that may not belong to the vibrato.

    The weights change smoothly. If a half cycle were either in or out, moving a region's edge by
    one frame could change the rate of a short vibrato by a tenth. ``along`` places each in its row,
    from 0 to 1.
    """
    stretch = (rough_rate_hz / rate_hz).log()
    growth = extent_st / masked_median(extent_st, valid)[:, None]
    # A change of note has an unusual length or size.
    usual = 1 / ((1 + (stretch / _ODD_LOG_LENGTH) ** 4) * (1 + (growth / _ODD_GROWTH) ** 6))

    def weight_of(trust: _Trust) -> Tensor:
        inside = (from_edge_s * rough_rate_hz / trust.cycles_from_edge).clamp(_LEAST_WEIGHT, 1)
        weight = (usual * inside * (growth / trust.growth).clamp(max=1).square()).where(valid, 0)
        return weight / weight.sum(-1, keepdim=True).clamp(min=1e-20)

    rate_hz, extent_st, along = (x.where(valid, 0) for x in (rate_hz, extent_st, along))
    number, weight = valid.sum(-1), weight_of(_FOR_EXTENT)
    trends = (_trend(x, along, weight) for x in (rate_hz, extent_st))
    return HalfCycles(
        (weight_of(_FOR_RATE) * rate_hz).sum(-1),
        (weight * extent_st).sum(-1),
        number,
        *(trend.where(number[:, None] >= _FEWEST_FOR_TREND, torch.nan) for trend in trends),
    )


def _trend(values: Tensor, along: Tensor, weight: Tensor) -> Tensor:
    """Where the straight line that fits best lies at 0 and at 1. Each row's weights add up to 1."""
    mean, middle = ((weight * x).sum(-1, keepdim=True) for x in (values, along))
    spread = (weight * (along - middle).square()).sum(-1, keepdim=True)
    slope = (weight * (along - middle) * values).sum(-1, keepdim=True) / spread.clamp(min=1e-9)
    return (mean + slope * torch.cat((-middle, 1 - middle), -1)).clamp(min=_MIN_EXTENT_ST)
