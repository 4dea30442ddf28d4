"""Refuse a score that plays too much before its notes are read, since that takes most of the time.

The counts here are estimates from the tempo marks alone. The exact ones are checked afterwards.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ava_torch.io.musicxml.directions import Directions
from ava_torch.io.musicxml.measures import Item, PartBar, whole_number_in
from ava_torch.score.form import Passage
from ava_torch.score.limits import MAX_NOTES_AT_ONCE, check_count, check_duration, check_notes
from ava_torch.score.ornaments import TRILL_RATE, check_ornament
from ava_torch.score.tempo import clock_of
from ava_torch.score.written import Bar, Tempo


def check_size(
    parts: Sequence[Sequence[PartBar]],
    bars: Sequence[Bar],
    directions: Sequence[Directions],
    order: Sequence[Passage],
) -> None:
    marks = (mark for own in directions[::-1] for mark in (own.worded_s | own.quarters_s).items())
    clock, edges = clock_of(Tempo(*mark) for mark in marks), np.array(order, float).reshape(-1, 2)
    check_duration(np.diff(clock.seconds(edges)).sum())
    counts = []
    for measures in parts:
        starts, lengths, pace = np.array(sorted(_notes(measures, bars))).reshape(-1, 3).T
        ends = starts + lengths
        at_once = np.arange(len(starts)) + 1 - np.searchsorted(np.sort(ends), starts)
        check_count(at_once.max(initial=0), MAX_NOTES_AT_ONCE, "notes at once in one part")
        lengths_s = clock.seconds(ends) - clock.seconds(starts)
        check_ornament(lengths_s[pace > 0].max(initial=0))
        struck = np.minimum(pace * lengths, TRILL_RATE * lengths_s).clip(min=1)
        before = np.append(0, struck.cumsum())
        counts.append(int(np.diff(before[np.searchsorted(starts, edges)]).sum()))
    check_notes(counts)


def _notes(measures: Sequence[PartBar], bars: Sequence[Bar]) -> Iterator[tuple[float, float, int]]:
    """The position, the length and the `_pace` of each note."""
    for measure, bar in zip(measures, bars, strict=False):
        start = float(bar.start)
        for item in measure.items:
            if item.element.find("pitch") is not None:
                yield start + float(item.offset), float(item.length), _pace(item)


def _pace(item: Item) -> int:
    """The most notes a quarter note that a trill or a tremolo asks for, or 0 if there is none."""
    for notations in item.element.findall("notations"):
        for sign in notations.iter():
            if sign.tag in ("trill-mark", "shake"):
                return 2**8
            if sign.tag == "tremolo":
                return 1 << min(max(whole_number_in(sign.text, 3), 0) or 8, 8)
    return 0
