"""The table of notes: a row for each, with how it was reached and how it was held."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ava_torch.core.events import SHORTEST_VIBRATO_S
from ava_torch.core.match import Match, MatchedNote, NoteStatus
from ava_torch.core.records import Analysis, Gesture, Note, Portamento, Region, SlideType, Vibrato
from ava_torch.core.span import Span, length_s, shared_s
from ava_torch.following.tuning import tuning_of

_ARRIVAL_S = 0.06  # A slide that ends this near to a note's start leads into it.


@dataclass(frozen=True, kw_only=True, slots=True)
class NoteRow:
    """A row of ``notes.csv``. What is not known is ``None``, which is a blank cell there.

    Attributes:
        note: Its number in the performance, from 1, by which vibratos and portamenti refer to it.
        start_s, end_s, pitch_midi: As it was heard.
        vibrato_rate_hz, vibrato_extent_st: Of its longest vibrato.
        vibrato_share: How much of the note has vibrato, from 0 to 1.
        slide_type, slide_gesture, slide_sliding_s, slide_duration_s: Of the slide into it.
        fall_st, fall_sliding_s: How far a slide out of it goes, negative if down, and its time.
        returning_st: How far it slides away before it comes back, likewise.
        vibrato_delay_s: How long after its start its first vibrato begins.
        slide_slid_st: The semitones that are slid on the way into it.
        loudness_db: Its RMS level, where 0 is full scale. A pitch table has none.
        intonation_cents: How sharp it is against ``in_tune_midi`` or, with no score, against the
            nearest semitone of the recording's own tuning. A wrong note has none.
        bar, beat, written_midi, pass_number, tempo_bpm, status: As in `MatchedNote`. The column of
            ``pass_number`` is ``pass``.
        written_id: The ``id`` of the written note.
        movement: The number of its movement, from 1, if the score has several.
        in_tune_midi: The written pitch, in the key, octave and tuning in which its passage is
            played.
        trill_rate_hz, trill_interval_st: Of its longest trill.

    Examples:
        >>> row = note_rows(analyze("erhu.wav.ava.json"))[0]
        >>> row.note, row.start_s < row.end_s
        (1, True)
    """

    start_s: float | None = None
    end_s: float | None = None
    pitch_midi: float | None = None
    vibrato_rate_hz: float | None = None
    vibrato_extent_st: float | None = None
    slide_type: SlideType | None = None
    slide_duration_s: float | None = None
    note: int
    vibrato_share: float | None = None
    slide_slid_st: float | None = None
    loudness_db: float | None = None
    intonation_cents: float | None = None
    bar: str | None = None
    beat: float | None = None
    written_midi: float | None = None
    pass_number: int | None = None
    tempo_bpm: float | None = None
    status: NoteStatus | None = None
    written_id: str | None = None
    movement: int | None = None
    slide_sliding_s: float | None = None
    slide_gesture: Gesture | None = None
    fall_st: float | None = None
    fall_sliding_s: float | None = None
    returning_st: float | None = None
    vibrato_delay_s: float | None = None
    in_tune_midi: float | None = None
    trill_rate_hz: float | None = None
    trill_interval_st: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """By the columns' names, as ``pandas.DataFrame`` takes them."""
        return {column: getattr(self, name) for column, name in COLUMNS.items()}


COLUMNS = {field.name.removesuffix("_number"): field.name for field in fields(NoteRow)}
"""Each column of the table after ``source`` and ``part``, and the field that it holds."""
SCORE_COLUMNS = frozenset(
    (
        "bar",
        "beat",
        "written_midi",
        "pass",
        "tempo_bpm",
        "status",
        "written_id",
        "movement",
        "in_tune_midi",
    )
)
"""The columns that a table has only with a score."""


