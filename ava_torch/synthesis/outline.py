"""An analysis read as a list of notes, each with the slides and vibratos that it was given."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Note, Portamento, Span
from ava_torch.portamento.flatten import flatten_vibratos
from ava_torch.synthesis.expression import VIBRATO_KNOT_S, halfway_lead
from ava_torch.synthesis.playing import QUICK, Glide, PlayedNote, Shake

MIN_SHAKE_S = 0.15
"""Less of a vibrato than this does not count as a note's own."""

_LEGATO_GAP_S = 0.05
_SLACK_S = 0.04  # How far outside a portamento the change of note that it makes may be placed.
_EDGE_S = 0.1  # How far from a rest a slide into or out of it may stop.

_Event = TypeVar("_Event", bound=Span)


def outline(analysis: Analysis) -> list[PlayedNote]:
    """The analysis's notes. A vibrato that runs through several is divided among them."""
    notes = outline_glides(analysis.notes, analysis.portamenti)
    curve = analysis.pitch.to("cpu")
    swing = Swing(curve, curve.midi - flatten_vibratos(curve, analysis.vibratos).midi)
    for index, note in enumerate(notes):
        shakes: list[Shake] = []
        for vibrato in overlapping(analysis.vibratos, note):
            start_s = max(vibrato.start_s, shakes[-1].end_s if shakes else note.start_s)
            span = Span(start_s, min(vibrato.end_s, note.end_s))
            if vibrato.rate_hz and span.end_s - span.start_s >= MIN_SHAKE_S:
                shakes.append(swing.shake(span, vibrato.rate_hz))
        notes[index] = replace(note, shakes=tuple(shakes))
    return notes


def outline_glides(notes: Sequence[Note], portamenti: Sequence[Portamento]) -> list[PlayedNote]:
    """The notes with their transitions alone. Each portamento goes to one edge at most."""
    played = []
    for index, note in enumerate(notes):
        legato = index > 0 and note.start_s - notes[index - 1].end_s <= _LEGATO_GAP_S
        glide = QUICK if legato else None
        played.append(
            PlayedNote(note.start_s, note.end_s, note.pitch_midi, legato=legato, glide=glide)
        )
    for slide in portamenti:
        if not (shape := glide_of(slide)):
            continue
        rise_st = (slide.to_midi or 0.0) - (slide.from_midi or 0.0)
        near = range(*_overlap(notes, Span(slide.start_s - _SLACK_S, slide.end_s + _SLACK_S)))
        joins = [
            i
            for i in near[1:]
            if played[i].glide is QUICK
            and rise_st * (notes[i].pitch_midi - notes[i - 1].pitch_midi) > 0
        ]
        if joins:
            i = min(joins, key=lambda i: abs(notes[i].start_s - shape.halfway_s))
            played[i] = replace(played[i], glide=_from(shape, notes[i].start_s, 0.0))
            continue
        for i in near:
            note, is_last = played[i], i + 1 == len(notes) or not played[i + 1].legato
            if not note.glide and abs(slide.start_s - note.start_s) <= _EDGE_S:
                played[i] = replace(note, glide=_from(shape, note.start_s, -rise_st))
                break
            if is_last and not note.fall and abs(slide.end_s - note.end_s) <= _EDGE_S:
                played[i] = replace(note, fall=_from(shape, note.end_s, rise_st))
                break
    return played


def glide_of(slide: Portamento) -> Glide | None:
    """A portamento's shape, with ``halfway_s`` on the input's clock; None if it has none."""
    if not slide.slope or not slide.asymmetry or slide.midpoint_s is None:
        return None
    lead_s = float(halfway_lead(torch.tensor(slide.asymmetry, dtype=torch.float64))) / slide.slope
    halfway_s = min(max(slide.midpoint_s - lead_s, slide.start_s), slide.end_s)
    return Glide(speed=abs(slide.slope), asymmetry=slide.asymmetry, halfway_s=halfway_s)


def _from(shape: Glide, edge_s: float, reach_st: float) -> Glide:
    return replace(shape, halfway_s=shape.halfway_s - edge_s, reach_st=reach_st)


def overlapping(events: Sequence[_Event], span: Span) -> Sequence[_Event]:
    """Those of the events, which are in order, that share some time with the span."""
    return events[slice(*_overlap(events, span))]


def _overlap(events: Sequence[Span], span: Span) -> tuple[int, int]:
    first = bisect_right(events, span.start_s, key=lambda event: event.end_s)
    return first, bisect_left(events, span.end_s, key=lambda event: event.start_s)


class Swing:
    """The part of a curve that is vibrato, from which extents, rates and phases are read."""

    def __init__(self, curve: PitchCurve, swing_st: torch.Tensor) -> None:
        self.times_s, self.hop_s = curve.times_s.numpy(), curve.hop_s
        self.swing_st = (swing_st * curve.voiced).detach().double().numpy()

    def shake(self, span: Span, rate_hz: float) -> Shake:
        """Demodulate the span at about ``rate_hz``."""
        first, last = np.searchsorted(self.times_s, (span.start_s, span.end_s))
        since_s = self.times_s[first:last] - span.start_s
        if len(since_s) < 2:
            return Shake(span.start_s, span.end_s, extent_st=(0.0,), rate_hz=(rate_hz,))
        carrier = math.tau * rate_hz * since_s
        mixed = 2j * self.swing_st[first:last] * np.exp(-1j * carrier)
        slow = _local_mean(mixed, 0.35 / (rate_hz * self.hop_s))
        phase = carrier + np.unwrap(np.angle(slow))

        knots = math.ceil((span.end_s - span.start_s) / VIBRATO_KNOT_S) + 1
        knots_s = VIBRATO_KNOT_S * np.arange(knots)
        # Each knot's rate is the mean around it, so that the rates add up to the phase again.
        around_s = VIBRATO_KNOT_S * (np.arange(knots + 1) - 0.5)
        lead = np.interp(around_s, since_s, phase - carrier)
        rates_hz = rate_hz + np.diff(lead) / (math.tau * VIBRATO_KNOT_S)
        return Shake(
            span.start_s,
            span.end_s,
            extent_st=tuple(np.interp(knots_s, since_s, np.abs(slow)).tolist()),
            rate_hz=tuple(rates_hz.tolist()),
            phase=float(lead[:2].mean()),
        )


def _local_mean(values: NDArray[np.complex128], sigma: float) -> NDArray[np.complex128]:
    reach = math.ceil(3 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    total, mass = (np.convolve(x, kernel)[reach:-reach] for x in (values, np.ones(len(values))))
    return total / mass
