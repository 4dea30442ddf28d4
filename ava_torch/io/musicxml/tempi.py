"""The tempo marks, gradual changes of tempo and fermatas that hold for all parts of a score."""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from ava_torch.io.musicxml.directions import Directions
from ava_torch.io.musicxml.words import Resume
from ava_torch.score.clock import DEFAULT_QUARTER_S
from ava_torch.score.written import Bar, Direction, Marking, Tempo

# A rit. or an accel. is spread up to whatever ends it, unless that is very far away.
_USUAL_BARS, _MOST_BARS = 4, 16
_LONGEST_HOLD = 4.0  # As a ratio to the written length.


class Timing(NamedTuple):
    """The tempo marks and directions, in the form in which `Score` holds them."""

    tempi: tuple[Tempo, ...]
    directions: tuple[Direction, ...]


def timing_of(
    parts: Sequence[Directions],
    bars: Sequence[Bar],
    onsets: Collection[Fraction],
    made: Iterable[Direction],
) -> Timing:
    """Merge the parts' tempo directions. Where they disagree, the top part wins.

    ``onsets`` holds the positions of the notes of all parts, and ``made`` the notes that are
    stretched to make time for their grace notes.
    """
    marks: dict[Fraction, float] = {}
    stretches: dict[Fraction, float] = {}
    resumes: dict[Fraction, Resume] = {}
    for part in reversed(parts):
        marks |= part.worded_s
    for part in reversed(parts):
        marks |= part.quarters_s
        stretches |= part.stretches
        resumes |= part.resumes
    fermatas = list(_merge_fermatas({f for part in parts for f in part.fermatas}, sorted(onsets)))
    pauses = {f.end for f in fermatas}.union(*(part.double_bars for part in parts))
    openings = {bar.start for before, bar in pairwise(bars) if bar.movement != before.movement}
    marks, stretches = _with_resumed(marks, stretches, resumes, pauses, openings)
    dashes = {position for part in parts for position in part.ends_of_dashes}
    paces = _gradual_changes(stretches, sorted({*marks, *stretches, *dashes, bars[-1].end}), bars)
    return Timing(
        tuple(Tempo(*mark) for mark in sorted(marks.items())),
        tuple(sorted([*paces, *_with_made_time(fermatas, made)], key=lambda d: (d.start, d.end))),
    )


def _with_resumed(
    marks: Mapping[Fraction, float],
    stretches: Mapping[Fraction, float],
    resumes: Mapping[Fraction, Resume],
    pauses: Collection[Fraction],
    openings: Collection[Fraction],
) -> tuple[dict[Fraction, float], dict[Fraction, float]]:
    """Add a mark wherever a tempo resumes, and drop each rit. that tempo marks spell out.

    ``openings`` are the starts of the later movements. One without a mark keeps the steady tempo.
    """
    all_marks, unplayed = dict(marks), {}
    first_s = steady_s = present_s = marks.get(Fraction(0), DEFAULT_QUARTER_S)
    is_slowed = False
    for position in sorted({*marks, *stretches, *resumes, *pauses, *openings}):
        stretch, resume = stretches.get(position), resumes.get(position)
        marked_s = marks.get(position)
        if position in openings:
            first_s = present_s = marked_s = marked_s or steady_s
        if stretch and marked_s and not resume and (marked_s - present_s) * (stretch - 1) > 0:
            present_s, is_slowed = marked_s, stretch > 1
            continue
        if not marked_s and (resume or (is_slowed and position in pauses)):
            marked_s = first_s if resume == Resume.FIRST_TEMPO else steady_s
        if marked_s:
            all_marks[position] = steady_s = present_s = marked_s
            is_slowed = False
        if stretch:
            unplayed[position], is_slowed = stretch, stretch > 1
    return all_marks, unplayed


def _gradual_changes(
    stretches: Mapping[Fraction, float], stops: Sequence[Fraction], bars: Sequence[Bar]
) -> Iterator[Direction]:
    starts = [bar.start for bar in bars]
    for position, stretch in stretches.items():
        if position < stops[-1]:
            first, stop = bisect_right(starts, position) - 1, stops[bisect_right(stops, position)]
            if bisect_left(starts, stop) - first > _MOST_BARS:
                stop = bars[first + _USUAL_BARS].start
            marking = Marking.RITARDANDO if stretch > 1 else Marking.ACCELERANDO
            yield Direction(marking, position, stop, stretch)


def _with_made_time(fermatas: Sequence[Direction], made: Iterable[Direction]) -> list[Direction]:
    """Join the two kinds of held time. Where they overlap, the longer hold counts for both."""
    holds: list[Direction] = []
    for hold in sorted([*fermatas, *made], key=lambda hold: hold.start):
        if holds and hold.start < holds[-1].end:
            holds[-1] = max(holds[-1], hold, key=lambda own: own.stretch)
        else:
            holds.append(hold)
    return holds


def _merge_fermatas(
    fermatas: Iterable[Direction], onsets: Sequence[Fraction]
) -> Iterator[Direction]:
    """The stretches of the score over which time is held, in order.

    Parts may mark one pause on notes of different lengths. It is held once, and only after every
    part has reached its last note. A fermata on a barline holds the notes before it.
    """
    holds: list[Direction] = []
    for fermata in sorted(fermatas, key=lambda f: (f.end, f.start == f.end, -f.start)):
        last_onset = onsets[index - 1] if (index := bisect_left(onsets, fermata.end)) else None
        start = fermata.start
        if last_onset is not None and (last_onset > start or start == fermata.end):
            start = last_onset
        if start < fermata.end and not (holds and min(start, fermata.start) < holds[-1].end):
            marked = max(fermata.end - fermata.start, fermata.end - start)
            stretch = 1 + (fermata.stretch - 1) * float(marked / (fermata.end - start))
            holds.append(fermata._replace(start=start, stretch=min(stretch, _LONGEST_HOLD)))
    return iter(holds)
