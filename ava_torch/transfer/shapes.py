"""Changes to one passage of a performance, which leave the rest exactly as it was."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.analysis import analyze_curves
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, SlideType
from ava_torch.core.span import Span, overlapping
from ava_torch.synthesis.controls import QUICK, PlayedNote, Transition, one_vibrato, span_of
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.synthesis.expression import smoothstep
from ava_torch.synthesis.harmonic import USUAL_LEVEL
from ava_torch.synthesis.slides import (
    duration_of,
    partial_slide,
    sides_s,
    smallest_interval_st,
    speeds_for,
)
from ava_torch.transfer.recording import melody_shift_st, restyle, vibrato_shift_st
from ava_torch.transfer.style import Style

_CONTEXT_S = 1.0
_BLEND_S = 0.03
_USUAL_RATE_HZ = 6.0
_SCOOP_ST = -2.0
_USUAL_SLID_SHARE = 0.5


@dataclass(frozen=True, kw_only=True)
class Restyled(Span):
    """The passage in a style. The fields are those of `restyle`."""

    style: Style | None
    amount: float
    seed: int
    vibrato: bool
    portamento: bool
    dynamics: bool


@dataclass(frozen=True, kw_only=True)
class NewVibrato(Span):
    """The note's vibrato, which starts ``onset_s`` into it. An extent of 0 is none."""

    extent_st: float
    rate_hz: float
    onset_s: float


@dataclass(frozen=True, kw_only=True)
class NewSlide(Span):
    """The way into the note, which lasts for ``duration_s``, or else for ``sliding_s``.

    Both are as in `Portamento`, and 0 is a clean step. With no ``slide_type`` it keeps the one that
    it has. A slide out of a rest, or over too small an interval to hold a jump, is always
    continuous.
    """

    duration_s: float = 0.0
    sliding_s: float = 0.0
    slide_type: SlideType | None = None


Shape = Restyled | NewVibrato | NewSlide


class Shaped(NamedTuple):
    """A curve, and the passages outside which it is the one that it was made from."""

    curve: PitchCurve
    passages: tuple[Span, ...]


def apply_shapes(
    analysis: Analysis,
    curve: PitchCurve,
    shapes: Sequence[Shape],
    in_style: Callable[..., PitchCurve] = restyle,
) -> Shaped:
    """Change ``curve``, which is the analysis's or a restyling of it, by each shape in turn.

    ``in_style`` is called as `restyle` is, and gives a curve that holds at least that passage.
    """
    passages = []
    for shape in shapes:
        if not overlapping(analysis.notes, shape):
            continue  # Its notes have been erased since.
        # A style is applied to the original curve. A change to one note is applied to the current
        # one.
        near = _excerpt_around(
            analysis, analysis.pitch if isinstance(shape, Restyled) else curve, shape
        )
        if isinstance(shape, Restyled):
            options = {k: v for k, v in vars(shape).items() if k not in ("start_s", "end_s")}
            new, passage = in_style(near, **options), Span(shape.start_s, shape.end_s)
        else:
            parts = Decomposition(near)
            shift_st, passage = (
                _vibrato_change(parts, shape)
                if isinstance(shape, NewVibrato)
                else _slide_change(parts, shape)
            )
            new = replace(near.pitch, f0_hz=near.pitch.f0_hz * torch.exp2(shift_st / 12))
        curve = _spliced(curve, new, passage)
        passages.append(passage)
    return Shaped(curve, tuple(passages))


def shapes_of(analysis: Analysis, curve: PitchCurve, note: Span) -> tuple[NewVibrato, NewSlide]:
    """The vibrato and the slide that a note has in ``curve``."""
    notes = Decomposition(_excerpt_around(analysis, curve, note)).notes
    played = notes[index := _index_of(note, notes)]
    span, extent_st, rate_hz, onset_s = (note.start_s, note.end_s), 0.0, _USUAL_RATE_HZ, 0.0
    if played.vibratos:
        own = played.vibratos[0]
        extent_st, rate_hz = float(own.extent_st.mean()), float(own.rate_hz.mean())
        onset_s = max(span_of(own).start_s - note.start_s, 0)
    vibrato = NewVibrato(*span, extent_st=extent_st, rate_hz=rate_hz, onset_s=onset_s)
    way, rise_st = played.transition or QUICK, _rise_st(notes, index)
    slide = NewSlide(*span, slide_type=way.slide_type)
    if way.is_slide:
        duration_s, sliding_s = duration_of(way, rise_st), way.sliding_s(rise_st > 0)
        slide = replace(slide, duration_s=duration_s, sliding_s=sliding_s)
    return vibrato, slide


def _excerpt_around(analysis: Analysis, curve: PitchCurve, span: Span) -> Analysis:
    """The whole notes near a span, with the events that ``curve`` has there."""
    notes = overlapping(analysis.notes, Span(span.start_s - _CONTEXT_S, span.end_s + _CONTEXT_S))
    if not notes:
        raise AvaError("there is no note here to shape.")
    whole = Span(notes[0].start_s, notes[-1].end_s)
    (start,), (stop,) = curve.frames_of([whole])
    piece, played = (c.crop(int(start), int(stop)) for c in (curve, analysis.pitch))
    inner = piece.mask_of([span])
    if not torch.equal(piece.f0_hz[inner], played.f0_hz[inner]):
        (analysis,) = analyze_curves([piece])
    vibratos, portamenti = (
        overlapping(analysis.vibratos, whole),
        overlapping(analysis.portamenti, whole),
    )
    return Analysis(pitch=piece, notes=(*notes,), vibratos=(*vibratos,), portamenti=(*portamenti,))


def _index_of(span: Span, notes: Sequence[Span]) -> int:
    shared_s = [min(span.end_s, n.end_s) - max(span.start_s, n.start_s) for n in notes]
    return shared_s.index(max(shared_s))


