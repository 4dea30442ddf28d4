"""An analysis read back as controls: its notes, their transitions and vibratos, and a drift."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ava_torch.core.events import SHORTEST_VIBRATO_S
from ava_torch.core.records import Analysis, Note, Portamento
from ava_torch.core.span import Span, indices_overlapping, overlapping
from ava_torch.portamento.flatten import flatten_vibratos
from ava_torch.score.legato import is_legato
from ava_torch.synthesis.controls import (
    QUICK,
    PlayedNote,
    Return,
    Transition,
    build_expression,
    frame_times_s,
    one_vibrato,
)
from ava_torch.synthesis.dynamics import with_loudness
from ava_torch.synthesis.expression import VIBRATO_KNOT_S, Vibratos, halfway_lead, render_melody
from ava_torch.synthesis.smoothing import smooth

_DRIFT_SIGMA_S = 0.1  # This smoothing halves a movement of 2 Hz, and removes a vibrato.
_STEADY_ST = 0.5
_ATTACK_S = 0.03
_SLACK_S = 0.04  # How far outside a portamento the change of note that it makes may be placed.
_EDGE_S = 0.1  # How far from a rest a slide into or out of it may stop.


class Decomposition:
    """A recording's pitch, split into parts that can be replaced singly. Each is computed lazily.

    Attributes:
        curve: The pitch, on the CPU, as is every part.
        flat: The same without the vibratos that the analysis found.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.curve = curve = analysis.pitch.to("cpu")
        self.flat = flatten_vibratos(curve, analysis.vibratos)
        self._times_s = curve.times_s.numpy()
        self._modulation_st = (
            ((curve.midi - self.flat.midi) * curve.voiced).detach().double().numpy()
        )

    @cached_property
    def notes(self) -> list[PlayedNote]:
        """The analysis's notes. A vibrato that runs through several is divided among them."""
        notes = with_transitions(self.analysis.notes, self.analysis.portamenti)
        for index, note in enumerate(notes):
            own, free_s = [], note.start_s
            for vibrato in overlapping(self.analysis.vibratos, note):
                span = Span(max(vibrato.start_s, free_s), min(vibrato.end_s, note.end_s))
                if vibrato.rate_hz and span.end_s - span.start_s >= SHORTEST_VIBRATO_S:
                    own.append(self.vibrato(span, vibrato.rate_hz))
                    free_s = span.end_s
            notes[index] = replace(note, vibratos=tuple(own))
        return notes

    @cached_property
    def with_loudness(self) -> list[PlayedNote]:
        """The notes with their dynamics, if the curve came from audio."""
        return with_loudness(self.notes, self.analysis)

    @cached_property
    def melody_midi(self) -> Tensor:
        """The notes and their transitions, as the curve model draws them."""
        melody = build_expression(self.notes, self.curve.start_s).melody
        return render_melody(melody, frame_times_s(self.curve).float()).pitch_midi

    @cached_property
    def steady(self) -> Tensor:
        """True on the frames where a note is held."""
        middles = [
            Span(n.start_s + _ATTACK_S, max(n.end_s, n.start_s + 2 * _ATTACK_S) - _ATTACK_S)
            for n in self.notes
        ]
        held = self.curve.mask_of(middles) & ~self.curve.mask_of(self.analysis.portamenti)
        return self.curve.voiced & held & ((self.flat.midi - self.melody_midi).abs() < _STEADY_ST)

    @cached_property
    def drift_st(self) -> Tensor:
        """How the held notes wander from the melody. Far from any, it returns to 0."""
        away_st = (self.flat.midi.float() - self.melody_midi) * self.steady
        return smooth(away_st, _DRIFT_SIGMA_S / self.curve.hop_s, self.steady + 0.01)

    def vibrato(self, span: Span, rate_hz: float) -> Vibratos:
        """The extents, rates and phase of a span, demodulated at about ``rate_hz``."""
        first, last = np.searchsorted(self._times_s, (span.start_s, span.end_s))
        since_s = self._times_s[first:last] - span.start_s
        if len(since_s) < 2:
            return one_vibrato(span, [0], [rate_hz])
        carrier = math.tau * rate_hz * since_s
        mixed = 2j * self._modulation_st[first:last] * np.exp(-1j * carrier)
        slow = _local_mean(mixed, 0.35 / (rate_hz * self.curve.hop_s))
        knots = math.ceil((span.end_s - span.start_s) / VIBRATO_KNOT_S) + 1
        extents_st = np.interp(VIBRATO_KNOT_S * np.arange(knots), since_s, np.abs(slow))
        # Each knot's rate is the mean around it, so that the rates add up to the phase again.
        around_s = VIBRATO_KNOT_S * (np.arange(knots + 1) - 0.5)
        lead = np.interp(around_s, since_s, np.unwrap(np.angle(slow)))
        rates_hz = rate_hz + np.diff(lead) / (math.tau * VIBRATO_KNOT_S)
        return one_vibrato(span, extents_st, rates_hz, float(lead[:2].mean()))