def note_rows(analysis: Analysis) -> tuple[NoteRow, ...]:
    """The rows that ``notes.csv`` has for an analysis.

    Args:
        analysis: Any analysis.

    Returns:
        A row for each of its notes or, if it has been followed, for each of ``match.notes``.

    Examples:
        >>> rows = note_rows(follow(analyze("erhu.wav"), "plain.mid"))
        >>> rows[0].bar, rows[0].written_midi, round(rows[0].pitch_midi)
        ('1', 66.0, 66)
    """
    if analysis.match:
        rows = list(_written_rows(analysis.notes, analysis.match))
    else:
        rows = list(_heard_rows(analysis.notes))
    index = _RowIndex(rows)
    spans = index.spans
    more: list[dict[str, Any]] = [{"vibrato_share": 0.0} for _ in spans]
    for own, loudness_db in zip(more, _loudness_db(analysis, spans), strict=True):
        own["loudness_db"] = loudness_db
    for place, vibratos in index.vibratos_by_place(analysis.vibratos).items():
        more[place] |= _vibrato_columns(spans[place], vibratos)
    for slide in sorted(analysis.portamenti, key=lambda slide: slide.interval_st or 0):
        if (arrival := index.arrival_of(slide)) is not None:
            more[arrival] |= _slide_columns(slide)
        elif (own_place := index.place_of(slide)) is not None:
            more[own_place] |= _departure_columns(slide, index.rows[own_place])
    for trill in sorted(analysis.trills, key=length_s):
        if (home := index.place_of(trill)) is not None:
            more[home] |= {"trill_rate_hz": trill.rate_hz, "trill_interval_st": trill.interval_st}
    for row, own in zip(index.rows, more, strict=True):
        rows[row.note - 1] = replace(row, **own)
    return tuple(rows)


def rows_of_events(events: Sequence[Region], rows: Sequence[NoteRow]) -> list[NoteRow | None]:
    """The note that each vibrato, portamento or trill belongs to.

    A slide belongs to the note that it leads into. Any other event, such as a fall at the end of
    a note, belongs to the note that it overlaps most.

    Args:
        events: An analysis's events of one kind.
        rows: Its `note_rows`.

    Returns:
        A row for each event, or ``None`` for one that lies on no row's note.

    Examples:
        >>> analysis = analyze("erhu.wav")
        >>> row, *_ = rows_of_events(analysis.vibratos, note_rows(analysis))
        >>> row.start_s < analysis.vibratos[0].end_s and row.vibrato_share > 0
        True
    """
    index = _RowIndex(rows)
    return [None if (at := index.place_of(event)) is None else index.rows[at] for event in events]


class _RowIndex:
    """The rows that were heard, in order of time. A *place* is an index among them."""

    def __init__(self, rows: Sequence[NoteRow]) -> None:
        timed = [
            (Span(row.start_s, row.end_s), row)
            for row in rows
            if row.start_s is not None and row.end_s is not None
        ]
        timed.sort(key=lambda pair: pair[0].start_s)
        self.spans, self.rows = [span for span, _ in timed], [row for _, row in timed]
        self._starts_s = [span.start_s for span in self.spans]

    def place_of(self, event: Region) -> int | None:
        if isinstance(event, Portamento) and (arrival := self.arrival_of(event)) is not None:
            return arrival
        return max(
            self._overlapping(event), key=lambda i: shared_s(event, self.spans[i]), default=None
        )

    def arrival_of(self, slide: Portamento) -> int | None:
        """The note that starts during the slide.

        Of several, it is the nearest to the slide's last pitch.
        """
        if slide.gesture in ("out_of", "returning"):
            return None
        first = bisect_left(self._starts_s, slide.start_s - _ARRIVAL_S)
        places = range(first, bisect_right(self._starts_s, slide.end_s + _ARRIVAL_S))

        def distance(place: int) -> tuple[int, float]:
            pitch_midi = self.rows[place].pitch_midi or 0
            off_st = 0 if slide.to_midi is None else round(abs(pitch_midi - slide.to_midi))
            return off_st, abs(self._starts_s[place] - (slide.start_s + slide.end_s) / 2)

        return min(places, key=distance, default=None)

    def vibratos_by_place(self, vibratos: Sequence[Vibrato]) -> dict[int, list[Vibrato]]:
        """A vibrato that runs on into another note for a cycle or more counts for that one too."""
        found: dict[int, list[Vibrato]] = {}
        for vibrato in vibratos:
            home = self.place_of(vibrato)
            for place in self._overlapping(vibrato):
                if place == home or shared_s(vibrato, self.spans[place]) >= SHORTEST_VIBRATO_S:
                    found.setdefault(place, []).append(vibrato)
        return found

    def _overlapping(self, event: Span) -> list[int]:
        first = max(bisect_right(self._starts_s, event.start_s) - 1, 0)
        places = range(first, bisect_left(self._starts_s, event.end_s))
        return [place for place in places if shared_s(event, self.spans[place]) > 0]


