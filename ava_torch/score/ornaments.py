"""Ornaments and tremolos, written out as the notes that a player makes of them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from ava_torch.score.limits import MAX_ORNAMENT_S, check_count
from ava_torch.score.model import ScoreNote, Tie
from ava_torch.score.written import ORNAMENTS, VIBRATOS, Marking, WrittenNote

_TRILL_NOTE_S = 0.075
TRILL_RATE = 1 / _TRILL_NOTE_S
_QUICK_NOTE_S = 0.07  # Of a mordent or a turn.
_SHORTEST_NOTE_S = 0.02
# In notes a second. Three strokes through a stem may mean "as fast as possible".
_UNMEASURED_RATE, _SLOWEST_UNMEASURED_RATE, _FASTEST_RATE = 12.0, 8.0, 16.0
# The share of each tremolo stroke that sounds. The bow is silent while it turns.
_STROKE_SHARE = 0.85
_TOUCHING_S = 1e-6

# The quick notes of each figure: 1 is the note above, and -1 the note below.
_BEFORE_THE_NOTE = {
    Marking.UPPER_MORDENT: (0, 1),
    Marking.LOWER_MORDENT: (0, -1),
    Marking.TURN: (1, 0, -1),
    Marking.INVERTED_TURN: (-1, 0, 1),
}
_AFTER_THE_NOTE = {
    Marking.DELAYED_TURN: (1, 0, -1, 0),
    Marking.DELAYED_INVERTED_TURN: (-1, 0, 1, 0),
}
_REPEATING = {Marking.TRILL, Marking.TREMOLO, Marking.TWO_NOTE_TREMOLO}
_ON_THE_ATTACK = {Marking.ACCENT, Marking.MARCATO, Marking.SLUR, Marking.GLISSANDO}


class _Step(NamedTuple):
    """One note of an ornament. It is ``held`` if it is the main note and is sustained."""

    start_s: float
    end_s: float
    offset_st: float = 0.0
    held: bool = False


def written_out(notes: Sequence[ScoreNote]) -> Iterator[ScoreNote]:
    """The notes of one part, with each ornament and tremolo expanded into several notes."""
    voices: dict[tuple[int, str], dict[float, list[ScoreNote]]] = defaultdict(dict)
    for note in notes:
        if note.written and Marking.TWO_NOTE_TREMOLO in note.markings:
            voice = voices[note.written.staff, note.written.voice]
            voice.setdefault(note.start_s, []).append(note)
        elif note.written and not note.markings.isdisjoint({*ORNAMENTS, Marking.TREMOLO}):
            yield from _notes_of(note, _steps(note, note.written))
        else:
            yield note
    for voice in voices.values():
        yield from _play_two_note_tremolos(list(voice.values()))


def check_ornament(length_s: float) -> None:
    check_count(length_s / 60, MAX_ORNAMENT_S // 60, "minutes in one trill or tremolo")


def count_written_out(note: ScoreNote) -> int:
    """About how many notes `written_out` makes of one. An endless trill or tremolo is refused."""
    if not note.written or note.markings.isdisjoint(_REPEATING):
        return 1 if note.markings.isdisjoint(ORNAMENTS) else 5
    length_s = note.end_s - note.start_s
    check_ornament(length_s)
    if Marking.TRILL in note.markings:
        return math.ceil(length_s / _TRILL_NOTE_S)
    heads = [Tie(note.start_s, note.written), *note.ties]
    ends_s = [*(tie.time_s for tie in note.ties), note.end_s]
    return sum(
        _tremolo_count(head.written, head.written.length, end_s - head.time_s)
        for head, end_s in zip(heads, ends_s, strict=True)
    )


def _steps(note: ScoreNote, first: WrittenNote) -> list[_Step]:
    """The steps that play a note and the noteheads that are tied to it.

    An ornament is played where its own notehead stands, and a trill continues through ties.
    """
    heads: list[Tie] = []
    for tie in (Tie(note.start_s, first), *note.ties):
        kind, before = _ornament_of(tie.written), _ornament_of(heads[-1].written) if heads else None
        runs_on = before == Marking.TRILL and kind in (None, Marking.TRILL)
        if not heads or (tie.time_s < note.end_s and not runs_on):
            heads.append(tie)
    steps: list[_Step] = []
    for head, end_s in zip(heads, [*(tie.time_s for tie in heads[1:]), note.end_s], strict=True):
        opening, *rest = _steps_of_notehead(head.written, head.time_s, end_s)
        is_struck = opening.offset_st or _ornament_of(head.written) == Marking.TREMOLO
        if steps and not is_struck:
            tied = steps.pop()
            opening = _Step(tied.start_s, opening.end_s, held=tied.held or opening.held)
        steps += [opening, *rest]
    return steps


def _ornament_of(written: WrittenNote) -> Marking | None:
    kinds = (Marking.TRILL, *_BEFORE_THE_NOTE, *_AFTER_THE_NOTE, Marking.TREMOLO)
    return next((kind for kind in kinds if kind in written.markings), None)


def _steps_of_notehead(written: WrittenNote, start_s: float, end_s: float) -> list[_Step]:
    """The steps that play one notehead. A note that is too short for its ornament stays plain."""
    kind, length_s = _ornament_of(written), end_s - start_s
    above_st, below_st = written.neighbours_st or (0.0, 0.0)
    offsets_st = {1: above_st, 0: 0.0, -1: -below_st}

    def run(sides: Sequence[int], from_s: float, to_s: float) -> list[_Step]:
        spans = _equal_spans(from_s, to_s, len(sides))
        return [_Step(*span, offsets_st[side]) for span, side in zip(spans, sides, strict=True)]

    plain = [_Step(start_s, end_s, held=True)]
    if kind == Marking.TREMOLO:
        strokes = run([0] * _tremolo_count(written, written.length, length_s), start_s, end_s)
        stroke_s = _STROKE_SHARE * length_s / len(strokes)
        steps = [stroke._replace(end_s=stroke.start_s + stroke_s) for stroke in strokes]
    elif kind == Marking.TRILL:
        beats = max(round((length_s / _TRILL_NOTE_S - 1) / 2), 1)
        sides = (1, 0) * (beats + 1) if written.starts_above else (0, *(1, 0) * beats)
        steps = run(sides, start_s, end_s)
    elif kind in _BEFORE_THE_NOTE:
        sides = _BEFORE_THE_NOTE[kind] * (2 if written.is_long_mordent else 1)
        held_s = start_s + len(sides) * min(_QUICK_NOTE_S, length_s / (len(sides) + 1))
        steps = [*run(sides, start_s, held_s), _Step(held_s, end_s, held=True)]
    elif kind in _AFTER_THE_NOTE:
        sides = _AFTER_THE_NOTE[kind]
        turn_s = end_s - len(sides) * min(_QUICK_NOTE_S, length_s / (len(sides) + 2))
        steps = [_Step(start_s, turn_s, held=True), *run(sides, turn_s, end_s)]
    else:
        return plain
    return steps if length_s / len(steps) >= _SHORTEST_NOTE_S else plain


def _equal_spans(start_s: float, end_s: float, count: int) -> list[tuple[float, float]]:
    starts_s = [start_s + (end_s - start_s) * index / count for index in range(count)]
    return list(zip(starts_s, [*starts_s[1:], end_s], strict=True))


def _tremolo_count(written: WrittenNote, length: Fraction, length_s: float) -> int:
    """The number of notes in a tremolo.

    Each stroke halves a quarter note, or the note's own value if it has a flag or a beam.
    """
    rate = _UNMEASURED_RATE
    if written.tremolo_strokes > 0 and length > 0 and length_s > 0:
        printed = length * Fraction(3, 2) if length.denominator % 3 == 0 else length
        value = min(2.0 ** math.floor(math.log2(printed)), 1)
        rate = float(printed) / value * 2 ** min(written.tremolo_strokes, 8) / length_s
        if written.tremolo_strokes >= 3:
            rate = max(rate, _SLOWEST_UNMEASURED_RATE)
    return max(round(min(rate, _FASTEST_RATE) * length_s), 2)


def _play_two_note_tremolos(chords: Sequence[Sequence[ScoreNote]]) -> Iterator[ScoreNote]:
    """Play one voice's two-note tremolos, in which two notes or chords alternate."""
    waiting = list(reversed(chords))
    while waiting:
        first = waiting.pop()
        if not waiting or waiting[-1][0].start_s > first[0].end_s + _TOUCHING_S:
            yield from first
            continue
        second, written = waiting.pop(), first[0].written
        assert written is not None
        start_s, end_s = first[0].start_s, second[0].end_s
        count = _tremolo_count(written, 2 * written.length, end_s - start_s)
        spans = _equal_spans(start_s, end_s, count + count % 2)
        for chord, turns in ((first, spans[::2]), (second, spans[1::2])):
            for note in chord:
                yield from _notes_of(note, [_Step(*span) for span in turns])


def _notes_of(note: ScoreNote, steps: Sequence[_Step]) -> Iterator[ScoreNote]:
    for index, step in enumerate(steps):
        markings = note.markings - _ON_THE_ATTACK if index else note.markings
        if index < len(steps) - 1:
            markings -= {Marking.BREATH}
        if not step.held:
            markings = markings - VIBRATOS | {Marking.ORNAMENT_NOTE, Marking.SENZA_VIBRATO}
        pitch_midi = min(max(note.pitch_midi + step.offset_st, 0), 127)
        yield replace(
            note,
            start_s=step.start_s,
            end_s=step.end_s,
            pitch_midi=pitch_midi,
            key=math.floor(pitch_midi + 0.5),
            slurred=note.slurred and not index,
            glissando=note.glissando and not index,
            markings=markings,
            ties=(),
        )
