"""A person's corrections of the notes. Each note's pitch is always read from the curve."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from ava_torch.analysis.notes import SHORTEST_SET_NOTE_S
from ava_torch.core.errors import AvaError
from ava_torch.core.events import SHORTEST_VIBRATO_S, VIBRATO
from ava_torch.core.match import Pin
from ava_torch.core.records import Analysis, Region
from ava_torch.core.span import Span, length_s, remains, shared_s
from ava_torch.editor.measuring import remeasured

_TOUCHING_S = 0.012
_VIBRATO_GAP_S = 0.15


def split(analysis: Analysis, time_s: float) -> Analysis:
    for note in analysis.notes:
        if note.start_s + SHORTEST_SET_NOTE_S <= time_s <= note.end_s - SHORTEST_SET_NOTE_S:
            return _set_notes(analysis, [Span(note.start_s, time_s), Span(time_s, note.end_s)])
    raise AvaError("put the cursor inside a note, where it is to be split.")


def merged(analysis: Analysis, span: Span) -> Analysis:
    """Merge the notes that the span overlaps into one.

    If there are none, the span becomes a note.
    """
    notes = [note for note in analysis.notes if shared_s(note, span) > _TOUCHING_S]
    whole = Span(notes[0].start_s, notes[-1].end_s) if notes else span
    vibratos: list[Region] = []
    for vibrato in analysis.vibratos:
        pair = (*vibratos[-1:], vibrato)
        free = len(pair) == 2 and all(shared_s(v, whole) and not v.edited for v in pair)
        if free and vibrato.start_s - pair[0].end_s < _VIBRATO_GAP_S:
            vibratos[-1] = replace(pair[0], end_s=vibrato.end_s)
        else:
            vibratos.append(vibrato)
    return _set_notes(VIBRATO.put(analysis, vibratos), [whole])


def moved(analysis: Analysis, before: Span, after: Span) -> Analysis:
    """Move a note's edges. A neighbour that touched an edge follows it."""
    spans = [Span(after.start_s, after.end_s)]
    for note in analysis.notes:
        if abs(note.end_s - before.start_s) < _TOUCHING_S and after.start_s != before.start_s:
            spans.append(Span(note.start_s, after.start_s))
        elif abs(note.start_s - before.end_s) < _TOUCHING_S and after.end_s != before.end_s:
            spans.append(Span(after.end_s, note.end_s))
    spans[1:] = [span for span in spans[1:] if length_s(span) >= SHORTEST_SET_NOTE_S]
    others = (s for s in analysis.edited_notes if shared_s(s, before) < _TOUCHING_S)
    analysis = replace(analysis, edited_notes=tuple(others))
    for old_s, new_s in ((before.start_s, after.start_s), (before.end_s, after.end_s)):
        if old_s != new_s:
            analysis = _with_cut_moved(analysis, old_s, new_s)
            analysis = _with_pins(analysis, partial(_moved_pins, old_s=old_s, new_s=new_s))
    return _set_notes(analysis, spans, before)


def _moved_pins(pins: Iterable[Pin], old_s: float, new_s: float) -> Iterable[Pin]:
    return (replace(p, time_s=new_s) if abs(p.time_s - old_s) < _TOUCHING_S else p for p in pins)


def _with_cut_moved(analysis: Analysis, old_s: float, new_s: float) -> Analysis:
    """Join two vibratos that meet at a note's old edge, so that they are cut at the new one.

    If a person has set one of them, it stays as it is and the other is only trimmed.
    """
    for index, (first, second) in enumerate(pairwise(vibratos := [*analysis.vibratos])):
        if max(abs(first.end_s - old_s), abs(second.start_s - old_s)) >= _TOUCHING_S:
            continue
        if not (first.edited or second.edited):
            vibratos[index : index + 2] = [replace(first, end_s=second.end_s)]
        elif not first.edited and first.start_s + SHORTEST_VIBRATO_S <= new_s < old_s:
            vibratos[index] = replace(first, end_s=new_s)
        elif not second.edited and old_s < new_s <= second.end_s - SHORTEST_VIBRATO_S:
            vibratos[index + 1] = replace(second, start_s=new_s)
        break
    return VIBRATO.put(analysis, vibratos)


def _with_pins(analysis: Analysis, change: Callable[[Iterable[Pin]], Iterable[Pin]]) -> Analysis:
    """Change the pins, whether or not the score is at hand."""
    match, earlier = (
        own and replace(own, pins=tuple(change(own.pins)))
        for own in (analysis.match, analysis.earlier_match)
    )
    return replace(analysis, match=match, earlier_match=earlier)


def _set_notes(analysis: Analysis, spans: Sequence[Span], *changed: Span) -> Analysis:
    if length_s(spans[0]) < SHORTEST_SET_NOTE_S or not analysis.pitch.during(spans[0]).voiced.any():
        raise AvaError(f"a note needs some pitch, and {SHORTEST_SET_NOTE_S * 1000:.0f} ms or more.")
    kept = (p for span in analysis.edited_notes for p in remains(span, spans, SHORTEST_SET_NOTE_S))
    edited_notes = tuple(sorted((*kept, *spans), key=lambda span: span.start_s))
    analysis = replace(analysis, edited=True, edited_notes=edited_notes)
    # A pin starts a note, so one inside a note that has been set no longer holds.
    insides = [Span(span.start_s + _TOUCHING_S, span.end_s - _TOUCHING_S) for span in spans]

    def holds(pin: Pin) -> bool:
        return not any(inside.start_s < pin.time_s < inside.end_s for inside in insides)

    analysis = _with_pins(analysis, lambda pins: filter(holds, pins))
    return remeasured(analysis, [*spans, *changed])
