"""From a written score and an order of playing to notes in seconds."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ava_torch.score.clock import Clock
from ava_torch.score.form import Passage, with_shifts
from ava_torch.score.graces import make_room_for_graces
from ava_torch.score.limits import MAX_NOTES, check_count, check_duration, check_notes
from ava_torch.score.model import Part, Score, ScoreNote, Tie
from ava_torch.score.tempo import MOST_STEPS, clock_of, played_tempi
from ava_torch.score.written import AS_PRINTED, VIBRATOS, Bar, Marking, Tempo, WrittenNote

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
    throughout. The length is checked before any note is made.
    """
    score = replace(score, order=tuple(order), file=None, is_realised=False)
    _check_size(score)
    score = replace(score, tempo_map=played_tempi(score) if tempi is None else tuple(tempi))
    clock = clock_of(score.tempo_map)
    parts = (replace(part, notes=_notes(part, score.order, clock)) for part in score.parts)
    sounding = tuple(part for part in parts if part.notes)
    duration_s = max((note.end_s for part in sounding for note in part.notes), default=0.0)
    check_duration(duration_s)
    return replace(score, parts=sounding, duration_s=duration_s)


def played_bars(score: Score) -> Iterator[PlayedBar]:
    starts = [bar.start for bar in score.bars]
    for passage, shift in with_shifts(score.order):
        inside = slice(bisect_right(starts, passage.start) - 1, bisect_left(starts, passage.end))
        for bar in score.bars[inside]:
            start, end = max(bar.start, passage.start), min(bar.end, passage.end)
            yield PlayedBar(bar, start + shift, end - start)


def _check_size(score: Score) -> None:
    clock, edges = clock_of(score.tempi), np.array(score.order, float).reshape(-1, 2)

    def count_played(positions: list[float]) -> int:
        return int(np.diff(np.searchsorted(np.sort(positions), edges)).sum())

    check_notes([count_played([float(n.position) for n in part.written]) for part in score.parts])
    check_duration(np.diff(clock.seconds(edges)).sum())
    # Bars and tempi are repeated along with the notes.
    positions = [float(bar.start) for bar in score.bars] + clock.ticks.tolist()
    positions += [float(tempo.position) for tempo in score.pass_tempi]
    positions += [float(direction.start) for direction in score.directions] * MOST_STEPS
    check_count(count_played(positions), MAX_NOTES, "bars and changes of tempo to play")


def _notes(part: Part, order: Sequence[Passage], clock: Clock) -> tuple[ScoreNote, ...]:
    played = _tied_together(
        sorted(_in_playing_order(part.written, order), key=lambda note: note.start)
    )
    staves = defaultdict(list)
    for note in played:
        staves[note.written.staff].append(note)
    for staff in staves.values():
        make_room_for_graces(staff)
    for note in played:
        _shift(note)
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


def _shift(note: _PlayedNote) -> None:
    """Move a note's start and end as the file asks, unless nothing of the note would be left."""
    first, last = note.written.playback, (note.tied[-1] if note.tied else note).written.playback
    if first is not AS_PRINTED or last is not AS_PRINTED:
        start, end = max(note.start + first.attack, Fraction(0)), note.end + last.release
        if start < end:
            note.start, note.end = start, end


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
            if note.playback.only_on and passes[note.id] not in note.playback.only_on:
                continue
            end = min(note.position + note.length, passage.end)
            yield _PlayedNote(
                note, note.position + shift, end + shift, note.markings, passes[note.id]
            )


def _tie_holds(left: _PlayedNote, reached: _PlayedNote) -> bool:
    if passes := left.written.playback.tie_out_on:
        return left.pass_number in passes
    passes = reached.written.playback.tie_in_on
    return not passes or reached.pass_number in passes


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
            ending = [n for n in ending if _tie_holds(n.tied[-1] if n.tied else n, note)]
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
