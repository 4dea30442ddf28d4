"""What a comparison keeps of a performance that follows a score: each written note, as played."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.events import by_kind
from ava_torch.core.match import Match, MatchedNote
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.following import NoteRow, note_rows
from ava_torch.io.musicxml.marks import NoteMarks

_Event = TypeVar("_Event", bound=Span)
_TOUCHING = 0.5  # In quarter notes. A staccato note ends well before the next one starts.


class NoteAsPlayed(NamedTuple):
    """A written note on one of the times that it is due.

    Attributes:
        left_id: The written note that was heard just before it, which a slide would leave.
        pitch_midi: Its curve at written pitch, evenly spread over its written length; NaN in a gap.
    """

    written: MatchedNote
    row: NoteRow
    left_id: str | None
    pitch_midi: NDArray[np.float32]

    @property
    def is_heard(self) -> bool:
        return self.row.status == "heard"

    @property
    def has_vibrato(self) -> bool:
        return bool(self.row.vibrato_share)

    @property
    def has_trill(self) -> bool:
        return self.row.trill_rate_hz is not None


@dataclass(frozen=True, eq=False)
class Rendition:
    """One performance of a score, with its written notes in the order played."""

    match: Match
    notes: tuple[NoteAsPlayed, ...]

    def marks(self) -> Iterator[NoteMarks]:
        for note in self.notes:
            yield NoteMarks(
                id=note.written.id,
                pass_number=note.written.pass_number,
                has_vibrato=note.has_vibrato,
                slide_type=note.row.slide_type,
                left_id=note.left_id,
                has_trill=note.has_trill,
            )


def rendition_of(analysis: Analysis, match: Match) -> Rendition:
    curve = analysis.pitch.to("cpu")
    pitch_midi = curve.midi.where(curve.voiced, np.nan).detach().float().numpy()
    rows = note_rows(analysis)
    notes = [
        NoteAsPlayed(written, row, None, pitch_midi[:0])
        for written, row in zip(match.notes, rows, strict=True)
    ]
    heard = sorted((note for note in notes if note.is_heard), key=lambda n: n.row.start_s or 0)
    for place, note in enumerate(heard):
        before = heard[place - 1] if place else None
        after = heard[place + 1] if place + 1 < len(heard) else None
        end_s = after.row.start_s if after and _leads_to(note, after) else note.row.end_s
        (start,), (stop,) = curve.frames_of([Span(note.row.start_s or 0, end_s or 0)])
        offset_st = match.in_tune_midi(note.written) - note.written.written_midi
        notes[note.row.note - 1] = note._replace(
            left_id=before.written.id if before and _leads_to(before, note) else None,
            pitch_midi=pitch_midi[int(start) : int(stop)] - np.float32(offset_st),
        )
    return Rendition(match, tuple(notes))


def within_the_score(analysis: Analysis, match: Match) -> Analysis:
    """Drop whatever fits no written passage, such as an announcement, applause or the pianist."""

    def inside(events: Sequence[_Event]) -> tuple[_Event, ...]:
        return tuple(e for e in events if _lies_in(e, match.passages, match.unmatched))

    curve = analysis.pitch
    is_played = curve.mask_of(match.passages) & ~curve.mask_of(match.unmatched)
    return replace(
        analysis,
        pitch=replace(curve, f0_hz=curve.f0_hz.where(is_played, 0)),
        notes=inside(analysis.notes),
        **by_kind(lambda kind: inside(kind.of(analysis))),
    )


def _lies_in(event: Span, wanted: Sequence[Span], unwanted: Sequence[Span]) -> bool:
    def is_in(spans: Sequence[Span]) -> bool:
        return any(span.start_s <= (event.start_s + event.end_s) / 2 < span.end_s for span in spans)

    return is_in(wanted) and not is_in(unwanted)


def _leads_to(first: NoteAsPlayed, second: NoteAsPlayed) -> bool:
    """Whether the second is written straight after the first, with no rest or leap between."""
    gap = second.written.position - first.written.position - first.written.length
    return second.written.position >= first.written.position and gap < _TOUCHING
