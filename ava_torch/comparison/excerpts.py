"""Which bars of a score to show: those that a user names, or those where players differ most."""

import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, groupby
from statistics import fmean
from typing import NamedTuple

from ava_torch.comparison.renditions import NoteAsPlayed, Rendition
from ava_torch.core.errors import UsageError
from ava_torch.core.match import MatchedNote
from ava_torch.score.written import Bar

_MOST_NOTES_IN_FIGURE = 64
_EXCERPTS, _NOTES_IN_EXCERPT = 3, 20
# Many notes are borderline for vibrato, so a disagreement about a slide counts for more.
_VIBRATO_WEIGHT = 0.5
_RANGE = re.compile(r"(.+?)\s*[-–—]\s*(.+)")


class Tally(NamedTuple):
    """Of the players who are heard on a written note, how many slide into it and use vibrato.

    A player who does so on only some of the times that they play it counts for that share.
    """

    note: MatchedNote
    players: int
    sliding: float
    vibrating: float

    @property
    def disagreement(self) -> float:
        """The number of pairs of players who differ in the slide, plus those in the vibrato."""
        slides, vibratos = (some * (self.players - some) for some in (self.sliding, self.vibrating))
        return slides + _VIBRATO_WEIGHT * vibratos

    @property
    def expression(self) -> float:
        """How many players use a slide or vibrato. This ranks passages in which none differ."""
        return self.sliding + _VIBRATO_WEIGHT * self.vibrating


def tally_notes(players: Sequence[Sequence[Rendition]]) -> dict[str, Tally]:
    """By the id of each written note that anyone is heard to play, in the written order."""
    heard: dict[str, dict[int, list[NoteAsPlayed]]] = defaultdict(lambda: defaultdict(list))
    written = {}
    for player, renditions in enumerate(players):
        for note in (note for own in renditions for note in own.notes if note.is_heard):
            heard[note.written.id][player].append(note)
            written[note.written.id] = note.written
    return {
        name: Tally(
            written[name],
            len(times := heard[name].values()),
            sum(sum(bool(note.row.slide_type) for note in own) / len(own) for own in times),
            sum(sum(note.has_vibrato for note in own) / len(own) for own in times),
        )
        for name in sorted(written, key=lambda name: written[name].position)
    }


def most_different(tallies: Sequence[Tally], bars: Sequence[Bar]) -> list[range]:
    """All the bars that are played if they are few, or else a few excerpts, in the written order.

    Bars are given by their indices. An excerpt is a run of bars with about twenty notes.
    """
    in_bars = _by_bar(tallies, bars)
    counts = [len(own) for own in in_bars]
    played = [index for index, count in enumerate(counts) if count]
    if len(tallies) <= _MOST_NOTES_IN_FIGURE:
        return [range(played[0], played[-1] + 1)] if played else []

    def interest(run: range) -> tuple[float, float]:
        own = [tally for index in run for tally in in_bars[index]]
        return fmean(t.disagreement for t in own), fmean(t.expression for t in own)

    totals = [0, *accumulate(counts)]
    runs = (range(i, bisect_left(totals, totals[i] + _NOTES_IN_EXCERPT)) for i in played)
    chosen: list[range] = []
    for run in sorted((r for r in runs if r.stop <= len(bars)), key=interest, reverse=True):
        is_apart = all(run.stop <= other.start or other.stop <= run.start for other in chosen)
        if is_apart and len(chosen) < _EXCERPTS:
            chosen.append(run)
    return sorted(chosen, key=lambda run: run.start)


def in_pages(run: range, tallies: Iterable[Tally], bars: Sequence[Bar]) -> Iterator[range]:
    """A run of bars in pieces, each with few enough notes to be read in one figure."""
    in_bars = _by_bar(tallies, bars)
    start, notes = run.start, 0
    for index in run:
        if notes and notes + len(in_bars[index]) > _MOST_NOTES_IN_FIGURE:
            yield range(start, index)
            start, notes = index, 0
        notes += len(in_bars[index])
    yield range(start, run.stop)


def named_bars(text: str, bars: Sequence[Bar]) -> list[range]:
    """The indices of bars such as ``1-4,17``, by their printed numbers; ``all`` is the whole.

    They are looked for in every movement, and one of the movements must have them all.
    """
    found, errors, first = [], [], 0
    for _, movement in groupby(bars, lambda bar: bar.movement):
        numbers = [bar.number for bar in movement]
        try:
            is_all = text.strip().casefold() == "all"
            runs = [range(len(numbers))] if is_all else dict.fromkeys(_ranges(text, numbers))
            found += [range(first + run.start, first + run.stop) for run in runs]
        except UsageError as error:
            errors.append(error)
        first += len(numbers)
    if not found:
        raise errors[0]
    return found


def _by_bar(tallies: Iterable[Tally], bars: Sequence[Bar]) -> list[list[Tally]]:
    starts = [float(bar.start) for bar in bars]
    in_bars: list[list[Tally]] = [[] for _ in bars]
    for tally in tallies:
        in_bars[bisect_right(starts, tally.note.position) - 1].append(tally)
    return in_bars


def _ranges(text: str, numbers: list[str]) -> Iterator[range]:
    for piece in map(str.strip, text.split(",")):
        ends = None if piece in numbers else _RANGE.fullmatch(piece)
        first, last = ends.groups() if ends else (piece, piece)
        for number in (first, last):
            if number not in numbers:
                raise UsageError(
                    f"the score has no bar {number!r}. Its bars run from {numbers[0]} to "
                    f"{numbers[-1]}: name them as in 1-4,17."
                )
        start = numbers.index(first)
        if last not in numbers[start:]:
            raise UsageError(f"bar {last} comes before bar {first}. Name the earlier one first.")
        stop = numbers.index(last, start) + 1
        # A bar that a repeat sign divides may have its number twice.
        while numbers[stop : stop + 1] == [last]:
            stop += 1
        yield range(start, stop)