def _heard_rows(notes: Sequence[Note]) -> Iterator[NoteRow]:
    tuning_st = tuning_of(notes)
    for number, note in enumerate(notes, 1):
        tuned_midi = note.pitch_midi - tuning_st
        yield NoteRow(
            note=number,
            start_s=note.start_s,
            end_s=note.end_s,
            pitch_midi=note.pitch_midi,
            intonation_cents=100 * (tuned_midi - round(tuned_midi)),
        )


def _written_rows(notes: Sequence[Note], match: Match) -> Iterator[NoteRow]:
    """Times and pitches are read from the notes, which a person may have corrected since."""
    middles_s = [(note.start_s + note.end_s) / 2 for note in notes]
    for number, written in enumerate(match.notes, 1):
        own: Sequence[Note] = ()
        if written.start_s is not None and written.end_s is not None:
            own = notes[
                bisect_left(middles_s, written.start_s) : bisect_left(middles_s, written.end_s)
            ]
        due_midi = match.in_tune_midi(written)
        yield NoteRow(
            note=number,
            bar=written.bar,
            beat=written.beat,
            written_midi=written.written_midi,
            pass_number=written.pass_number,
            written_id=written.id,
            movement=written.movement,
            **_heard_columns(written, own, due_midi),
        )


def _heard_columns(written: MatchedNote, notes: Sequence[Note], due_midi: float) -> dict[str, Any]:
    if not notes:
        return {"status": written.status if written.start_s is None else "missed"}

    def rank(note: Note) -> tuple[int, float]:
        """Of an ornament's notes, the main one is the longest at the written pitch."""
        return round(abs(note.pitch_midi - due_midi)), note.start_s - note.end_s

    pitch_midi = min(notes, key=rank).pitch_midi
    off_st = (pitch_midi - due_midi + 6) % 12 - 6
    return {
        "status": written.status,
        "start_s": notes[0].start_s,
        "end_s": notes[-1].end_s,
        "pitch_midi": pitch_midi,
        "intonation_cents": None if written.status == "wrong" else 100 * off_st,
        "in_tune_midi": due_midi,
        "tempo_bpm": written.tempo_bpm,
    }


def _loudness_db(analysis: Analysis, spans: Sequence[Span]) -> list[float | None]:
    if (energy := analysis.pitch.energy) is None:
        return [None] * len(spans)
    total = np.append(0, np.cumsum(energy.detach().cpu().numpy().astype(np.float64) ** 2))
    start, stop = (edge.numpy() for edge in analysis.pitch.frames_of(spans))
    power = (total[stop] - total[start]) / np.maximum(stop - start, 1)
    return [10 * float(np.log10(mean)) if mean > 0 else None for mean in power.tolist()]


def _vibrato_columns(note: Span, vibratos: Sequence[Vibrato]) -> dict[str, Any]:
    longest = max(vibratos, key=lambda vibrato: shared_s(vibrato, note))
    vibrating_s = sum(shared_s(vibrato, note) for vibrato in vibratos)
    return {
        "vibrato_rate_hz": longest.rate_hz,
        "vibrato_extent_st": longest.extent_st,
        "vibrato_delay_s": max(min(vibrato.start_s for vibrato in vibratos) - note.start_s, 0.0),
        "vibrato_share": min(vibrating_s / (note.end_s - note.start_s), 1.0),
    }


def _slide_columns(slide: Portamento) -> dict[str, Any]:
    return {
        "slide_type": slide.slide_type,
        "slide_duration_s": slide.duration_s,
        "slide_slid_st": slide.slid_st,
        "slide_sliding_s": slide.sliding_s,
        "slide_gesture": slide.gesture,
    }


def _departure_columns(slide: Portamento, row: NoteRow) -> dict[str, Any]:
    """For a slide that leaves its note, and reaches no other."""
    ends_st = [end - (row.pitch_midi or 0) for end in (slide.from_midi, slide.to_midi) if end]
    if slide.gesture == "returning":
        return {"returning_st": max(ends_st, key=abs)}
    if slide.gesture == "out_of":
        return {"fall_st": ends_st[1] - ends_st[0], "fall_sliding_s": slide.sliding_s}
    return {}
