"""Measuring again after a correction, only as far as the correction can reach."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from ava_torch.analysis import measure
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, Note, Regions
from ava_torch.core.span import Span, remains
from ava_torch.portamento import flatten_vibratos

SHORTEST_NOTE_S = 0.03
# No stage of the analysis looks across a rest of half this length.
_REST_S = 0.3

_Event = TypeVar("_Event", bound=Span)


def remeasured(analysis: Analysis, changed: Sequence[Span] = ()) -> Analysis:
    """Measure the analysis's regions again, and find its notes again.

    Given what ``changed``, only the passage between the rests around it is measured.
    """
    passage = passage_around(analysis, changed) if changed else Span(-math.inf, math.inf)

    def inside(events: tuple[_Event, ...]) -> tuple[_Event, ...]:
        return tuple(event for event in events if passage.start_s <= event.start_s < passage.end_s)

    def spliced(events: tuple[_Event, ...], new: tuple[_Event, ...]) -> tuple[_Event, ...]:
        before = (event for event in events if event.start_s < passage.start_s)
        after = (event for event in events if event.start_s >= passage.end_s)
        return (*before, *new, *after)

    curve = analysis.pitch.during(passage)
    new = measure(curve, Regions(inside(analysis.vibratos), inside(analysis.portamenti)))
    return replace(
        analysis,
        notes=spliced(analysis.notes, _notes(new, inside(analysis.edited_notes))),
        vibratos=spliced(analysis.vibratos, new.vibratos),
        portamenti=spliced(analysis.portamenti, new.portamenti),
    )


def _notes(found: Analysis, edited: Sequence[Span]) -> tuple[Note, ...]:
    """The notes that a person set, at the curve's pitch, and the rest of the detected notes."""
    if not edited:
        return found.notes
    notes = [piece for note in found.notes for piece in remains(note, edited, SHORTEST_NOTE_S)]
    flat = flatten_vibratos(found.pitch, found.vibratos)
    pitch_midi, voiced = flat.midi, flat.voiced
    for span, start, stop in zip(edited, *flat.frames_of(edited), strict=True):
        if len(own := pitch_midi[start:stop][voiced[start:stop]]):
            notes.append(Note(span.start_s, span.end_s, float(own.median())))
    return tuple(sorted(notes, key=lambda note: note.start_s))


def passage_around(analysis: Analysis, changed: Sequence[Span]) -> Span:
    """The passage around a change, between the middles of the nearest long rests."""
    curve = analysis.pitch
    spans = [*analysis.vibratos, *analysis.portamenti, *analysis.notes, *changed]
    busy = curve.voiced | curve.mask_of(spans)
    start, stop = runs_of(~busy)
    middles = ((start + stop) // 2)[(stop - start) * curve.hop_s >= _REST_S]
    cuts_s = curve.times_s[middles].tolist()
    first_s, last_s = min(span.start_s for span in changed), max(span.end_s for span in changed)
    return Span(
        max((cut_s for cut_s in cuts_s if cut_s <= first_s), default=-math.inf),
        min((cut_s for cut_s in cuts_s if cut_s >= last_s), default=math.inf),
    )
