"""The tempo map of a playing: its tempo marks, its gradual changes and its fermatas.

Positions here count quarter notes from the start of the playing, with every repeat played out.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import groupby

from ava_torch.score.clock import DEFAULT_QUARTER_S, Clock
from ava_torch.score.form import Passage, with_shifts
from ava_torch.score.model import Score
from ava_torch.score.written import Direction, Marking, PassTempo, Tempo

MOST_STEPS = 64
"""The most changes of tempo that one rit. or accel. makes."""

_STEP = Fraction(1, 4)
# The largest ratio to the marked tempo that successive rit. or accel. marks may reach.
_MAX_TEMPO_RATIO = 2.5
_SLOWEST_QUARTER_US = 2**24 - 1  # The longest quarter note that a MIDI file can store.

Changes = Mapping[Fraction, float]
"""How long a quarter note lasts from each position on."""


def played_tempi(score: Score) -> tuple[Tempo, ...]:
    """The tempo map that the score's marks give, when it is played in its ``order``."""
    directions = list(_played_directions(score))
    paces = [d for d in directions if d.marking != Marking.FERMATA]
    fermatas = [d for d in directions if d.marking == Marking.FERMATA]
    return tempo_map(_with_fermatas(_with_gradual_changes(_played_marks(score), paces), fermatas))


def tempo_map(changes: Changes) -> tuple[Tempo, ...]:
    """The changes in order, rounded as a MIDI file stores them, and without repeated tempi."""
    tempi = (Tempo(position, storable(changes[position])) for position in sorted(changes))
    return tuple(next(run) for _, run in groupby(tempi, key=lambda tempo: tempo.quarter_s))


def storable(quarter_s: float) -> float:
    """The nearest length of a quarter note that a MIDI file can hold."""
    return min(max(round(quarter_s * 1e6), 1), _SLOWEST_QUARTER_US) / 1e6


def is_slowest(quarter_s: float) -> bool:
    """Whether a tempo is the slowest that can be stored, and so was probably slower still."""
    return quarter_s * 1e6 > _SLOWEST_QUARTER_US - 1


def clock_of(tempi: Iterable[Tempo]) -> Clock:
    """A clock whose ticks are quarter notes."""
    changes = {float(tempo.position): tempo.quarter_s for tempo in tempi}
    return Clock.from_changes({0.0: DEFAULT_QUARTER_S} | changes)


def _played_marks(score: Score) -> Changes:
    """The tempo marks in the order of playing.

    A jump back restores the tempo that is written there. A jump ahead keeps the present tempo.
    """
    positions = [tempo.position for tempo in score.tempi]
    pass_positions = [tempo.position for tempo in score.pass_tempi]
    passes: Counter[PassTempo] = Counter()
    last_taken = Tempo(Fraction(-1), DEFAULT_QUARTER_S)  # Of the marks for some passes only.
    marks = {Fraction(0): DEFAULT_QUARTER_S}
    left = None
    for passage, shift in with_shifts(score.order):
        if left is None or passage.start < left:
            passed = bisect_right(positions, passage.start)
            tempo = score.tempi[passed - 1] if passed else Tempo(Fraction(0), DEFAULT_QUARTER_S)
            is_later = tempo.position <= last_taken.position < passage.start
            marks[passage.start + shift] = (last_taken if is_later else tempo).quarter_s
        marks |= {t.position + shift: t.quarter_s for t in score.tempi[_inside(positions, passage)]}
        for mark in score.pass_tempi[_inside(pass_positions, passage)]:
            passes[mark] += 1
            if passes[mark] in mark.only_on:
                marks[mark.position + shift] = mark.quarter_s
                last_taken = Tempo(mark.position, mark.quarter_s)
        left = passage.end
    return marks


def _played_directions(score: Score) -> Iterator[Direction]:
    starts = [direction.start for direction in score.directions]
    for passage, shift in with_shifts(score.order):
        for direction in score.directions[_inside(starts, passage)]:
            end = min(direction.end, passage.end)
            yield direction._replace(start=direction.start + shift, end=end + shift)


def _inside(positions: Sequence[Fraction], passage: Passage) -> slice:
    return slice(bisect_left(positions, passage.start), bisect_left(positions, passage.end))


def _with_gradual_changes(marks: Changes, paces: Iterable[Direction]) -> Changes:
    """Add the tempo steps of each rit. and accel. The tempo reached holds until the next mark."""
    changes = dict(marks)
    positions = sorted(marks)
    last_mark, reached_s = None, DEFAULT_QUARTER_S
    for pace in paces:
        mark = positions[bisect_right(positions, pace.start) - 1]
        marked_s = marks[mark]
        from_s = reached_s if mark == last_mark else marked_s
        to_s = min(
            max(from_s * pace.stretch, marked_s / _MAX_TEMPO_RATIO), marked_s * _MAX_TEMPO_RATIO
        )
        next_s = marks.get(pace.end, marked_s)
        if next_s != marked_s and (next_s > from_s) == (pace.stretch > 1):
            to_s = next_s  # It leads to a new tempo mark.
        length = pace.end - pace.start
        step = _STEP * math.ceil(length / _STEP / MOST_STEPS)
        count = math.ceil(length / step)
        for index in range(count):
            changes[pace.start + index * step] = from_s * (to_s / from_s) ** ((index + 1) / count)
        last_mark, reached_s = mark, to_s
    return changes


def _with_fermatas(changes: Changes, fermatas: Sequence[Direction]) -> Changes:
    """Slow the tempo under each fermata. The fermatas must be in order, and must not overlap."""
    stretches = {Fraction(0): 1.0}
    for fermata in fermatas:
        stretches |= {fermata.start: fermata.stretch, fermata.end: 1.0}
    held, quarter_s, stretch = {}, DEFAULT_QUARTER_S, 1.0
    for position in sorted({*changes, *stretches}):
        quarter_s, stretch = changes.get(position, quarter_s), stretches.get(position, stretch)
        held[position] = quarter_s * stretch
    return held
