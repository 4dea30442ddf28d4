"""A part of a score as the follower sees it: the moments at which its notes start."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from ava_torch.core.errors import UsageError
from ava_torch.score.clock import DEFAULT_QUARTER_S
from ava_torch.score.form import Passage
from ava_torch.score.lines import unbent_parts
from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.score.unfold import unfold
from ava_torch.score.written import ORNAMENTS, Marking, WrittenNote

# These are tolerances in quarter notes. A MIDI file that was played in has neither exact chords nor
# exact legato.
_TOGETHER = 0.05
_OVERLAP = 0.2
_LONGEST_TRILL_NOTE = 0.26


class Chord(NamedTuple):
    """The notes that start together, which in a melody is one.

    Attributes:
        start, end: In quarter notes of the playing. It ends with its longest note.
        notes: From the bottom.
        held: Earlier notes that still sound.
        trill_midi: In a trill that is written out note by note, its middle pitch. An analysis may
            take the whole trill for one note there, with a vibrato.
    """

    start: float
    end: float
    notes: tuple[ScoreNote, ...]
    held: tuple[ScoreNote, ...]
    trill_midi: tuple[float, ...] = ()

    @property
    def written(self) -> WrittenNote:
        """Its top notehead, which stands for its place in the score."""
        return written_of(self.notes[-1])

    @property
    def is_grace(self) -> bool:
        return Marking.GRACE in self.notes[-1].markings

    @property
    def pitches_midi(self) -> tuple[float, ...]:
        return tuple(note.pitch_midi for note in self.notes)

    @property
    def other_pitches_midi(self) -> tuple[float, ...]:
        """What else may be heard while it lasts: held notes, and the notes of its ornaments."""
        ornaments = (pitch for note in self.notes for pitch in ornament_pitches(note))
        return (*(note.pitch_midi for note in self.held), *ornaments, *self.trill_midi)


def written_of(note: ScoreNote) -> WrittenNote:
    assert note.written is not None
    return note.written


def quarters_of(time_s: float) -> float:
    """Where a chord's note starts or ends, in quarter notes of the playing."""
    return time_s / DEFAULT_QUARTER_S


def ornament_pitches(note: ScoreNote) -> tuple[float, ...]:
    """The neighbours that a trill, a mordent or a turn may touch."""
    if note.markings.isdisjoint(ORNAMENTS):
        return ()
    return tuple(note.pitch_midi + step for step in (-2, -1, 1, 2))


def parts_to_follow(score: Score) -> tuple[Part, ...]:
    """The pitched parts.

    A MIDI line that was spread over channels for its bends is joined again.
    """
    if not score.bars:
        raise UsageError("this score has no bars. Read it from a file with read_score.")
    if score.file is None:
        return score.pitched_parts
    return tuple(replace(p, written=_noteheads(p.notes)) for p in unbent_parts(score.pitched_parts))


def _noteheads(notes: Sequence[ScoreNote]) -> tuple[WrittenNote, ...]:
    """A key that is bent from pitch to pitch gives several notes, and each needs its own id."""
    noteheads = []
    for _, group in groupby(sorted(notes, key=lambda note: note.id or ""), lambda note: note.id):
        first, *later = pieces = list(group)
        whole = written_of(first)
        if not later:
            noteheads.append(whole)
            continue
        quarters_per_s = whole.length / Fraction(later[-1].end_s - first.start_s)
        for number, piece in enumerate(pieces):
            start, end = (
                (Fraction(time_s - first.start_s) * quarters_per_s).limit_denominator(960)
                for time_s in (piece.start_s, piece.end_s)
            )
            noteheads.append(
                replace(
                    whole,
                    id=f"{whole.id}-{number + 1}" if number else whole.id,
                    position=whole.position + start,
                    length=end - start,
                    pitch_midi=piece.pitch_midi,
                )
            )
    return tuple(sorted(noteheads, key=lambda note: (note.position, note.pitch_midi)))


def part_digest(part: Part) -> str:
    notes = [(n.id, n.bar.number, float(n.position), n.pitch_midi) for n in part.written]
    return hashlib.sha256(repr(notes).encode()).hexdigest()


def straight_through(score: Score) -> tuple[Passage]:
    """The order in which the score is printed, with every ending and no repeat."""
    return (Passage(Fraction(0), score.bars[-1].end),)


def with_every_note(part: Part) -> Part:
    """The part in which the notes that are only for some passes are played on any."""
    written = (
        replace(n, playback=replace(n.playback, only_on=frozenset())) if n.playback.only_on else n
        for n in part.written
    )
    return replace(part, written=tuple(written))


def chords_of(score: Score, parts: Iterable[Part], order: Iterable[Passage]) -> list[Chord]:
    """The chords that these parts make together when they are played in this order."""
    # With no tempo marks, a note's seconds are a fixed multiple of its quarter notes.
    notes = unfold(replace(score, parts=tuple(parts)), order, tempi=()).notes
    groups: list[list[ScoreNote]] = []
    for note in notes:
        if groups and note.start_s - groups[-1][0].start_s < _TOGETHER * DEFAULT_QUARTER_S:
            groups[-1].append(note)
        else:
            groups.append([note])
    chords: list[Chord] = []
    sounding: list[ScoreNote] = []
    for group in groups:
        start_s, end_s = group[0].start_s, max(note.end_s for note in group)
        held = [note for note in sounding if note.end_s > start_s + _OVERLAP * DEFAULT_QUARTER_S]
        group.sort(key=lambda note: note.pitch_midi)
        chords.append(Chord(quarters_of(start_s), quarters_of(end_s), tuple(group), tuple(held)))
        sounding = held + group
    _mark_trills(chords)
    return chords


def _mark_trills(chords: list[Chord]) -> None:
    """Mark written-out trills: four or more quick notes that go back and forth by a step."""
    tops_midi = [chord.notes[-1].pitch_midi for chord in chords]
    for first in range(len(chords) - 3):
        a, b, c, d = tops_midi[first : first + 4]
        is_quick = chords[first + 3].start - chords[first].start <= 3 * _LONGEST_TRILL_NOTE
        if (a, b) == (c, d) and 0 < abs(a - b) <= 2 and is_quick:
            for index in range(first, first + 4):
                chords[index] = chords[index]._replace(trill_midi=((a + b) / 2,))