def with_transitions(notes: Sequence[Note], portamenti: Sequence[Portamento]) -> list[PlayedNote]:
    """The notes with their transitions alone. Each portamento goes to one edge at most."""
    played = []
    for index, note in enumerate(notes):
        legato = index > 0 and is_legato(notes[index - 1], note)
        transition = QUICK if legato else None
        played.append(
            PlayedNote(
                note.start_s, note.end_s, note.pitch_midi, legato=legato, transition=transition
            )
        )
    for index, own in _returns(notes, portamenti):
        played[index] = replace(played[index], returns=(*played[index].returns, own))
    for slide in portamenti:
        stays = slide.gesture == "returning" and len(indices_overlapping(notes, slide)) == 1
        if stays or not (shape := transition_of(slide)):
            continue
        rise_st = (slide.to_midi or 0.0) - (slide.from_midi or 0.0)
        change_s = shape.halfway_s if slide.jump_s is None else slide.jump_s
        first_s, last_s = min(slide.start_s, change_s), max(slide.end_s, change_s)
        near = indices_overlapping(notes, Span(first_s - _SLACK_S, last_s + _SLACK_S))
        joins = [
            i
            for i in near[1:]
            if played[i].transition is QUICK
            and rise_st * (notes[i].pitch_midi - notes[i - 1].pitch_midi) > 0
        ]
        if joins:
            i = min(joins, key=lambda i: abs(notes[i].start_s - change_s))
            way_in = _relative_to_edge(shape, notes[i].start_s, 0.0)
            if shape.is_partial and slide.duration_s:
                # The jump is played at the start of its note, and takes the sliding parts with it.
                # They keep their measured time, which the tails of the fitted curve may outlast.
                way_in = _relative_to_edge(shape, change_s, 0.0).lasting(
                    slide.duration_s, rise_st > 0
                )
            played[i] = replace(played[i], transition=way_in)
        if joins or shape.is_partial:
            continue
        for i in near:
            note, is_last = played[i], i + 1 == len(notes) or not played[i + 1].legato
            if not note.transition and abs(slide.start_s - note.start_s) <= _EDGE_S:
                played[i] = replace(
                    note, transition=_relative_to_edge(shape, note.start_s, -rise_st)
                )
                break
            if is_last and not note.fall and abs(slide.end_s - note.end_s) <= _EDGE_S:
                played[i] = replace(note, fall=_relative_to_edge(shape, note.end_s, rise_st))
                break
    return played


def _returns(notes: Sequence[Note], slides: Sequence[Portamento]) -> Iterator[tuple[int, Return]]:
    """Each pair of slides that leaves a note and comes back, with the index of that note."""
    free_s = -math.inf
    for away, back in pairwise(slide for slide in slides if slide.gesture == "returning"):
        first, second = transition_of(away), transition_of(back)
        own = indices_overlapping(notes, Span(away.end_s - 1e-6, back.start_s + 1e-6))
        if not (first and second and away.sliding_s and back.sliding_s and len(own) == 1):
            continue
        note = notes[own[0]]
        from_st, reach_st = ((end or 0) - note.pitch_midi for end in (away.from_midi, away.to_midi))
        is_pair = abs(reach_st) > abs(from_st) and (away.slope or 0) * (back.slope or 0) < 0
        times_s = (max(note.start_s, free_s), first.halfway_s, second.halfway_s, note.end_s)
        if is_pair and all(before < after for before, after in pairwise(times_s)):
            at_s, gap_s = first.halfway_s - note.start_s, second.halfway_s - first.halfway_s
            yield own[0], Return(reach_st, at_s, gap_s, away.sliding_s, back.sliding_s)
            free_s = second.halfway_s


def transition_of(slide: Portamento) -> Transition | None:
    """A portamento's shape, with ``halfway_s`` on the input's clock; None if it has none."""
    if not slide.slope or not slide.asymmetry or slide.midpoint_s is None:
        return None
    lead_s = float(halfway_lead(torch.tensor(slide.asymmetry, dtype=torch.float64))) / slide.slope
    shape = Transition(
        speed=abs(slide.slope), asymmetry=slide.asymmetry, halfway_s=slide.midpoint_s - lead_s
    )
    match slide.from_midi, slide.jump_from_midi, slide.jump_to_midi, slide.to_midi:
        case float(first), float(jump_from), float(jump_to), float(last) if first != last:
            leaving, arriving = (
                (jump_from - first) / (last - first),
                (last - jump_to) / (last - first),
            )
            return replace(shape, leaving_share=leaving, arriving_share=arriving)
    return replace(shape, halfway_s=min(max(shape.halfway_s, slide.start_s), slide.end_s))


def _relative_to_edge(shape: Transition, edge_s: float, reach_st: float) -> Transition:
    return replace(shape, halfway_s=shape.halfway_s - edge_s, reach_st=reach_st)


def _local_mean(values: NDArray[np.complex128], sigma: float) -> NDArray[np.complex128]:
    reach = math.ceil(3 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    total, mass = (np.convolve(x, kernel)[reach:-reach] for x in (values, np.ones(len(values))))
    return total / mass
