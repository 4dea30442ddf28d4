"""Give a score the rubato of a performance, as a tempo map."""

from collections.abc import Collection, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ava_torch.core.errors import AvaError
from ava_torch.core.match import MatchedNote
from ava_torch.core.records import Analysis
from ava_torch.io.midi.retiming import with_tempo_map
from ava_torch.io.midi.smf import MidiFile
from ava_torch.score.limits import ScoreLimitError
from ava_torch.score.model import Score, ScoreNote
from ava_torch.score.tempo import clock_of, tempo_map
from ava_torch.score.unfold import unfold
from ava_torch.score.written import Marking, Tempo
from ava_torch.transfer.copying import followed, heard_as
from ava_torch.transfer.score import chosen_parts

_TICKS = 960  # To a quarter note. Tempi change on this grid, as they will in the MIDI file.
_TOGETHER_S = 0.02  # Notes that start closer than this are a chord.


class _Interval(NamedTuple):
    """Two times in the score, and how long the player took from one to the other."""

    start_s: float
    end_s: float
    played_s: float


def copy_timing(
    score: Score, performance: Analysis, *, tracks: Collection[int] | None = None
) -> Score:
    """A score with the timing of a performance of it.

    Only the tempo map changes, so every note keeps its bar and beat, and all parts stay together.
    A repeat that the player skipped is timed like the pass that was played. What the player left
    out altogether keeps its written rhythm, at the player's average tempo.

    Args:
        score: From `read_score`.
        performance: The analysis of a recording of one of its parts, whole or in part.
        tracks: The tracks among which that part is, counted from 0, as for `play_score`.

    Returns:
        The score to give to `play_score` and to `write_strokes`.

    Raises:
        AvaError: If it is not a performance of the score.

    Examples:
        >>> score = copy_timing(read_score("plain.mid"), analyze("plain.wav"))
        >>> len(score.tempo_map) > 10
        True
    """
    analysis, part = followed(performance, score, chosen_parts(score, tracks))
    assert analysis.match is not None
    if not (intervals := _intervals(part.notes, analysis.match.notes)):
        raise AvaError("too few of the score's notes were heard to time it. Leave out --timing.")
    tempi = _stretched(score.tempo_map, intervals)
    if isinstance(score.file, MidiFile):
        return with_tempo_map(score.file, tempi)
    try:
        return unfold(score, score.order, tempi)
    except ScoreLimitError as error:
        raise AvaError(f"at the player's tempo, {error}. Use a shorter score.") from None


def _intervals(notes: Sequence[ScoreNote], matched: Sequence[MatchedNote]) -> list[_Interval]:
    """The intervals between heard notes, wherever the player followed the written order."""
    heard = [
        (index, place)
        for index, place in heard_as(notes, matched).items()
        if Marking.GRACE not in notes[index].markings  # A grace note has no written duration.
    ]
    onsets = heard[:1]
    for index, place in heard[1:]:
        if notes[index].start_s - notes[onsets[-1][0]].start_s >= _TOGETHER_S:
            onsets.append((index, place))
    intervals = []
    for (index, place), (next_index, next_place) in pairwise(onsets):
        passed, due = matched[place : next_place + 1], notes[index : next_index + 1]
        if passed and {note.id for note in passed} == {note.id for note in due}:
            played_s = (passed[-1].start_s or 0) - (passed[0].start_s or 0)
            intervals.append(_Interval(due[0].start_s, due[-1].start_s, played_s))
    if intervals and onsets[-1][0] == len(notes) - 1:
        last, own = notes[-1], matched[onsets[-1][1]]
        intervals.append(_Interval(last.start_s, last.end_s, (own.end_s or 0) - (own.start_s or 0)))
    return [i for i in intervals if i.played_s > 0 and i.end_s > i.start_s]


def _stretched(tempi: Sequence[Tempo], intervals: Sequence[_Interval]) -> tuple[Tempo, ...]:
    """The tempo map under which each interval lasts as long as it was played."""
    starts_s, ends_s, played_s = np.array(intervals).T
    average = played_s.sum() / (ends_s - starts_s).sum()
    clock = clock_of(tempi)
    edges = np.concatenate([clock.ticks_at(starts_s), clock.ticks_at(ends_s), clock.ticks])
    ticks = np.unique(np.rint(edges * _TICKS).astype(int))
    just_after_s = clock.seconds((ticks + 0.75) / _TICKS)
    own = (np.searchsorted(starts_s, just_after_s) - 1).clip(min=0)
    is_inside = (starts_s[own] < just_after_s) & (just_after_s < ends_s[own])
    stretch = np.where(is_inside, (played_s / (ends_s - starts_s))[own], average)
    quarters_s = stretch * clock.tick_s[np.searchsorted(clock.times_s, just_after_s) - 1]
    positions = (Fraction(tick, _TICKS) for tick in ticks.tolist())
    return tempo_map(dict(zip(positions, quarters_s.tolist(), strict=True)))
