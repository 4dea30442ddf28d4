"""Finding a soloist's route through a part, from the notes of the ordinary analysis."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from ava_torch.core.match import Pin
from ava_torch.core.records import Note
from ava_torch.following.line import Chord
from ava_torch.following.route import Chart, Found, route_of
from ava_torch.following.search import AWAY, Gains, Trail, best_trail
from ava_torch.following.tuning import tuning_of
from ava_torch.following.verdict import doubtful_rows
from ava_torch.ops.compiled import Array

_INTONATION_ST = 0.35
# The chances that a written note is heard at its pitch, an octave off, and as anything else.
_RIGHT_CHANCE, _OCTAVE_CHANCE, _WRONG_CHANCE, _WRONG_IN_CHORD_CHANCE = 0.8, 0.06, 0.08, 0.3
_LEAST_SURPRISE, _MOST_SURPRISE = 2.5, 25.0
# What it costs to hear a note once more, and to hear one that is not written, short or long.
_REPEAT_COST, _SHORT_EXTRA_COST, _LONG_EXTRA_COST = 0.15, 0.5, 2.0
_LONG_S = 0.4
_MISS_COST, _FAINT_MISS_COST, _TRILL_MISS_COST = 2.5, 0.7, 0.15
_GAPS_S, _MISS_SHARES = (0.1, 1.0, 3.0), (1.0, 0.4, 0.2)
_SAME_CHORD_S = 0.3
_PIN_GAIN = 100.0
_PATTERN_NOTES = 4
_MOST_TRANSPOSITIONS = 3
_CLEARLY_FITS = 0.5  # Above this gain for each heard note, no other transposition is tried.


def find_route(chart: Chart, notes: Sequence[Note], pins: Sequence[Pin] = ()) -> Found:
    """The best route for these notes, in the tuning and the key that suit them."""
    starts_s, ends_s, pitch_midi = np.array([(n.start_s, n.end_s, n.pitch_midi) for n in notes]).T
    tuning_st = tuning_of(notes) - tuning_of([note for c in chart.chords for note in c.notes])
    pinned = _pinned_rows(chart.chords, starts_s, pins)
    kinds = _ChordKinds(chart.chords, {pin.id for pin in pins if pin.id})
    gates = chart.gates(kinds.of_chord, _miss_costs(chart.chords))

    def attempt(offset_st: float) -> Found:
        heard = _HeardNotes(pitch_midi - offset_st, starts_s, ends_s)
        trail = best_trail(gates, len(notes), lambda rows: kinds.gains(heard, rows, pinned))
        trail.gain[list(pinned)] = 0
        own_s = (ends_s - starts_s) * kinds.sounds(heard.pitch_midi, trail.chord)
        other_s = ends_s - starts_s - own_s
        is_pinned = np.isin(np.arange(len(notes)), list(pinned))
        trail = trail.without(doubtful_rows(chart, trail, starts_s, own_s, other_s, is_pinned))
        touches_next = starts_s[1:] - ends_s[:-1] < _SAME_CHORD_S
        _join_broken_chords(trail, kinds, heard, touches_next & ~is_pinned[1:] & ~is_pinned[:-1])
        return Found(route_of(chart, trail, starts_s, ends_s), offset_st)

    attempts = []
    for shift_st in _likely_transpositions(chart.chords, pitch_midi - tuning_st):
        attempts.append(attempt(tuning_st + shift_st))
        if attempts[-1].route.gain > _CLEARLY_FITS * len(notes):
            break
    return max(attempts, key=lambda found: found.route.gain)


class _HeardNotes:
    """The heard notes at written pitch, and how unlikely each would be in other music."""

    def __init__(self, pitch_midi: Array, starts_s: Array, ends_s: Array) -> None:
        self.pitch_midi = pitch_midi
        self.extra = np.interp(
            ends_s - starts_s, (0, _LONG_S), (_SHORT_EXTRA_COST, _LONG_EXTRA_COST)
        )
        # Where the curve has a gap, the tracker may have lost notes that were played.
        gaps_s = starts_s - np.append(starts_s[0], ends_s[:-1])
        self.miss_share = np.interp(gaps_s, _GAPS_S, _MISS_SHARES)
        # Scales and common notes fit any piece in the key, so they are weak evidence.
        keys = np.rint(pitch_midi)
        chance = (_frequency(keys) + _frequency(np.diff(keys, prepend=keys[0]))) / 2
        self.surprise = (1 / chance).clip(_LEAST_SURPRISE, _MOST_SURPRISE)


def _frequency(values: Array) -> Array:
    """The share of each value among them all, as if a dozen others had been seen too."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[index] / (len(values) + 12)


