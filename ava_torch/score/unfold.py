"""From a written score and an order of playing to notes in seconds."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from ava_torch.score.clock import Clock
from ava_torch.score.form import Passage, ScoreTooLongError, with_shifts
from ava_torch.score.model import MAX_DURATION_S, Part, Score, ScoreNote, Tie
from ava_torch.score.tempo import MOST_STEPS, clock_of, played_tempi
from ava_torch.score.written import VIBRATOS, Bar, Marking, Tempo, WrittenNote

MAX_NOTES = 1_000_000

_GRACE_LENGTH = Fraction(1, 8)
_STACCATO_SHARE = Fraction(1, 2)
_TOUCHING = Fraction(1, 64)  # Some programs round the lengths of tuplets.


class PlayedBar(NamedTuple):
    """A bar, or the piece of it that is played, in quarter notes from the start of the playing."""

    bar: Bar
    start: Fraction
    length: Fraction


@dataclass
class _PlayedNote:
    """A played note before it becomes a `ScoreNote`. Times are quarter notes of the playing."""

    written: WrittenNote
    start: Fraction
    end: Fraction
    markings: frozenset[Marking]
    pass_number: int
    tied: list["_PlayedNote"] = field(default_factory=list)


def unfold(score: Score, order: Iterable[Passage], tempi: Sequence[Tempo] | None = None) -> Score:
    """The score with the notes that its written ones give when they are played in this order.

    ``tempi`` is a tempo map to use in place of the score's marks. If it is empty, the tempo is 120
    throughout. The length is checked passage by passage, before any note is made.
    """
    score = replace(score, order=tuple(_within_limits(score, order)), file=None, is_realised=False)
    score = replace(score, tempo_map=played_tempi(score) if tempi is None else tuple(tempi))
    clock = clock_of(score.tempo_map)
    parts = (replace(part, notes=_notes(part, score.order, clock)) for part in score.parts)
    sounding = tuple(part for part in parts if part.notes)
    duration_s = max((note.end_s for part in sounding for note in part.notes), default=0.0)
    _check_duration(duration_s)
    return replace(score, parts=sounding, duration_s=duration_s)


def played_bars(score: Score) -> Iterator[PlayedBar]:
    starts = [bar.start for bar in score.bars]
    for passage, shift in with_shifts(score.order):
        inside = slice(bisect_right(starts, passage.start) - 1, bisect_left(starts, passage.end))
        for bar in score.bars[inside]:
            start, end = max(bar.start, passage.start), min(bar.end, passage.end)
            yield PlayedBar(bar, start + shift, end - start)


def _check_duration(duration_s: float) -> None:
    if duration_s > MAX_DURATION_S:
        raise ScoreTooLongError(f"it lasts over the limit of {MAX_DURATION_S // 3600} hours")


def _within_limits(score: Score, order: Iterable[Passage]) -> Iterator[Passage]:
    clock = clock_of(score.tempi)
    # Bars and tempi are repeated along with the notes, so they count towards the limit too.
    positions = [float(note.position) for part in score.parts for note in part.written]
    positions += [float(bar.start) for bar in score.bars] + clock.ticks.tolist()
    positions += [float(direction.start) for direction in score.directions] * MOST_STEPS
    positions.sort()
    duration_s, count = 0.0, 0
    for passage in order:
        start, end = map(float, passage)
        duration_s += float(clock.seconds(end) - clock.seconds(start))
        count += bisect_left(positions, end) - bisect_left(positions, start)
        _check_duration(duration_s)
        if count > MAX_NOTES:
            raise ScoreTooLongError(f"it plays over the limit of {MAX_NOTES:,} notes")
        yield passage


def _notes(part: Part, order: Sequence[Passage], clock: Clock) -> tuple[ScoreNote, ...]:
    played = _tied_together(
        sorted(_in_playing_order(part.written, order), key=lambda note: note.start)
    )
    staves = defaultdict(list)
    for note in played:
        staves[note.written.staff].append(note)
    for staff in staves.values():
        _make_room_for_graces(staff)
    for note in played:
        if Marking.STACCATO in note.markings:
            note.end = note.start + _STACCATO_SHARE * (note.end - note.start)
    times_s = clock.seconds([(float(note.start), float(note.end)) for note in played]).tolist()
    notes = (
        ScoreNote(
            start_s,
            end_s,
            note.written.pitch_midi,
            key=math.floor(note.written.pitch_midi + 0.5),
            velocity=note.written.velocity,
            track=part.track,
            channel=part.channel,
            slurred=Marking.SLUR in note.written.markings,
            glissando=Marking.GLISSANDO in note.written.markings,
            markings=note.markings,
            written=note.written,
            ties=tuple(Tie(float(clock.seconds(float(t.start))), t.written) for t in note.tied),
            pass_number=note.pass_number,
        )
        for note, (start_s, end_s) in zip(played, times_s, strict=True)
    )
    return tuple(sorted(notes, key=lambda note: (note.start_s, note.pitch_midi)))


def _in_playing_order(
    written: Sequence[WrittenNote], order: Sequence[Passage]
) -> Iterator[_PlayedNote]:
    def place(note: WrittenNote) -> tuple[Fraction, bool]:
        """A sort key that puts grace notes which close a bar before a sign on its barline."""
        return note.position, note.position < note.bar.end

    written = sorted(written, key=place)
    passes: Counter[str] = Counter()
    for passage, shift in with_shifts(order):
        first, last = (bisect_left(written, (edge, True), key=place) for edge in passage)
        for note in written[first:last]:
            passes[note.id] += 1
            end = min(note.position + note.length, passage.end)
            yield _PlayedNote(
                note, note.position + shift, end + shift, note.markings, passes[note.id]
            )


def _tied_together(notes: Iterable[_PlayedNote]) -> list[_PlayedNote]:
    """Join tied notes. A tie holds only if the note played just before has the same pitch."""
    joined: list[_PlayedNote] = []
    sounding: dict[float, list[_PlayedNote]] = defaultdict(list)
    for note in notes:
        pitch = note.written.pitch_midi
        same = sounding[pitch] = [n for n in sounding[pitch] if n.end + _TOUCHING >= note.start]
        ending = []
        if Marking.TIE in note.markings and note.end > note.start:
            ending = [n for n in same if n.start < n.end <= note.start + _TOUCHING]
        if ending:
            held = max(ending, key=lambda n: n.written.voice == note.written.voice)
            held.end = note.end
            held.markings |= note.markings - {Marking.SLUR, Marking.GLISSANDO} - VIBRATOS
            held.tied.append(note)
            # Tied notes share one vibrato marking, and the last one wins.
            if asked := note.markings & VIBRATOS:
                held.markings = held.markings - VIBRATOS | asked
        else:
            joined.append(note)
            same.append(note)
    for note in joined:
        note.markings -= {Marking.TIE}
    return joined


def _make_room_for_graces(staff: Sequence[_PlayedNote]) -> None:
    """Give grace notes time just before their beat, or on the beat at the very start."""
    graces, starting, ending = defaultdict(list), defaultdict(list), defaultdict(list)
    for note in staff:
        if Marking.GRACE in note.markings:
            graces[note.start].append(note)
        else:
            starting[note.start].append(note)
            ending[note.end].append(note)
    for beat, group in graces.items():
        turns = sorted({_grace_order(note.written) for note in group})
        lengths = [note.end - note.start for note in ending[beat] or starting[beat]]
        room = min(len(turns) * _GRACE_LENGTH, min(lengths, default=Fraction(1)) / 2)
        start, length = max(beat - room, Fraction(0)), room / len(turns)
        for note in group:
            note.start = start + bisect_left(turns, _grace_order(note.written)) * length
            note.end = note.start + length
        for note in ending[beat]:
            note.end = start
        for note in starting[beat]:
            note.start = start + room


def _grace_order(grace: WrittenNote) -> tuple[bool, int]:
    """A sort key that puts grace notes which close a bar before those which open the next."""
    return grace.position == grace.bar.start, grace.grace_order
