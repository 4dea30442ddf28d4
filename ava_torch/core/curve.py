"""The pitch curve, which every analysis starts from and every synthesis ends in."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

import torch
from torch import Tensor

from ava_torch.core.masks import Runs, hold_over_gaps
from ava_torch.core.span import Span, apart
from ava_torch.core.units import hz_to_midi, midi_to_hz

Corrector = Literal["spectrum", "wow", "score", "person"]


@dataclass(frozen=True)
class HeardSlide(Span):
    """A slide that was heard in a recording's spectrum, with its chance and its likeliest type."""

    chance: float
    slide_type: str


@dataclass(frozen=True, kw_only=True, eq=False)
class PitchCorrection(Span):
    """A change to some frames of the curve that was tracked. It has a new pitch or a shift.

    Attributes:
        by: Who made it: ``spectrum`` for a slide that was heard there and that the tracker missed,
            ``wow`` for a record's swing, ``score`` for an octave or a missed note, or ``person``.
        f0_hz, energy: ``(frames,)``, in place of the curve's.
        shift_st: ``(frames,)``, or one value for all. It is added to the pitch.

    Examples:
        >>> curve = PitchCurve(torch.full((3,), 440.0), hop_s=0.5)
        >>> lower = PitchCorrection(0.5, 1.0, by="person", shift_st=torch.tensor([-12.0]))
        >>> curve.corrected([lower]).f0_hz
        tensor([440., 220., 440.])
    """

    by: Corrector
    f0_hz: Tensor | None = None
    energy: Tensor | None = None
    shift_st: Tensor | None = None

    # Two corrections of one span are not the same correction.
    __eq__, __hash__ = object.__eq__, object.__hash__


@dataclass(frozen=True, eq=False)
class PitchCurve:
    """Pitch on a regular grid: frame ``i`` is centred on ``start_s + i * hop_s``.

    Compute with ``midi`` and ``voiced``, a finite curve and its mask. ``f0_hz`` is the stored form.

    Attributes:
        f0_hz: ``(frames,)``, or ``(batch, frames)`` for a batch of waveforms; 0 where unvoiced.
        hop_s: Time between frames.
        start_s: Time of the first frame, on the input's own clock.
        energy: RMS amplitude of the line around each frame, if the curve came from audio.
        confidence: The chance that each frame's pitch is right, if the melody tracker gave it.
        heard_slides: What the slide network heard, if an analysis tracked the curve. They travel
            with it, so that events can be detected again without the recording.

    Examples:
        >>> curve = PitchCurve(torch.tensor([440.0, 0.0, 880.0]), hop_s=0.01)
        >>> curve.midi, curve.voiced
        (tensor([69., 69., 81.]), tensor([ True, False,  True]))
    """

    f0_hz: Tensor
    hop_s: float
    start_s: float = 0.0
    energy: Tensor | None = None
    confidence: Tensor | None = None
    heard_slides: tuple[HeardSlide, ...] = ()

    @classmethod
    def from_midi(
        cls,
        pitch_midi: Tensor,
        voiced: Tensor,
        hop_s: float,
        start_s: float = 0.0,
        energy: Tensor | None = None,
    ) -> Self:
        """The inverse of ``midi`` and ``voiced``."""
        return cls(torch.where(voiced, midi_to_hz(pitch_midi), 0), hop_s, start_s, energy)

    @property
    def frames(self) -> int:
        return self.f0_hz.shape[-1]

    @property
    def end_s(self) -> float:
        """One hop after the last frame."""
        return self.start_s + self.frames * self.hop_s

    @property
    def voiced(self) -> Tensor:
        return self.f0_hz > 0

    @property
    def midi(self) -> Tensor:
        """Pitch as MIDI numbers, held over rests so that it is finite everywhere."""
        voiced = self.voiced
        return hold_over_gaps(hz_to_midi(torch.where(voiced, self.f0_hz, 440)), voiced)

    @property
    def times_s(self) -> Tensor:
        """Frame times, in float64 on the CPU: float32 cannot place a frame an hour in."""
        return self.start_s + self.hop_s * torch.arange(self.frames, dtype=torch.float64)

    def frames_of(self, spans: Iterable[Span]) -> Runs:
        """The frames whose times lie in ``[start_s, end_s)`` of each span, on the CPU."""
        edges_s = torch.tensor([(s.start_s, s.end_s) for s in spans], dtype=torch.float64)
        # The small tolerance keeps an edge on its frame even if its time was rounded in a file.
        edges = ((edges_s.reshape(-1, 2) - self.start_s) / self.hop_s - 0.05).ceil()
        return Runs(*edges.clamp(0, self.frames).long().unbind(-1))

    def mask_of(self, spans: Iterable[Span]) -> Tensor:
        """True on the frames that any of the spans covers."""
        start, stop = self.frames_of(spans)
        size = self.frames + 1
        depth = (start.bincount(minlength=size) - stop.bincount(minlength=size)).cumsum(0)
        return (depth[:-1] > 0).to(self.f0_hz.device)

    def crop(self, start: int, stop: int) -> Self:
        """Frames ``start <= i < stop``, on the same clock."""
        cropped = self._map(lambda values: values[..., start:stop])
        cropped = replace(cropped, start_s=self.start_s + start * self.hop_s)
        slides = (
            slide
            for slide in self.heard_slides
            if cropped.start_s <= slide.start_s and slide.end_s <= cropped.end_s
        )
        return replace(cropped, heard_slides=tuple(slides))

    def during(self, span: Span) -> Self:
        """The frames of a span, on the same clock."""
        (start,), (stop,) = self.frames_of([span])
        return self.crop(int(start), int(stop))

    def corrected(self, corrections: Iterable[PitchCorrection]) -> Self:
        """A copy of a ``(frames,)`` curve with these corrections made.

        New pitches go in first, then the shifts, and last what a person set, which overrules both.
        """
        ordered = sorted(corrections, key=lambda c: (c.by == "person", c.shift_st is not None))
        if not ordered:
            return self
        curve = self._map(Tensor.clone)
        for correction, start, stop in zip(ordered, *self.frames_of(ordered), strict=True):
            frames = slice(int(start), int(stop))
            if correction.f0_hz is not None:
                curve.f0_hz[frames] = correction.f0_hz
            if correction.shift_st is not None:
                curve.f0_hz[frames] *= torch.exp2(correction.shift_st / 12).to(curve.f0_hz)
            if correction.energy is not None and curve.energy is not None:
                curve.energy[frames] = correction.energy
            if correction.by == "person" and curve.confidence is not None:
                curve.confidence[frames] = 1
        set_by_hand = (correction for correction in ordered if correction.by == "person")
        return replace(curve, heard_slides=tuple(apart(curve.heard_slides, *set_by_hand)))

    def to(self, device: torch.device | str) -> Self:
        return self._map(lambda values: values.to(device))

    def _map(self, change: Callable[[Tensor], Tensor]) -> Self:
        energy, confidence = (x if x is None else change(x) for x in (self.energy, self.confidence))
        return replace(self, f0_hz=change(self.f0_hz), energy=energy, confidence=confidence)
