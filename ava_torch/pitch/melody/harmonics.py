"""A line's own harmonics, each brought down to 0 Hz along a rough curve.

The carrier follows the vibrato, so a long window removes little of its depth, and smears the steady
partials of other instruments. Any rotation that remains measures the curve's error.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import conv1d, pad

from ava_torch.core.units import midi_to_hz
from ava_torch.ops.blocks import in_blocks, suits_kernel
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


def follow_harmonics(samples: Tensor, pitch_midi: Tensor, count: int = HARMONICS) -> Harmonics:
    """The first ``count`` of ``(batch, frames * FRAME)`` samples, along ``(batch, frames)``."""
    batch, frames = pitch_midi.shape
    number = torch.arange(1, count + 1, dtype=samples.dtype, device=samples.device)[:, None]
    along = torch.arange(FRAME, dtype=samples.dtype, device=samples.device) / FRAME

    speed = midi_to_hz(pitch_midi) * (FRAME / RATE_HZ)
    angle = fundamental_angle(speed, along).view(-1, FRAME)
    sums = _demodulated(samples.reshape(-1, FRAME), angle, _pieces(along), count)

    sums = sums.view(batch, frames, -1, sums.shape[-1]).permute(0, 2, 3, 1).flatten(0, 1)
    windowed = conv1d(sums, _windows(along), padding=max(WINDOWS) // 2)[..., :frames]
    plain, sloped = windowed.view(batch, count, 2, 2, len(WINDOWS), frames).permute(
        3, 2, 0, 4, 1, 5
    )
    power = plain.square().sum(0)
    inverse = 1 / (power + 1e-20)
    size = 2 ** number.new_ones(len(WINDOWS), 1, 1).cumsum(0)
    turning = (sloped[0] * plain[1] - sloped[1] * plain[0]) * inverse / size
    harmonic_speed = (speed[:, None] * number)[:, None]
    error_st = _ST_PER_LOG * turning / harmonic_speed
    growth = -math.pi * (sloped * plain).sum(0) * inverse

    # In a clean sound, an absent harmonic holds only leakage from the others, which would mislead.
    longest = power[:, -1:]
    in_band = harmonic_speed < TOP_HZ * FRAME / RATE_HZ
    present = in_band & (longest > _ABSENT * longest.amax(2, keepdim=True))
    return Harmonics(2 * power * present, error_st * present, growth * present)


def fundamental_angle(speed: Tensor, along: Tensor) -> Tensor:
    """The phase ``(..., frames, places)`` of a pitch that is given in cycles a frame.

    ``along`` holds the places within each frame, from 0 to 1.
    """
    rise = pad(speed.diff(), (0, 1))
    # Only the fractions are added up, which float32 can do for a minute.
    start = pad((speed + rise / 2).frac().cumsum(-1).frac(), (1, -1))
    cycles = torch.stack((start, speed, rise / 2), -1) @ torch.stack((along**0, along, along**2))
    return cycles.frac_().mul_(math.tau)


def _demodulated(frames: Tensor, angle: Tensor, pieces: Tensor, count: int) -> Tensor:
    """``(frames, count, real and imaginary, pieces)``: each frame times each harmonic's carrier."""
    if suits_kernel(frames, angle):
        from ava_torch.pitch.kernels import demodulate

        sums = frames.new_empty(len(frames), count, 2, len(pieces))
        arrays = (frames.contiguous(), angle.cos(), angle.sin(), pieces, sums)
        demodulate(*(x.detach().numpy() for x in arrays))
        return sums
    number = torch.arange(1, count + 1, dtype=angle.dtype, device=angle.device)[:, None]

    def demodulate_block(block: Tensor, angle: Tensor) -> list[Tensor]:
        carrier = angle[:, None] * number
        carrier = torch.stack((carrier.cos(), -carrier.sin()), 2)
        return [(carrier * block[:, None, None]) @ pieces.T]

    return in_blocks(demodulate_block, frames, angle, rows=128)[0]


def _pieces(along: Tensor) -> Tensor:
    """``(7, FRAME)``: a constant, and a cosine and a sine as long as each window.

    Within one frame, every Hann window and its slope is a mixture of these.
    """
    waves = [wave(math.tau * along / size) for size in WINDOWS for wave in (torch.cos, torch.sin)]
    return torch.stack((torch.ones_like(along), *waves))


def _windows(like: Tensor) -> Tensor:
    """``(windows and then their slopes, pieces, frames)``: the mixtures, frame by frame."""
    weights = like.new_zeros(2, len(WINDOWS), 1 + 2 * len(WINDOWS), max(WINDOWS))
    for window, size in enumerate(WINDOWS):
        angle = torch.arange(size, dtype=like.dtype, device=like.device) * (math.tau / size)
        cos, sin = angle.cos() / (size * FRAME), angle.sin() / (size * FRAME)
        plain, sloped = weights[:, window, :, (max(WINDOWS) - size) // 2 :][..., :size]
        own = slice(1 + 2 * window, 3 + 2 * window)
        plain[0], plain[own] = 1 / (size * FRAME), torch.stack((-cos, sin))
        sloped[own] = torch.stack((sin, cos))
    return weights.flatten(0, 1)
