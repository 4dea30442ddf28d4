"""Labelled curves, and the state of each of their frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.masks import hold_over_gaps
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.detector.chain import UNLABELLED
from ava_torch.detector.features import motion_of
from ava_torch.detector.grid import regrid
from ava_torch.detector.network import DOWN, NONE, UP

_GAP_FRAMES = 100


@dataclass(frozen=True)
class Example:
    """A curve and its labels.

    Attributes:
        vibratos, portamenti: ``None`` if that kind is not labelled, which teaches nothing about it.
            An empty sequence teaches that there is none.
        weight: How often each second of it is drawn, relative to the other examples.
        reviewed: The passages in which the labels hold, if they do not hold throughout.
    """

    curve: PitchCurve
    vibratos: Sequence[Span] | None
    portamenti: Sequence[Span] | None
    weight: float = 1.0
    reviewed: Sequence[Span] | None = None

    @property
    def voiced_s(self) -> float:
        return int(self.curve.voiced.sum()) * self.curve.hop_s


class Frames(NamedTuple):
    """Curves with the state of both chains at each frame, or `UNLABELLED`. ``(..., frames)``."""

    pitch_midi: Tensor
    voiced: Tensor
    vibrato: Tensor
    portamento: Tensor
    energy: Tensor


def string_together(examples: Sequence[Example]) -> tuple[Frames, Tensor]:
    """All the examples end to end at the standard hop, and the weight of each frame."""
    parts = [_frames_of(example) for example in examples]
    joined = Frames(*(torch.cat(field) for field in zip(*parts, strict=True)))
    weight = torch.cat([p.voiced * e.weight for p, e in zip(parts, examples, strict=True)])
    return joined._replace(pitch_midi=hold_over_gaps(joined.pitch_midi, joined.voiced)), weight


def _frames_of(example: Example) -> Frames:
    """An example's frames, with a rest after them."""
    pitch_midi, voiced, energy = regrid(example.curve.to("cpu"), HOP_S)
    curve = PitchCurve.from_midi(pitch_midi, voiced, HOP_S, example.curve.start_s)
    vibrato = torch.full((curve.frames,), UNLABELLED)
    portamento = vibrato.clone()
    if example.vibratos is not None:
        vibrato = curve.mask_of(example.vibratos).long()
    if example.portamenti is not None:
        glide = motion_of(pitch_midi[None], voiced[None]).glide[0]
        portamento.fill_(NONE)
        for start, stop in zip(*curve.frames_of(example.portamenti), strict=True):
            portamento[start:stop] = UP if glide[start:stop].sum() >= 0 else DOWN
    rest = (0, _GAP_FRAMES)
    if example.reviewed is not None:
        unseen = ~curve.mask_of(example.reviewed)
        vibrato[unseen] = portamento[unseen] = UNLABELLED
    vibrato, portamento = (pad(states, rest, value=UNLABELLED) for states in (vibrato, portamento))
    pitch_midi, energy = (pad(values.float(), rest) for values in (pitch_midi, energy))
    return Frames(pitch_midi, pad(voiced, rest), vibrato, portamento, energy)
