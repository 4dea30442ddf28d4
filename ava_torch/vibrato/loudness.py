"""The loudness that moves with a vibrato."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.masks import length_mask
from ava_torch.core.segments import interpolate, masked_median
from ava_torch.core.units import ENERGY_WINDOW_S
from ava_torch.vibrato.spectrum import RATE_RANGE_HZ

_MAX_STEP_RATIO = 2.5


def loudness_depth_db(energy: Tensor, lengths: Tensor, rate_hz: Tensor, hop_s: float) -> Tensor:
    """The depth of the vibrato in loudness, as half the distance from peak to trough.

    It is that of a sinusoid with the same power as the level's fast movement.

    It is the median over the cycles of each row of ``(rows, frames)``; 0 for one with no energy.
    """
    level_db = 20 * (energy / energy.amax(-1, keepdim=True).clamp(min=1e-20) + 1e-4).log10()
    # Limit the steps in level, because an attack or a release has a few very large ones.
    mask, step_db = length_mask(lengths, energy.shape[-1]), pad(level_db.diff(), (1, 0))
    limit_db = _MAX_STEP_RATIO * masked_median(step_db.abs(), mask)[:, None]
    level_db = step_db.clamp(-limit_db, limit_db).cumsum(-1)
    rate_hz = rate_hz.clamp(*RATE_RANGE_HZ)
    last = (lengths[:, None] - 1).to(energy.dtype)
    period = (1 / (rate_hz[:, None] * hop_s)).minimum(last)
    frames = torch.arange(energy.shape[-1], dtype=energy.dtype, device=energy.device)
    middle = frames.maximum(period / 2).minimum(last - period / 2) + 0.5

    def over_a_cycle(values: Tensor) -> Tensor:
        total = pad(values.cumsum(-1), (1, 0))
        return (
            interpolate(total, middle + period / 2) - interpolate(total, middle - period / 2)
        ) / period

    power = over_a_cycle((level_db - over_a_cycle(level_db)).square()).clamp(min=0)
    depth_db = (2 * masked_median(power, mask)).sqrt()
    # Correct for the depth that the energy's own window has averaged away.
    half_turn = math.pi * ENERGY_WINDOW_S * rate_hz
    return (depth_db * half_turn / half_turn.sin()).clamp(min=1e-3) * (energy.amax(-1) > 0)
