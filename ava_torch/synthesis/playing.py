"""Notes and how each is played, as plain records, and their translation into tensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note, Span
from ava_torch.synthesis.expression import DRIFT_KNOT_S, Expression, Melody, Vibratos


@dataclass(frozen=True, kw_only=True)
class Glide:
    """A logistic transition at the edge of a note.

    Attributes:
        speed, asymmetry: The size of the slope ``G``, and ``B``.
        halfway_s: When half the interval is covered, counted from that edge.
        reach_st: Beside a rest, the pitch of the far end, counted from the note's.
        is_slide: Whether it is a portamento, or only the time a finger takes to fall.
    """

    speed: float
    asymmetry: float = 1.0
    halfway_s: float = 0.0
    reach_st: float = 0.0
    is_slide: bool = True

    def stretched(self, factor: float) -> "Glide":
        """Taking ``factor`` times as long."""
        return replace(self, speed=self.speed / factor, halfway_s=self.halfway_s * factor)


QUICK = Glide(speed=200.0, is_slide=False)
"""A change of note without a slide, over about 25 ms."""


@dataclass(frozen=True, kw_only=True)
class Shake(Span):
    """One vibrato. The fields are those of `Vibratos`."""

    extent_st: tuple[float, ...]
    rate_hz: tuple[float, ...]
    phase: float = 0.0


@dataclass(frozen=True, kw_only=True)
class PlayedNote(Note):
    """A note and its expression.

    Attributes:
        legato: Whether it follows the note before without a rest, so that a slide could join them.
        glide: The way into it: from that note if it is legato, else out of the rest.
        fall: The way out of it into a rest.
    """

    legato: bool = False
    glide: Glide | None = None
    fall: Glide | None = None
    shakes: tuple[Shake, ...] = ()


def build_expression(notes: Sequence[PlayedNote], origin_s: float = 0.0) -> Expression:
    """The curve model of one or more notes in order, without drift, with time 0 at ``origin_s``."""
    rows: list[tuple[float, ...]] = []

    def add(start_s: float, end_s: float, pitch_midi: float, glide: Glide | None) -> None:
        shape = glide or QUICK
        way_in = (glide is not None, shape.halfway_s, shape.speed, shape.asymmetry)
        rows.append((start_s - origin_s, end_s - origin_s, pitch_midi, *way_in))

    for note in notes:
        if note.glide and not note.legato:
            add(note.start_s, note.start_s, note.pitch_midi + note.glide.reach_st, None)
        add(note.start_s, note.end_s, note.pitch_midi, note.glide)
        if note.fall:
            add(note.end_s, note.end_s, note.pitch_midi + note.fall.reach_st, note.fall)
    melody = Melody(*torch.tensor(rows).T.contiguous())
    shakes = [shake for note in notes for shake in note.shakes]
    drift_knots = math.ceil((notes[-1].end_s - origin_s) / DRIFT_KNOT_S) + 2
    return Expression(
        melody._replace(joined=melody.joined.bool()),
        _vibratos(
            shakes or [Shake(origin_s, origin_s, extent_st=(0.0,), rate_hz=(6.0,))], origin_s
        ),
        torch.zeros(drift_knots),
    )


def frame_times_s(curve: PitchCurve) -> Tensor:
    """The times at which to render a curve's frames, counted from its first."""
    frames = torch.arange(curve.frames, device=curve.f0_hz.device, dtype=curve.f0_hz.dtype)
    # Notes start on frames, and rounding must not hand a first frame to the note before.
    return curve.hop_s * (frames + 0.05)


def _vibratos(shakes: Sequence[Shake], origin_s: float) -> Vibratos:
    knots = max(max(len(shake.extent_st), len(shake.rate_hz)) for shake in shakes)

    def held(rows: list[tuple[float, ...]]) -> Tensor:
        return torch.tensor([row + row[-1:] * (knots - len(row)) for row in rows]).float()

    edges = [(s.start_s - origin_s, s.end_s - origin_s, s.phase) for s in shakes]
    start_s, end_s, phase = torch.tensor(edges).float().T.contiguous()
    extent_st, rate_hz = held([s.extent_st for s in shakes]), held([s.rate_hz for s in shakes])
    return Vibratos(start_s, end_s, phase, extent_st, rate_hz)
