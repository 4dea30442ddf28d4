"""A person's corrections of the notes. Each note's pitch is always read from the curve."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from ava_torch.core.errors import AvaError
from ava_torch.core.events import VIBRATO
from ava_torch.core.records import Analysis, Region
from ava_torch.core.span import Span, length_s, remains, shared_s
from ava_torch.editor.measuring import SHORTEST_NOTE_S, remeasured

_TOUCHING_S = 0.012
_SHORTEST_VIBRATO_S = 0.2
_VIBRATO_GAP_S = 0.15


def split(analysis: Analysis, time_s: float) -> Analysis:
    for note in analysis.notes:
        if note.start_s + SHORTEST_NOTE_S <= time_s <= note.end_s - SHORTEST_NOTE_S:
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
    spans[1:] = [span for span in spans[1:] if length_s(span) >= SHORTEST_NOTE_S]
    others = (s for s in analysis.edited_notes if shared_s(s, before) < _TOUCHING_S)
    analysis = replace(analysis, edited_notes=tuple(others))
    for old_s, new_s in ((before.start_s, after.start_s), (before.end_s, after.end_s)):
        if old_s != new_s:
            analysis = _with_cut_moved(analysis, old_s, new_s)
    return _set_notes(analysis, spans, before)


def _with_cut_moved(analysis: Analysis, old_s: float, new_s: float) -> Analysis:
    """Join two vibratos that meet at a note's old edge, so that they are cut at the new one.

    If a person has set one of them, it stays as it is and the other is only trimmed.
    """
    for index, (first, second) in enumerate(pairwise(vibratos := [*analysis.vibratos])):
        if max(abs(first.end_s - old_s), abs(second.start_s - old_s)) >= _TOUCHING_S:
            continue
        if not (first.edited or second.edited):
            vibratos[index : index + 2] = [replace(first, end_s=second.end_s)]
        elif not first.edited and first.start_s + _SHORTEST_VIBRATO_S <= new_s < old_s:
            vibratos[index] = replace(first, end_s=new_s)
        elif not second.edited and old_s < new_s <= second.end_s - _SHORTEST_VIBRATO_S:
            vibratos[index + 1] = replace(second, start_s=new_s)
        break
    return VIBRATO.put(analysis, vibratos)


def with_vibratos_cut(analysis: Analysis) -> Analysis:
    """Cut the detected vibratos at the boundaries between notes that a person set."""
    cuts_s = [
        b.start_s for a, b in pairwise(analysis.edited_notes) if b.start_s - a.end_s < _TOUCHING_S
    ]
    pieces = []
    for vibrato in analysis.vibratos:
        inside_s = [t for t in cuts_s if vibrato.start_s < t < vibrato.end_s and not vibrato.edited]
        spans = pairwise([vibrato.start_s, *inside_s, vibrato.end_s])
        own = (replace(vibrato, start_s=start_s, end_s=end_s) for start_s, end_s in spans)
        pieces += [piece for piece in own if not inside_s or length_s(piece) >= _SHORTEST_VIBRATO_S]
    return VIBRATO.put(analysis, pieces)


def _set_notes(analysis: Analysis, spans: Sequence[Span], *changed: Span) -> Analysis:
    if length_s(spans[0]) < SHORTEST_NOTE_S or not analysis.pitch.during(spans[0]).voiced.any():
        raise AvaError(f"a note needs some pitch, and {SHORTEST_NOTE_S * 1000:.0f} ms or more.")
    kept = (p for span in analysis.edited_notes for p in remains(span, spans, SHORTEST_NOTE_S))
    edited_notes = tuple(sorted((*kept, *spans), key=lambda span: span.start_s))
    analysis = replace(analysis, edited=True, edited_notes=edited_notes)
    return remeasured(with_vibratos_cut(analysis), [*spans, *changed])
