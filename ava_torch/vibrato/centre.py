"""The pitch that a vibrato oscillates about."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.masks import length_mask
from ava_torch.core.segments import interpolate
from ava_torch.vibrato.spectrum import RATE_RANGE_HZ, fft_size, spectral_peak

MIN_DURATION_S = 0.1
"""A stretch that is shorter than this cannot hold a vibrato."""

_PHASES = 12
_STEP_S = 0.022
_MELODY_EXTENTS = 2.5
_MAX_SPEED_RATIO = 2.0


class Centre(NamedTuple):
    """The centre line of each row of pitch, and its vibrato's approximate rate.

    Attributes:
        line_st: ``(rows, frames)``, the pitch without its vibrato.
        rate_hz: ``(rows,)``, a first estimate of the rate.
    """

    line_st: Tensor
    rate_hz: Tensor


def find_centre(pitch_st: Tensor, lengths: Tensor, hop_s: float) -> Centre:
    """Average each row over exactly one cycle, except across a slide or a change of note.

    The mean over a cycle cancels a vibrato of any shape, but would smear a step into a slide. The
    median over a cycle keeps steps and slides, but leaves a ripple. So the line is the mean
    wherever that stays close to the median.
    """
    rate_hz = _rough_rate(pitch_st, lengths, hop_s)
    rows, frames = pitch_st.shape
    last = (lengths[:, None] - 1).to(pitch_st.dtype)
    period = (1 / (rate_hz[:, None] * hop_s)).minimum(last)
    step = max(1, round(_STEP_S / hop_s))
    grid = torch.arange(frames + step, dtype=pitch_st.dtype, device=pitch_st.device)

    # Near an end of the row, the cycle is moved inward and is no longer centred on the frame.
    middle = grid[::step].maximum(period / 2).minimum(last - period / 2)
    phases = (torch.arange(_PHASES, dtype=grid.dtype, device=grid.device) + 0.5) / _PHASES - 0.5
    positions = middle[..., None] + period[..., None] * phases
    cycles = interpolate(pitch_st, positions.flatten(1)).view(rows, -1, _PHASES)
    median = cycles.sort(-1).values[..., _PHASES // 2 - 1 : _PHASES // 2 + 1].mean(-1)
    extent_st = _rough_extent((cycles - median[..., None]).abs(), grid[::step] <= last)
    line = median + (cycles.mean(-1) - median).clamp(-extent_st / 3, extent_st / 3)
    line = interpolate(line, (grid[:frames] / step).expand(rows, -1))

    # What strays far beyond the vibrato's own extent is melody, and belongs to the line.
    modulation_st = pitch_st - line
    melody_st = modulation_st * (modulation_st.abs() / (_MELODY_EXTENTS * extent_st) - 1).clamp(
        0, 1
    )
    return Centre(line + melody_st, rate_hz)


def _rough_extent(deviation_st: Tensor, real: Tensor) -> Tensor:
    """The extent of the wider cycles, ``(rows, 1)``, from deviations ``(rows, cycles, phases)``."""
    extents_st = (deviation_st.mean(-1) * torch.pi / 2).where(real, torch.inf).sort(-1).values
    upper_quartile = 3 * (real.sum(-1, keepdim=True) - 1) // 4
    return extents_st.gather(-1, upper_quartile).clamp(min=1e-3)


def _rough_rate(pitch_st: Tensor, lengths: Tensor, hop_s: float) -> Tensor:
    """Estimate the rate from the pitch's velocity, where a change of note is a brief outlier."""
    velocity = pitch_st.diff()
    mask, count = length_mask(lengths - 1, velocity.shape[-1]), lengths[:, None] - 1
    # Beside a narrow vibrato, a change of note inflates the first limit, so it is set twice.
    for _ in range(2):
        limit = _MAX_SPEED_RATIO * (velocity.abs() * mask).sum(-1, keepdim=True) / count
        velocity = velocity.clamp(-limit, limit) * mask
    velocity = (velocity - velocity.sum(-1, keepdim=True) / count) * mask

    size = fft_size(4 * pitch_st.shape[-1])
    bin_hz = 1 / (size * hop_s)
    spectrum = torch.fft.rfft(velocity, size)[:, : int(RATE_RANGE_HZ[1] / bin_hz) + 2].abs()
    # The spectrum of the velocity favours jitter, and that of the pitch favours drift. This tilt
    # lies halfway between them.
    tilt = torch.arange(spectrum.shape[-1], device=spectrum.device).clamp(min=1).rsqrt()
    return spectral_peak(spectrum * tilt, bin_hz, RATE_RANGE_HZ).frequency_hz.clamp(*RATE_RANGE_HZ)
