"""What the network sees of a pitch curve. Nothing here depends on the absolute pitch."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d, max_pool1d, pad

from ava_torch.detector.grid import FRAME_S, LEAP_ST
from ava_torch.ops.framewise import framewise_fdm
from ava_torch.ops.logistic import LogisticCurve, LogisticParameters

# From a flute's vibrato to a singer's leap: each scale saturates where the next takes over.
_STEP_SCALES_ST = (0.01, 0.04, 0.16, 0.64)
_FDM_WINDOWS_S = (0.125, 0.3)
_FDM_STEP = 4
_TEMPLATE_SLOPES = (10.0, 18.0, 30.0, 50.0, 90.0, 200.0)
_TEMPLATE_REACH = 14

_LEVEL_SCALES = (0.02, 0.12)  # In nepers a frame.
_LEVEL_REACH = 30
_NOTE_REACHES = (14, 30)  # A cycle of a quick vibrato and two of a slow one.

LOUDNESS_CHANNELS = len(_LEVEL_SCALES) + 2
NOTE_CHANNELS = 3 * len(_NOTE_REACHES)
STEP_CHANNELS = len(_STEP_SCALES_ST) + 4
FDM_CHANNELS = 5 * len(_FDM_WINDOWS_S)


class PitchChange(NamedTuple):
    """The change of pitch into each frame, in semitones, split in two. ``(batch, frames)``.

    Attributes:
        glide: The part that was sounded on the way.
        jump: Leaps, octave slips, and the change across a rest.
    """

    glide: Tensor
    jump: Tensor


def motion_of(pitch_midi: Tensor, voiced: Tensor) -> PitchChange:
    """Split the steps of a curve that holds its pitch over rests."""
    step = pad(pitch_midi.diff(), (1, 0)) * voiced
    # Taking out whole octaves lets a vibrato run on through a slip.
    folded = step - 12 * (step / 12).round()
    limit = torch.where(step == folded, LEAP_ST, 1.0)
    glide = folded * (pad(voiced[:, :-1], (1, 0)) & (folded.abs() < limit))
    return PitchChange(glide, step - glide)


def step_features(motion: PitchChange, voiced: Tensor) -> Tensor:
    """``(batch, STEP_CHANNELS, frames)``."""
    squashed = [torch.tanh(motion.glide / scale) for scale in _STEP_SCALES_ST]
    jumps = [torch.tanh(motion.jump / 4), torch.tanh(motion.jump.abs())]
    return torch.stack([*squashed, motion.glide, *jumps, voiced.to(motion.glide.dtype)], 1)


def loudness_features(energy: Tensor, voiced: Tensor) -> Tensor:
    """``(batch, LOUDNESS_CHANNELS, frames)``; all 0 for a curve that has no energy."""
    heard = voiced & (energy > 0)
    level = energy.where(heard, 1e-20).log()
    step = pad(level.diff() * (heard[:, 1:] & heard[:, :-1]), (1, 0))
    loudest = max_pool1d(level[:, None], 2 * _LEVEL_REACH + 1, 1, _LEVEL_REACH)[:, 0]
    swells = [torch.tanh(step / scale) for scale in _LEVEL_SCALES]
    return torch.stack([*swells, torch.tanh(level - loudest) * heard, heard.to(step.dtype)], 1)


def note_features(motion: PitchChange) -> Tensor:
    """Features that mark the changes of note, ``(batch, channels, frames)``.

    They are the change of centre pitch across each frame, which a new note causes and a vibrato
    does not, and the pitch's distance from that centre.
    """
    # A slip by an octave is no change of note.
    folded = motion.jump - 12 * (motion.jump / 12).round()
    steps, features = (motion.glide + folded)[:, None], []
    for reach in _NOTE_REACHES:
        # A triangular window over the steps equals a box window over the pitch, and needs no
        # running sum, which would lose precision.
        offset = torch.arange(-reach, reach + 1, dtype=steps.dtype, device=steps.device) / reach
        triangle = 1 - offset.abs()
        kernels = torch.stack((triangle, -(offset - 1e-3).sign() * triangle / 2))[:, None]
        change_st, away_st = conv1d(steps, kernels, padding=reach).unbind(1)
        features += [torch.tanh(change_st.abs()), torch.tanh(away_st / 0.1), torch.tanh(away_st)]
    return torch.stack(features, 1)


def fdm_features(motion: PitchChange) -> Tensor:
    """The strongest oscillation at two window lengths, ``(batch, FDM_CHANNELS, frames)``."""
    melody = motion.glide.cumsum(-1)
    features = []
    for window_s in _FDM_WINDOWS_S:
        mode = framewise_fdm(
            melody,
            FRAME_S,
            window_s=window_s,
            step_s=_FDM_STEP * FRAME_S,
            basis_size=2,
            detrend="mean",
        )
        # The modes of a flat line are rounding noise, which must not reach the network.
        trust = torch.tanh(mode.extent_st / 0.01).square()
        features += [
            trust,
            trust * (mode.rate_hz - 6) / 3,
            trust * torch.tanh(mode.damping / 10),
            trust * torch.exp(-mode.error / 0.01),
            torch.log1p(mode.extent_st / 0.02) / 2,
        ]
    held = torch.stack(features, 1)[..., None].expand(-1, -1, -1, _FDM_STEP)
    return held.flatten(-2)[..., : melody.shape[-1]]


class LogisticTemplates(nn.Module):
    """Learnable logistic transitions, slid along the curve as matched filters.

    At every frame, each gives the interval of its best fit and the share of the motion explained.
    """

    channels = 2 * len(_TEMPLATE_SLOPES)

    def __init__(self) -> None:
        super().__init__()
        slope = torch.tensor(_TEMPLATE_SLOPES)
        zero, one = torch.zeros_like(slope), torch.ones_like(slope)
        # Time is in each template's own units, so that all the parameters learn at one pace.
        self.curves = LogisticCurve(LogisticParameters(zero, one, one, zero, one))
        self.curves.lower_midi.requires_grad_(False)
        self.curves.upper_midi.requires_grad_(False)
        edges_s = (torch.arange(-_TEMPLATE_REACH, _TEMPLATE_REACH + 2) - 0.5) * FRAME_S
        self.edges: Tensor
        self.register_buffer("edges", slope[:, None] * edges_s, persistent=False)

    def forward(self, motion: PitchChange) -> Tensor:
        steps = self.curves(self.edges).diff()[:, None]
        norm = steps.square().sum(-1)
        glide = motion.glide[:, None]
        overlap = conv1d(glide, steps, padding=_TEMPLATE_REACH)
        energy = conv1d(glide.square(), torch.ones_like(steps[:1]), padding=_TEMPLATE_REACH)
        explained = overlap.square() / (norm * (energy + 1e-3))
        return torch.cat((torch.tanh(overlap / norm / 3), explained), 1)
