"""Rhythms that can be printed, for notes that come with times and no note values, as in MIDI.

Each beat is divided in the simplest way that fits the notes which start in it. Positions and
lengths are in quarter notes.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

from ava_torch.score.written import Bar, WrittenNote

SHORTEST = Fraction(1, 16)
TRIPLET = Fraction(2, 3)

_STEPS = tuple(Fraction(1, parts) for parts in (1, 2, 3, 4, 6, 8, 12, 16))
_UNDOTTED_VALUES = [Fraction(8, 2**halvings) for halvings in range(8)]
_VALUES = sorted(
    [*_UNDOTTED_VALUES, *(value * 3 / 2 for value in _UNDOTTED_VALUES[:-1])], reverse=True
)
_MAX_CHORD_SPREAD = Fraction(1, 24)
_TOLERANCE = Fraction(1, 16)


class Beat(NamedTuple):
    """A beat, and the ``step`` on whose multiples its notes start and end."""

    start: Fraction
    end: Fraction
    step: Fraction

    @property
    def is_triplet(self) -> bool:
        return self.step.denominator % 3 == 0

    def nearest(self, position: Fraction) -> Fraction:
        return min(self.start + round((position - self.start) / self.step) * self.step, self.end)


class Symbol(NamedTuple):
    """A printed note or chord, or a rest if it has no ``notes``.

    Attributes:
        beat: The one in which it starts.
        continues, is_continued: Whether it is tied to the symbol before, and to the one after.
    """

    notes: tuple[WrittenNote, ...]
    start: Fraction
    length: Fraction
    beat: Beat
    continues: bool
    is_continued: bool


class _Stem(NamedTuple):
    notes: tuple[WrittenNote, ...]
    start: Fraction
    end: Fraction


def printed_rhythm(notes: Sequence[WrittenNote], bars: Sequence[Bar]) -> list[list[Symbol]]:
    """The symbols of each bar, in one voice."""
    lengths = (max(round((bar.end - bar.start) / SHORTEST), 1) * SHORTEST for bar in bars)
    barlines = [Fraction(0), *accumulate(lengths)]
    starts = [bar.start for bar in bars]

    def moved(position: Fraction) -> Fraction:
        """Move a position along with its bar, since the bars' lengths may have been rounded."""
        index = bisect_right(starts, position) - 1
        return min(barlines[index] + position - starts[index], barlines[index + 1])

    played = [_Stem((n,), moved(n.position), moved(n.position + n.length)) for n in notes]
    played.sort(key=lambda stem: stem.start)
    edges = [*_beat_edges(bars, barlines), barlines[-1]]
    onsets: dict[int, list[Fraction]] = defaultdict(list)
    for stem in played:
        onsets[bisect_right(edges, stem.start) - 1].append(stem.start)
    beats = [
        _choose_subdivision(*span, onsets[index]) for index, span in enumerate(pairwise(edges))
    ]
    printed: list[list[Symbol]] = [[] for _ in bars]
    for stem in _with_rests(_quantise(played, beats), barlines[-1]):
        for symbol in _symbols(stem, beats, barlines):
            printed[bisect_right(barlines, symbol.start) - 1].append(symbol)
    return printed


def _beat_edges(bars: Sequence[Bar], barlines: Sequence[Fraction]) -> Iterator[Fraction]:
    for bar, (start, end) in zip(bars, pairwise(barlines), strict=True):
        is_compound = bar.time.unit == 8 and bar.time.beats % 3 == 0
        length = Fraction(3, 2) if is_compound else Fraction(1)
        yield start
        edge = start + length - round(bar.missing / SHORTEST) * SHORTEST % length
        while edge < end:
            yield edge
            edge += length


def _choose_subdivision(start: Fraction, end: Fraction, onsets: Sequence[Fraction]) -> Beat:
    """The beat with the longest step that fits every onset and keeps them apart.

    If no step does, the one that fits best is used.
    """

    def misfit(beat: Beat) -> tuple[int, Fraction]:
        apart = ((a, b) for a, b in pairwise(onsets) if b - a > _MAX_CHORD_SPREAD)
        merged = sum(beat.nearest(a) == beat.nearest(b) for a, b in apart)
        error = max((abs(beat.nearest(onset) - onset) for onset in onsets), default=Fraction(0))
        return merged, error if error > _TOLERANCE * beat.step else Fraction(0)

    beats = (Beat(start, end, step) for step in _STEPS if (end - start) % step == 0)
    usable = [beat for beat in beats if end - start == 1 or not beat.is_triplet]
    exact = (beat for beat in usable if misfit(beat) == (0, 0))
    near = (beat for beat in usable if misfit(beat) <= (0, _TOLERANCE))
    return next(exact, None) or next(near, None) or min(usable, key=misfit)


def _beat_at(position: Fraction, beats: Sequence[Beat]) -> Beat:
    return beats[bisect_right(beats, position, key=lambda beat: beat.start) - 1]


def _quantise(played: Sequence[_Stem], beats: Sequence[Beat]) -> Iterator[_Stem]:
    """Round the notes to their beats' steps, and join those that start together into chords.

    A short gap after a note is closed, so that it is not printed as a rest.
    """
    chords: dict[Fraction, list[_Stem]] = defaultdict(list)
    last = beats[-1].end
    for stem in played:
        start = _beat_at(stem.start, beats).nearest(stem.start)
        chords[min(start, last - beats[-1].step)].append(stem)
    for start, following in pairwise([*chords, last]):
        end = max(stem.end for stem in chords[start])
        if following - end <= min((following - start) / 3, Fraction(1, 2)):
            end = following
        else:
            beat = _beat_at(end, beats)
            if not beat.is_triplet:
                beat = beat._replace(step=min(beat.step, Fraction(1, 2)))
            end = max(beat.nearest(end), start + min(_beat_at(start, beats).step, Fraction(1, 2)))
        notes = sorted((stem.notes[0] for stem in chords[start]), key=lambda n: n.pitch_midi)
        yield _Stem(tuple(notes), start, min(end, following))


def _with_rests(stems: Iterator[_Stem], end: Fraction) -> Iterator[_Stem]:
    reached = Fraction(0)
    for stem in stems:
        yield from (_Stem((), reached, stem.start), stem)
        reached = stem.end
    yield _Stem((), reached, end)


def _symbols(stem: _Stem, beats: Sequence[Beat], barlines: Sequence[Fraction]) -> Iterator[Symbol]:
    """Split a note, chord or rest into printable symbols.

    Only a symbol that starts on a beat may last beyond it, and no symbol runs into a triplet.
    """
    start = stem.start
    while start < stem.end:
        beat = _beat_at(start, beats)
        limit = min(stem.end, barlines[bisect_right(barlines, start)])
        if start > beat.start or (beat.is_triplet and limit < beat.end):
            limit = min(limit, beat.end)
        elif (last := _beat_at(limit, beats)).is_triplet and limit < last.end:
            limit = last.start
        is_triplet = beat.is_triplet and limit - start < 1
        values = (value * TRIPLET for value in _VALUES) if is_triplet else _VALUES
        length = next(
            value
            for value in values
            if value <= limit - start and _is_printable(start + value, beats)
        )
        is_tied = bool(stem.notes)
        ties = is_tied and start > stem.start, is_tied and start + length < stem.end
        yield Symbol(stem.notes, start, length, beat, *ties)
        start += length


def _is_printable(position: Fraction, beats: Sequence[Beat]) -> bool:
    beat = _beat_at(position, beats)
    return (position - beat.start) % (beat.step if beat.is_triplet else SHORTEST) == 0
