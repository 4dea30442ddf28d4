"""The detector's own frame rate, to which every curve is brought."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.units import HOP_S

FRAME_S = 2 * HOP_S
"""About 11.6 ms: ten frames to the fastest vibrato's cycle, at half the cost of the pitch hop."""

LEAP_ST = 4.0
"""A step this large between two frames is a new note or a tracker's slip, never a slide."""


class Contour(NamedTuple):
    """Finite pitch, its voicing, and its energy or else 0; ``(..., frames)``."""

    pitch_midi: Tensor
    voiced: Tensor
    energy: Tensor


def sample(contour: Contour, frame: Tensor, fraction: Tensor) -> Contour:
    """The contour at ``frame + fraction``. Leaps and the edges of rests stay sharp."""
    frame = frame.clamp(0, contour.voiced.shape[-1] - 1)
    following = (frame + 1).clamp(max=contour.voiced.shape[-1] - 1)
    before, after = (contour.pitch_midi.gather(-1, index) for index in (frame, following))
    was, will_be = (contour.voiced.gather(-1, index) for index in (frame, following))
    joined = was & will_be & ((after - before).abs() < LEAP_ST)
    pitch_midi = before.lerp(after, fraction.where(joined, fraction.round()))
    energy = contour.energy.gather(-1, frame).lerp(contour.energy.gather(-1, following), fraction)
    return Contour(pitch_midi, was.where(fraction <= 0.5, will_be), energy)


def regrid(curve: PitchCurve, hop_s: float) -> Contour:
    """A curve at another hop, from the same first frame."""
    frames = math.floor((curve.frames - 1) * curve.hop_s / hop_s + 1e-3) + 1
    position = torch.arange(frames, dtype=torch.float64) * (hop_s / curve.hop_s)
    frame, fraction = position.long().to(curve.f0_hz.device), position.frac().to(curve.f0_hz)
    energy = torch.zeros_like(curve.f0_hz) if curve.energy is None else curve.energy.to(curve.f0_hz)
    return sample(Contour(curve.midi, curve.voiced, energy), frame, fraction)
