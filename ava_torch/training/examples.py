"""Labelled curves, and the state of each of their frames."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.events import EventKind
from ava_torch.core.masks import hold_over_gaps
from ava_torch.core.records import Region, Regions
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
        reviewed: For each kind, the passages in which its labels hold, if not throughout.

    Examples:
        >>> curve = PitchCurve(torch.full((300,), 440.0), hop_s=0.01)
        >>> Example(curve, vibratos=[Span(0.5, 1.5)], portamenti=None).voiced_s
        3.0
    """

    curve: PitchCurve
    vibratos: Sequence[Span] | None
    portamenti: Sequence[Span] | None
    weight: float = 1.0
    reviewed: Regions | None = None

    @property
    def voiced_s(self) -> float:
        return int(self.curve.voiced.sum()) * self.curve.hop_s

    def with_labels(self, kind: EventKind, events: Iterable[Span]) -> "Example":
        """With these as all its events of one kind, from start to end."""
        whole = [Region(self.curve.start_s, self.curve.end_s)]
        reviewed = self.reviewed and kind.put(self.reviewed, whole)
        return replace(kind.put(self, events), reviewed=reviewed)

    def known(self, kind: EventKind) -> Tensor:
        """The frames for which the labels say whether there is such an event."""
        if self.reviewed is None or kind.of(self) is None:
            return torch.full_like(self.curve.voiced, kind.of(self) is not None)
        return self.curve.mask_of(kind.of(self.reviewed))


class LabelledFrames(NamedTuple):
    """Curves with the state of both chains at each frame, or `UNLABELLED`. ``(..., frames)``."""

    pitch_midi: Tensor
    voiced: Tensor
    vibrato: Tensor
    portamento: Tensor
    energy: Tensor


def string_together(examples: Sequence[Example]) -> tuple[LabelledFrames, Tensor]:
    """All the examples end to end at the standard hop, and the weight of each frame."""
    parts = [_frames_of(example) for example in examples]
    joined = LabelledFrames(*(torch.cat(field) for field in zip(*parts, strict=True)))
    weight = torch.cat([_weights(p, e) for p, e in zip(parts, examples, strict=True)])
    return joined._replace(pitch_midi=hold_over_gaps(joined.pitch_midi, joined.voiced)), weight


def _weights(frames: LabelledFrames, example: Example) -> Tensor:
    """The weight of each frame. An example's whole weight is shared among its labelled frames."""
    drawn = frames.voiced & ((frames.vibrato != UNLABELLED) | (frames.portamento != UNLABELLED))
    return drawn * (example.weight * frames.voiced.sum() / drawn.sum().clamp(min=1))


def _frames_of(example: Example) -> LabelledFrames:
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
        vibrato[~curve.mask_of(example.reviewed.vibratos)] = UNLABELLED
        portamento[~curve.mask_of(example.reviewed.portamenti)] = UNLABELLED
    vibrato, portamento = (pad(states, rest, value=UNLABELLED) for states in (vibrato, portamento))
    pitch_midi, energy = (pad(values.float(), rest) for values in (pitch_midi, energy))
    return LabelledFrames(pitch_midi, pad(voiced, rest), vibrato, portamento, energy)
