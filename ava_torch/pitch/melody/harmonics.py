"""A line's own harmonics, each brought down to 0 Hz along a rough curve.

The carrier follows the vibrato, so a long window takes little from its depth, and smears the steady
partials of other instruments. What is left turning is the curve's error.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.units import midi_to_hz
from ava_torch.ops.blocks import in_blocks
from ava_torch.pitch.melody.spectra import FRAME, RATE_HZ, TOP_HZ

HARMONICS = 10
WINDOWS = (2, 4, 8)
"""Their lengths in frames: 23, 46 and 93 ms."""

_ST_PER_LOG = 12 / math.log(2)
_ABSENT = 1e-5  # Of the strongest harmonic's power.


class Harmonics(NamedTuple):
    """Each ``(batch, window, harmonic, frames)``, and 0 for one that is absent or above the band.

    Attributes:
        power: The mean square.
        error_st: How far above the curve the harmonic says that the pitch is.
        growth: How fast its amplitude grows, in nepers over half a window.
    """

    power: Tensor
    error_st: Tensor
    growth: Tensor


def follow_harmonics(samples: Tensor, pitch_midi: Tensor) -> Harmonics:
    """Of ``(batch, frames * FRAME)`` samples, along a curve ``(batch, frames)``."""
    batch, frames = pitch_midi.shape
    number = torch.arange(1, HARMONICS + 1, dtype=samples.dtype, device=samples.device)
    along = torch.arange(FRAME, dtype=samples.dtype, device=samples.device) / FRAME
    windows = _windows(along)

    def demodulate(block: Tensor, start: Tensor, speed: Tensor, rise: Tensor) -> list[Tensor]:
        cycles = start[:, None] + along * (speed[:, None] + rise[:, None] * along / 2)
        angle = (math.tau * cycles.frac())[:, None] * number[:, None]
        return [(wave * block[:, None]) @ windows for wave in (angle.cos(), -angle.sin())]

    # Cycles a frame. Only the fractions are added up, which float32 can do for a minute.
    speed = midi_to_hz(pitch_midi) * (FRAME / RATE_HZ)
    rise = pad(speed.diff(), (0, 1))
    start = pad((speed + rise / 2).frac().cumsum(-1).frac(), (1, -1))
    rows = (samples.reshape(-1, FRAME), start.flatten(), speed.flatten(), rise.flatten())
    sums = torch.stack(tuple(in_blocks(demodulate, *rows, rows=128)))
    sums = sums.view(2, batch, frames, HARMONICS, 2, -1).permute(5, 4, 0, 1, 3, 2)
    sums = pad(sums, (max(WINDOWS) // 2,) * 2)

    fields = []
    for size, parts in zip(WINDOWS, sums.split(WINDOWS), strict=True):
        first = (max(WINDOWS) - size) // 2
        plain, sloped = torch.stack(
            [part[..., first + i : first + i + frames] for i, part in enumerate(parts)]
        ).sum(0)
        power = plain.square().sum(0)
        inverse = 1 / (power + 1e-20)
        turning = (sloped[0] * plain[1] - sloped[1] * plain[0]) * inverse / size
        error_st = _ST_PER_LOG * turning / (speed[:, None] * number[:, None])
        fields.append(
            torch.stack((2 * power, error_st, -math.pi * (sloped * plain).sum(0) * inverse))
        )
    in_band = speed[:, None] * number[:, None] < TOP_HZ * FRAME / RATE_HZ
    # With no noise to cover it, an absent harmonic holds what leaks from the others, and misleads.
    longest = fields[-1][0]
    present = in_band & (longest > _ABSENT * longest.amax(1, keepdim=True))
    return Harmonics(*(torch.stack(fields, 2) * present[:, None]))


def _windows(along: Tensor) -> Tensor:
    """Each Hann window and its slope, cut into frames: ``(FRAME, 2 * sum(WINDOWS))``."""
    plain, sloped = [], []
    for size in WINDOWS:
        angle = math.tau * (along[:, None] + torch.arange(size, device=along.device)) / size
        plain.append((1 - angle.cos()) / (size * FRAME))
        sloped.append(angle.sin() / (size * FRAME))
    return torch.cat(plain + sloped, 1)