class _ChordKinds:
    """The distinct chords of a part. One that a person has pinned is a kind by itself."""

    def __init__(self, chords: Sequence[Chord], pinned_ids: set[str]) -> None:
        kinds: dict[tuple[tuple[float, ...], tuple[float, ...], int | None], int] = {}
        of_chord = []
        for index, chord in enumerate(chords):
            is_pinned = any(note.id in pinned_ids for note in chord.notes)
            pitches = (
                _to_eighth_tones(chord.pitches_midi),
                _to_eighth_tones(chord.other_pitches_midi),
            )
            of_chord.append(kinds.setdefault((*pitches, index if is_pinned else None), len(kinds)))
        self.of_chord = np.array(of_chord)
        self.pitches_midi = np.unique([p for own, others, _ in kinds for p in (*own, *others)])
        self.own = self._membership([own for own, _, _ in kinds])
        self.sounding = self._membership([own + others for own, others, _ in kinds])

    def _membership(self, kinds: Sequence[tuple[float, ...]]) -> Array:
        member = np.zeros((len(self.pitches_midi), len(kinds)))
        for kind, pitches_midi in enumerate(kinds):
            member[np.searchsorted(self.pitches_midi, pitches_midi), kind] = 1
        return member

    def sounds(self, heard_midi: Array, chords: Array) -> Array:
        """Whether each heard note has a pitch of its chord, in any octave."""
        off_st = (heard_midi[:, None] - self.pitches_midi + 6) % 12 - 6
        is_near = np.abs(off_st) < 2 * _INTONATION_ST
        return (is_near * self.sounding[:, self.of_chord[chords]].T).any(1)

    def gains(self, heard: _HeardNotes, rows: slice, pinned: dict[int, int | None]) -> Gains:
        off_st = np.abs(heard.pitch_midi[rows, None] - self.pitches_midi)
        right, octave = (np.exp(-0.5 * ((off_st - st) / _INTONATION_ST) ** 2) for st in (0, 12))
        sounds = ((right + octave / 2) @ self.sounding).clip(max=1)
        is_chord = self.sounding.sum(0) > 1
        chance = (
            (_RIGHT_CHANCE * right + _OCTAVE_CHANCE * octave) @ self.own / np.sqrt(self.own.sum(0))
        )
        otherwise = np.where(is_chord, _WRONG_IN_CHORD_CHANCE + sounds / 2, _WRONG_CHANCE)
        start = np.log(chance * heard.surprise[rows, None] + otherwise)
        extra = heard.extra[rows, None] / np.where(is_chord, 2, 1)
        stay = -_REPEAT_COST * sounds - extra * (1 - sounds)
        for row, chord in pinned.items():
            if rows.start <= row < rows.stop:
                start[row - rows.start] = -_PIN_GAIN
                stay[row - rows.start] = 0 if chord is None else -_PIN_GAIN
                if chord is not None:
                    start[row - rows.start, self.of_chord[chord]] = _PIN_GAIN
        return Gains(start, stay, heard.miss_share[rows])


def _join_broken_chords(
    trail: Trail, kinds: _ChordKinds, heard: _HeardNotes, touches_next: Array
) -> None:
    """Give a stretch's first and last chord the rest of their notes, which the search omits."""
    chord = trail.chord

    def belongs(row: int, beside: int) -> bool:
        is_free = 0 <= row < len(chord) and chord[row] == AWAY and touches_next[min(row, beside)]
        return is_free and kinds.sounds(heard.pitch_midi[[row]], chord[[beside]])[0]

    for row in np.flatnonzero((chord[:-1] != AWAY) & (chord[1:] == AWAY)).tolist():
        while belongs(row + 1, row):
            chord[row + 1], row = chord[row], row + 1
    for row in np.flatnonzero(trail.returns).tolist():
        while belongs(row - 1, row):
            for values in trail:
                values[[row - 1, row]] = values[[row, row - 1]]
            chord[row], row = chord[row - 1], row - 1


def _to_eighth_tones(pitches_midi: Sequence[float]) -> tuple[float, ...]:
    """Round pitches, so that a MIDI file with bends does not have a kind of chord for each note."""
    return tuple(sorted({round(4 * pitch) / 4 for pitch in pitches_midi}))


def _miss_costs(chords: Sequence[Chord]) -> Array:
    """The cost of missing each chord.

    It is low for grace notes, repeats and notes under a held one.
    """
    repeated = [False, *(a.pitches_midi == b.pitches_midi for a, b in pairwise(chords))]
    faint = [chord.is_grace or bool(chord.held) for chord in chords]
    costs = np.where(np.logical_or(repeated, faint), _FAINT_MISS_COST, _MISS_COST)
    return np.where([bool(chord.trill_midi) for chord in chords], _TRILL_MISS_COST, costs)


def _pinned_rows(
    chords: Sequence[Chord], starts_s: Array, pins: Sequence[Pin]
) -> dict[int, int | None]:
    """The chord of each heard note that a person has pinned."""
    chord_of = {note.id: index for index, chord in enumerate(chords) for note in chord.notes}
    return {int(np.abs(starts_s - pin.time_s).argmin()): chord_of.get(pin.id) for pin in pins}


def _likely_transpositions(chords: Sequence[Chord], pitch_midi: Array) -> list[int]:
    """The transpositions to try.

    Each pattern of intervals in both score and recording casts a vote.
    """
    written = defaultdict(set)
    for intervals, key in _patterns([chord.pitches_midi[-1] for chord in chords]):
        written[intervals].add(key)
    votes: Counter[int] = Counter()
    for intervals, key in _patterns(pitch_midi.tolist()):
        votes.update(key - written_key for written_key in written.get(intervals, ()))
    likely = [shift_st for shift_st, _ in votes.most_common(_MOST_TRANSPOSITIONS)]
    return list(dict.fromkeys([*likely[:1], 0, *likely, -1, 1]))


def _patterns(pitches_midi: Sequence[float]) -> list[tuple[tuple[int, ...], int]]:
    """The intervals of every few notes in a row, and the first one's key."""
    keys = [key for key, _ in groupby(map(round, pitches_midi))]
    intervals = [after - before for before, after in pairwise(keys)]
    firsts = range(len(keys) - _PATTERN_NOTES + 1)
    return [(tuple(intervals[i : i + _PATTERN_NOTES - 1]), keys[i]) for i in firsts]