def _rise_st(notes: Sequence[PlayedNote], index: int) -> float:
    note = notes[index]
    if note.legato:
        return note.pitch_midi - notes[index - 1].pitch_midi
    return -(note.transition.reach_st if note.transition else _SCOOP_ST)


def _vibrato_change(parts: Decomposition, shape: NewVibrato) -> tuple[Tensor, Span]:
    """The pitch shift for a new vibrato, and its span.

    An existing one keeps its swell and unevenness.
    """
    notes = list(parts.notes)
    note = notes[index := _index_of(shape, notes)]
    start_s = min(note.start_s + shape.onset_s, note.end_s)
    extent_st, rate_hz, phase, end_s = torch.tensor([0.6, 1, 1]), torch.ones(1), 0.0, note.end_s
    if note.vibratos and (own := note.vibratos[0]).extent_st.any():
        extent_st, rate_hz = (x / x.mean() for x in (own.extent_st, own.rate_hz))
        phase, own_end_s = float(own.phase), span_of(note.vibratos[-1]).end_s
        end_s = own_end_s if own_end_s - start_s > 2 / shape.rate_hz else end_s
    new = one_vibrato(
        Span(start_s, end_s), shape.extent_st * extent_st, shape.rate_hz * rate_hz, phase
    )
    notes[index] = replace(note, vibratos=(new,))
    return vibrato_shift_st(parts, notes), Span(note.start_s, note.end_s)


def _slide_change(parts: Decomposition, shape: NewSlide) -> tuple[Tensor, Span]:
    notes = list(parts.notes)
    note = notes[index := _index_of(shape, notes)]
    old, rise_st = note.transition, _rise_st(notes, index)
    new = _new_transition(note, rise_st, shape) if shape.duration_s or shape.sliding_s else None
    notes[index] = replace(note, transition=new)
    ways = [(way.halfway_s, *sides_s(way, rise_st > 0)) for way in (old or QUICK, new or QUICK)]
    # A logistic curve's tails reach twice as far as its visible part.
    first_s = note.start_s + min(at_s - 2 * lead_s for at_s, lead_s, _ in ways) - _BLEND_S
    last_s = note.start_s + max(at_s + 2 * tail_s for at_s, _, tail_s in ways) + _BLEND_S
    earliest_s = notes[index - 1].start_s if note.legato else note.start_s - _BLEND_S
    return melody_shift_st(parts, notes, 1), Span(max(first_s, earliest_s), min(last_s, note.end_s))


def _new_transition(note: PlayedNote, rise_st: float, shape: NewSlide) -> Transition:
    """The slide that is asked for, in the shape of the note's own if that has the same type."""
    own = note.transition or QUICK
    if not shape.duration_s:
        # Any duration gives the right shape, which is then stretched.
        new = _new_transition(note, rise_st, replace(shape, duration_s=shape.sliding_s))
        factor = shape.sliding_s / new.sliding_s(rise_st > 0)
        is_anchored = note.legato and not new.is_partial
        return replace(new, speed=new.speed / factor) if is_anchored else new.stretched(factor)
    slide_type = shape.slide_type or own.slide_type
    if own.is_partial and own.slide_type == slide_type:
        return own.lasting(shape.duration_s, rise_st > 0)
    if (
        slide_type != "continuous"
        and note.legato
        and abs(rise_st) >= smallest_interval_st(slide_type)
    ):
        return partial_slide(slide_type, abs(rise_st), _USUAL_SLID_SHARE, shape.duration_s)
    if own.is_partial or not own.is_slide:
        own = Transition(speed=1, reach_st=0.0 if note.legato else -rise_st)
    (speed,) = speeds_for([max(abs(rise_st), 1)], [shape.duration_s], [own.asymmetry])
    new = replace(own, speed=speed)
    if note.legato:
        return new
    # The scoop is delayed so that all of it lies within the note.
    return replace(new, halfway_s=sides_s(new, rise_st > 0)[0])


def _spliced(curve: PitchCurve, piece: PitchCurve, passage: Span) -> PitchCurve:
    """The curve, which in the passage blends into a piece on the same grid."""
    start = round((piece.start_s - curve.start_s) / curve.hop_s)
    own, times_s = slice(start, start + piece.frames), piece.times_s
    edge_s = (times_s - passage.start_s).minimum(passage.end_s - times_s)
    weight = smoothstep(edge_s / _BLEND_S).to(curve.f0_hz) * piece.voiced
    f0_hz, energy = curve.f0_hz.clone(), curve.energy
    f0_hz[own] = _retuned_to_whole_cycles(
        f0_hz[own], f0_hz[own].lerp(piece.f0_hz, weight), weight, curve.hop_s
    )
    if piece.energy is not None and (energy is None or not torch.equal(piece.energy, energy[own])):
        energy = torch.full_like(f0_hz, USUAL_LEVEL) if energy is None else energy.clone()
        energy[own] = energy[own].lerp(piece.energy, weight)
    return replace(curve, f0_hz=f0_hz, energy=energy)


def _retuned_to_whole_cycles(
    old_hz: Tensor, new_hz: Tensor, weight: Tensor, hop_s: float
) -> Tensor:
    """Detune the passage slightly, so that it gains or loses a whole number of cycles.

    The new sound then ends in phase with the old one, and can fade back into it.
    """
    starts, stops = runs_of(weight > 0)
    if len(starts):
        last = slice(int(starts[-1]), int(stops[-1]))
        cycles = float((new_hz - old_hz)[last].sum()) * hop_s
        new_hz[last] += (
            (round(cycles) - cycles) / hop_s * weight[last] / weight[last].sum().clamp(min=8)
        )
    return new_hz
