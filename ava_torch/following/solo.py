"""Finding a soloist's route through a part, from the notes of the ordinary analysis.

The search needs to know the pitch of the performance, which is only known once the route is. So it
starts from a guess, and is run again with the drift that it finds, and with any new key that would
suit the notes that are left over.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ava_torch.core.match import Pin
from ava_torch.core.records import Note
from ava_torch.following.evidence import ChordKinds, HeardNotes, miss_costs
from ava_torch.following.line import Chord
from ava_torch.following.route import Chart, Found, route_of, seconds_per_quarter
from ava_torch.following.search import AWAY, KEY_CHANGE_COST, Trail, best_trail
from ava_torch.following.tuning import LEAST_DRIFT_ST, Tuning, drifting_tuning_of, tuning_of
from ava_torch.following.verdict import doubtful_rows
from ava_torch.ops.compiled import Array

_SAME_CHORD_S = 0.3
_BREATH_S = 0.1
_PATTERN_NOTES = 4
_MOST_TRANSPOSITIONS = 3
_CLEARLY_FITS = 0.5  # Above this gain for each heard note, no other transposition is tried.
_MOST_ROUNDS, _MOST_KEYS = 12, 6
_SETTLED_ST = 0.15
_MANY_LEFT_OVER = 0.1
_LEAST_VOTES = 4


def find_route(chart: Chart, notes: Sequence[Note], pins: Sequence[Pin] = ()) -> Found:
    """The best route for these notes, in the tuning and the keys that suit them."""
    search = _SoloSearch(chart, notes, pins)
    written_st = tuning_of([note for chord in chart.chords for note in chord.notes])
    best = search.in_best_transposition(np.full(len(notes), tuning_of(notes) - written_st))
    drifting_st = drifting_tuning_of(notes) - written_st
    if np.isnan(best.heard_st).mean() > _MANY_LEFT_OVER and np.ptp(drifting_st) > LEAST_DRIFT_ST:
        other = search.in_best_transposition(drifting_st - round(np.median(drifting_st)))
        best = other if other.gain > best.gain + KEY_CHANGE_COST else best
    for _ in range(_MOST_ROUNDS):
        better = next((own for own in search.variants(best) if own.gain > best.gain), None)
        if better is None:
            break
        best = better
    return Found(route_of(chart, best.trail, search.starts_s, search.ends_s), best.tuning)


class _Attempt(NamedTuple):
    """A trail, and the keys that it could choose from.

    Attributes:
        tuning: At each heard note.
        heard_st: How far each heard note lies above the written one. It is NaN if it fits none.
    """

    trail: Trail
    keys_st: tuple[int, ...]
    tuning: Tuning
    heard_st: Array

    @property
    def gain(self) -> float:
        changes = np.count_nonzero(np.diff(self.tuning.key_st))
        return float(self.trail.gain.sum() - KEY_CHANGE_COST * changes)


class _SoloSearch:
    def __init__(self, chart: Chart, notes: Sequence[Note], pins: Sequence[Pin]) -> None:
        columns = np.array([(note.start_s, note.end_s, note.pitch_midi) for note in notes]).T
        self.starts_s, self.ends_s, self.pitch_midi = columns
        self.chart, self.pinned = chart, _pinned_rows(chart.chords, self.starts_s, pins)
        self.is_pinned = np.isin(np.arange(len(notes)), list(self.pinned))
        self.kinds = ChordKinds(chart.chords, {pin.id for pin in pins if pin.id})
        self.gates = chart.gates(self.kinds.of_chord, miss_costs(chart.chords))
        self.quarters = np.array([chord.start for chord in chart.chords])
        self.written_keys = defaultdict(set)
        for intervals, key in _patterns([chord.pitches_midi[-1] for chord in chart.chords]):
            self.written_keys[intervals].add(key)

    def in_best_transposition(self, tuning_st: Array) -> _Attempt:
        votes = self._votes(self.pitch_midi - tuning_st)
        likely = [shift_st for shift_st, _ in votes.most_common(_MOST_TRANSPOSITIONS)]
        attempts = []
        for shift_st in dict.fromkeys([*likely[:1], 0, *likely, -1, 1]):
            attempts.append(self._attempt(tuning_st + shift_st, (0,)))
            if attempts[-1].gain > _CLEARLY_FITS * len(tuning_st):
                break
        return max(attempts, key=lambda attempt: attempt.gain)

    def variants(self, known: _Attempt) -> Iterator[_Attempt]:
        """Attempts with the tuning that was measured along a trail, and with one more key."""
        tuning_st = known.tuning.fitted(known.heard_st, self.quarters[known.trail.chord]).tuning_st
        if np.abs(tuning_st - known.tuning.tuning_st).max() > _SETTLED_ST:
            yield self._attempt(tuning_st, known.keys_st)
        if known.gain > 0 and len(known.keys_st) < _MOST_KEYS:
            votes = self._votes((self.pitch_midi - tuning_st)[np.isnan(known.heard_st)])
            new = [st for st, n in votes.most_common() if n >= _LEAST_VOTES]
            for key_st in [st for st in new if st not in known.keys_st][:_MOST_TRANSPOSITIONS]:
                attempt = self._attempt(tuning_st, (*known.keys_st, key_st))
                if key_st in attempt.tuning.key_st:
                    yield attempt

    def _votes(self, pitch_midi: Array) -> Counter[int]:
        """Each pattern of intervals in both score and recording votes for a transposition."""
        votes: Counter[int] = Counter()
        for intervals, key in _patterns(pitch_midi.tolist()):
            votes.update(key - written for written in self.written_keys.get(intervals, ()))
        return votes

    def _attempt(self, tuning_st: Array, keys_st: tuple[int, ...]) -> _Attempt:
        starts_s, ends_s, is_pinned = self.starts_s, self.ends_s, self.is_pinned
        heard = HeardNotes(self.pitch_midi - tuning_st, starts_s, ends_s)
        trail = best_trail(
            self.gates.in_keys(len(keys_st)),
            len(starts_s),
            lambda rows: self.kinds.gains(heard, rows, keys_st, self.pinned),
        )
        trail.gain[is_pinned] = 0
        key, chord = np.divmod(trail.chord, len(self.gates.leave))
        trail, key_st = trail._replace(chord=np.where(key < 0, AWAY, chord)), np.take(keys_st, key)
        trail = self._without_given_notes(trail)
        sounds = self.kinds.sounds(heard.pitch_midi - key_st, trail.chord)
        own_s, other_s = (ends_s - starts_s) * sounds, (ends_s - starts_s) * ~sounds
        trail = trail.without(doubtful_rows(self.chart, trail, starts_s, own_s, other_s, is_pinned))

        key_st = _held_while_away(key_st, trail)
        heard_midi = heard.pitch_midi - key_st
        self._join_broken_chords(trail, heard_midi)
        off_st = np.where(trail.starts, self.kinds.off_st(heard_midi, trail.chord), np.nan)
        tuning = Tuning(starts_s, key_st, tuning_st)
        return _Attempt(trail, keys_st, tuning, tuning.offset_st + off_st)

    def _join_broken_chords(self, trail: Trail, heard_midi: Array) -> None:
        """Give a stretch's first and last chord the rest of their notes, which the search omits."""
        chord, gaps_s = trail.chord, self.starts_s[1:] - self.ends_s[:-1]

        def belongs(row: int, beside: int) -> bool:
            if not 0 <= row < len(chord) or chord[row] != AWAY:
                return False
            # A single note that follows a breath is played anew.
            is_anew = row < beside and len(self.chart.chords[chord[beside]].notes) == 1
            touches = gaps_s[min(row, beside)] < (_BREATH_S if is_anew else _SAME_CHORD_S)
            is_free = touches and not self.is_pinned[[row, beside]].any()
            return is_free and self.kinds.sounds(heard_midi[[row]], chord[[beside]])[0]

        for row in np.flatnonzero((chord[:-1] != AWAY) & (chord[1:] == AWAY)).tolist():
            while belongs(row + 1, row):
                chord[row + 1], row = chord[row], row + 1
        for row in np.flatnonzero(trail.returns).tolist():
            while belongs(row - 1, row):
                for values in trail:
                    values[[row - 1, row]] = values[[row, row - 1]]
                chord[row], row = chord[row - 1], row - 1

    def _without_given_notes(self, trail: Trail) -> Trail:
        """Leave out a note that is played before the start, to tune or to give the pitch.

        The search cannot tell it from a first note of that pitch, but the rhythm can.
        """
        chords, quarter_s = self.chart.chords, seconds_per_quarter(self.chart, trail, self.starts_s)
        for first in np.flatnonzero(trail.returns & ~self.is_pinned).tolist():
            opening, row, rows = chords[trail.chord[first]], first, []
            while row < len(trail.chord) and not self.is_pinned[row] and trail.chord[row] != AWAY:
                if chords[trail.chord[row]].pitches_midi != opening.pitches_midi:
                    break
                if row == first or self.starts_s[row] - self.ends_s[row - 1] >= _BREATH_S:
                    rows.append(row)
                row += 1
            if not rows[1:] or trail.chord[row % len(trail.chord)] <= trail.chord[first]:
                continue
            due_s = quarter_s * (chords[trail.chord[row]].start - opening.start)
            start = rows[np.abs(self.starts_s[row] - self.starts_s[rows] - due_s).argmin()]
            trail.chord[start], trail.starts[start] = trail.chord[first], True
            trail.gain[start] = trail.gain[first]
            trail = trail.without(np.isin(np.arange(len(trail.chord)), range(first, start)))
        return trail


