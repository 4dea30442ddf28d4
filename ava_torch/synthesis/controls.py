"""The controls of synthesis, note by note: what analysis reads out and a style fills in.

`build_expression` packs them into the tensors that `render` takes. `synthesis.dynamics` draws
their loudness.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note
from ava_torch.core.span import Span
from ava_torch.synthesis.expression import DRIFT_KNOT_S, Expression, Melody, Vibratos


@dataclass(frozen=True, kw_only=True)
class Transition:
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

    def stretched(self, factor: float) -> "Transition":
        """Taking ``factor`` times as long."""
        return replace(self, speed=self.speed / factor, halfway_s=self.halfway_s * factor)


QUICK = Transition(speed=200.0, is_slide=False)
"""A change of note without a slide, over about 25 ms."""


def one_vibrato(span: Span, extent_st: ArrayLike, rate_hz: ArrayLike, phase: float = 0) -> Vibratos:
    """`Vibratos` without the axis that counts them, in float64, on the notes' clock."""
    fields = (span.start_s, span.end_s, phase, extent_st, rate_hz)
    return Vibratos(*(torch.as_tensor(field, dtype=torch.float64) for field in fields))


def span_of(vibrato: Vibratos) -> Span:
    return Span(float(vibrato.start_s), float(vibrato.end_s))


class Edge(NamedTuple):
    """How a note's loudness falls away from its peak, towards its start or its end.

    Attributes:
        slope_db: How much it falls over that whole side: the swell, or the fade.
        dip_db, dip_s: How much more at the very edge, and the time constant of that.
    """

    slope_db: float = 0.0
    dip_db: float = 0.0
    dip_s: float = 0.03


class Loudness(NamedTuple):
    """The dynamics of one note.

    Attributes:
        level_db: Its peak, against those of the notes around it.
        peak_time: Where that lies, from 0 at its start to 1 at its end.
        vibrato_db: How far the level moves with its vibrato, at that vibrato's mean extent.
    """

    level_db: float
    peak_time: float
    vibrato_db: float
    start: Edge
    end: Edge

    def scaled(self, amount: float) -> "Loudness":
        start, end = (
            Edge(amount * e.slope_db, amount * e.dip_db, e.dip_s) for e in (self.start, self.end)
        )
        return Loudness(
            amount * self.level_db, self.peak_time, amount * self.vibrato_db, start, end
        )


@dataclass(frozen=True, kw_only=True)
class PlayedNote(Note):
    """A note and its expression.

    Attributes:
        legato: Whether it follows the note before without a rest, so that a slide could join them.
        transition: The way into it: from that note if it is legato, else out of the rest.
        fall: The way out of it into a rest.
        vibratos: Each from `one_vibrato`.
        slurred: Whether a score joins it to that note by a slur.
    """

    legato: bool = False
    transition: Transition | None = None
    fall: Transition | None = None
    vibratos: tuple[Vibratos, ...] = ()
    slurred: bool = False
    loudness: Loudness | None = None


def build_expression(notes: Sequence[PlayedNote], origin_s: float = 0.0) -> Expression:
    """The curve model of one or more notes in order, without drift, with time 0 at ``origin_s``."""
    rows: list[tuple[float, ...]] = []

    def add(start_s: float, end_s: float, pitch_midi: float, transition: Transition | None) -> None:
        shape = transition or QUICK
        way_in = (transition is not None, shape.halfway_s, shape.speed, shape.asymmetry)
        rows.append((start_s - origin_s, end_s - origin_s, pitch_midi, *way_in))

    for note in notes:
        if note.transition and not note.legato:
            add(note.start_s, note.start_s, note.pitch_midi + note.transition.reach_st, None)
        add(note.start_s, note.end_s, note.pitch_midi, note.transition)
        if note.fall:
            add(note.end_s, note.end_s, note.pitch_midi + note.fall.reach_st, note.fall)
    melody = Melody(*torch.tensor(rows).T.contiguous())
    vibratos = [vibrato for note in notes for vibrato in note.vibratos]
    vibratos = vibratos or [one_vibrato(Span(origin_s, origin_s), [0], [6])]
    drift_knots = math.ceil((notes[-1].end_s - origin_s) / DRIFT_KNOT_S) + 2
    return Expression(
        melody._replace(joined=melody.joined.bool()),
        _stacked(vibratos, origin_s),
        torch.zeros(drift_knots),
    )


def frame_times_s(curve: PitchCurve) -> Tensor:
    """The times at which to render a curve's frames, counted from its first."""
    frames = torch.arange(curve.frames, device=curve.f0_hz.device, dtype=curve.f0_hz.dtype)
    # Notes start on frames, and rounding must not hand a first frame to the note before.
    return curve.hop_s * (frames + 0.05)


def _stacked(vibratos: Sequence[Vibratos], origin_s: float) -> Vibratos:
    start_s, end_s, phase, extents_st, rates_hz = zip(*vibratos, strict=True)
    knots = torch.arange(max(map(len, extents_st + rates_hz)))
    edges_s = (torch.stack(edge_s) - origin_s for edge_s in (start_s, end_s))
    held = (
        torch.stack([row[knots.clamp(max=len(row) - 1)] for row in rows])
        for rows in (extents_st, rates_hz)
    )
    return Vibratos(*(field.float() for field in (*edges_s, torch.stack(phase), *held)))
