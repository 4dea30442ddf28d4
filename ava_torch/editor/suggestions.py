"""Proposing an event's edges, so that a correction takes one click or one key."""

from ava_torch.core.errors import AvaError
from ava_torch.core.events import EventKind, all_events
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.editor.corrections import SHORTEST_S
from ava_torch.portamento import flatten_vibratos
from ava_torch.portamento.edges import slide_around

CLICK_REACH_S = 0.1


def suggest(analysis: Analysis, kind: EventKind, rough: Span) -> Span:
    """The edges of an event about ``rough``, which has no length if it comes from a click."""
    span = _slide(analysis, rough) if kind.joins_notes else _held_note(analysis, rough.start_s)
    if span is None or span.end_s - span.start_s < SHORTEST_S:
        what = "slide" if kind.joins_notes else "held note"
        raise AvaError(f"there is no {what} here. Drag to set the edges yourself.")
    return span


def _slide(analysis: Analysis, rough: Span) -> Span | None:
    if rough.start_s == rough.end_s:
        rough = Span(rough.start_s - CLICK_REACH_S, rough.end_s + CLICK_REACH_S)
    return slide_around(flatten_vibratos(analysis.pitch, analysis.vibratos), rough)


def _held_note(analysis: Analysis, time_s: float) -> Span | None:
    """The part of the note at this time that no event covers."""
    note = next((note for note in analysis.notes if note.start_s <= time_s < note.end_s), None)
    if note is None:
        return None
    events = all_events(analysis)
    return Span(
        max([note.start_s, *(event.end_s for event in events if event.end_s <= time_s)]),
        min([note.end_s, *(event.start_s for event in events if event.start_s > time_s)]),
    )