def _held_while_away(key_st: Array, trail: Trail) -> Array:
    """Give each row that is away the key of the last one that was not, or else of the first."""
    if not len(rows := np.flatnonzero(trail.chord != AWAY)):
        return np.zeros_like(key_st)
    latest = np.searchsorted(rows, np.arange(len(key_st)), "right") - 1
    return key_st[rows[latest.clip(min=0)]]


def _pinned_rows(
    chords: Sequence[Chord], starts_s: Array, pins: Sequence[Pin]
) -> dict[int, int | None]:
    """The chord of each heard note that a person has pinned."""
    chord_of = {note.id: index for index, chord in enumerate(chords) for note in chord.notes}
    return {int(np.abs(starts_s - pin.time_s).argmin()): chord_of.get(pin.id) for pin in pins}


def _patterns(pitches_midi: Sequence[float]) -> list[tuple[tuple[int, ...], int]]:
    """The intervals of every few notes in a row, and the first one's key."""
    keys = [key for key, _ in groupby(map(round, pitches_midi))]
    intervals = [after - before for before, after in pairwise(keys)]
    firsts = range(len(keys) - _PATTERN_NOTES + 1)
    return [(tuple(intervals[i : i + _PATTERN_NOTES - 1]), keys[i]) for i in firsts]
