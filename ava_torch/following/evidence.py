"""How well each heard note fits each chord of a part, as the gains and costs of `search`."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ava_torch.following.line import Chord
from ava_torch.following.search import NEVER, Gains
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
# A pause makes it likelier that the player starts again, and less likely that a note goes on.
_PAUSES_S, _RESTART_COSTS, _RESUME_COSTS = (0.1, 0.5), (5.0, 0.5), (0.0, 1.0)
_PIN_GAIN = 100.0


class HeardNotes:
    """The heard notes at written pitch, and how unlikely each would be in other music."""

    def __init__(self, pitch_midi: Array, starts_s: Array, ends_s: Array) -> None:
        self.pitch_midi = pitch_midi
        self.extra = np.interp(
            ends_s - starts_s, (0, _LONG_S), (_SHORT_EXTRA_COST, _LONG_EXTRA_COST)
        )
        # Where the curve has a gap, the tracker may have lost notes that were played.
        gaps_s = starts_s - np.append(starts_s[0], ends_s[:-1])
        self.miss_share = np.interp(gaps_s, _GAPS_S, _MISS_SHARES)
        self.restart = np.interp(gaps_s, _PAUSES_S, _RESTART_COSTS)
        self.repeat = _REPEAT_COST + np.interp(gaps_s, _PAUSES_S, _RESUME_COSTS)
        # Scales and common notes fit any piece in the key, so they are weak evidence.
        keys = np.rint(pitch_midi)
        chance = (_frequency(keys) + _frequency(np.diff(keys, prepend=keys[0]))) / 2
        self.surprise = (1 / chance).clip(_LEAST_SURPRISE, _MOST_SURPRISE)


def _frequency(values: Array) -> Array:
    """The share of each value among them all, as if a dozen others had been seen too."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[index] / (len(values) + 12)


class ChordKinds:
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

    def off_st(self, heard_midi: Array, chords: Array) -> Array:
        """How far each heard note lies above the nearest pitch of its chord, or NaN if far."""
        off_st = heard_midi[:, None] - self.pitches_midi
        off_st = np.where(self.own[:, self.of_chord[chords]].T, off_st, np.inf)
        off_st = off_st[np.arange(len(off_st)), np.abs(off_st).argmin(1)]
        return np.where(np.abs(off_st) < 2.5 * _INTONATION_ST, off_st, np.nan)

    def gains(
        self, heard: HeardNotes, rows: slice, keys_st: Sequence[int], pinned: dict[int, int | None]
    ) -> Gains:
        """With the columns of `Gates.in_keys`."""
        starts, stays = zip(*(self._in_key(heard, rows, st, pinned) for st in keys_st), strict=True)
        never = np.full((len(starts[0]), 1), NEVER)
        start, stay = np.hstack([*starts, never]), np.hstack([*stays, never])
        return Gains(start, stay, heard.miss_share[rows], heard.restart[rows])

    def _in_key(
        self, heard: HeardNotes, rows: slice, key_st: int, pinned: dict[int, int | None]
    ) -> tuple[Array, Array]:
        off_st = np.abs(heard.pitch_midi[rows, None] - key_st - self.pitches_midi)
        right, octave = (np.exp(-0.5 * ((off_st - st) / _INTONATION_ST) ** 2) for st in (0, 12))
        sounds = ((right + octave / 2) @ self.sounding).clip(max=1)
        is_chord = self.sounding.sum(0) > 1
        chance = (
            (_RIGHT_CHANCE * right + _OCTAVE_CHANCE * octave) @ self.own / np.sqrt(self.own.sum(0))
        )
        otherwise = np.where(is_chord, _WRONG_IN_CHORD_CHANCE + sounds / 2, _WRONG_CHANCE)
        start = np.log(chance * heard.surprise[rows, None] + otherwise)
        extra = heard.extra[rows, None] / np.where(is_chord, 2, 1)
        stay = -heard.repeat[rows, None] * sounds - extra * (1 - sounds)
        for row, chord in pinned.items():
            if rows.start <= row < rows.stop:
                start[row - rows.start] = -_PIN_GAIN
                stay[row - rows.start] = 0 if chord is None else -_PIN_GAIN
                if chord is not None:
                    start[row - rows.start, self.of_chord[chord]] = _PIN_GAIN
        return start, stay


def _to_eighth_tones(pitches_midi: Sequence[float]) -> tuple[float, ...]:
    """Round pitches, so that a MIDI file with bends does not have a kind of chord for each note."""
    return tuple(sorted({round(4 * pitch) / 4 for pitch in pitches_midi}))


def miss_costs(chords: Sequence[Chord]) -> Array:
    """The cost of missing each chord.

    It is low for grace notes, repeats and notes under a held one.
    """
    repeated = [False, *(a.pitches_midi == b.pitches_midi for a, b in pairwise(chords))]
    faint = [chord.is_grace or bool(chord.held) for chord in chords]
    costs = np.where(np.logical_or(repeated, faint), _FAINT_MISS_COST, _MISS_COST)
    return np.where([bool(chord.trill_midi) for chord in chords], _TRILL_MISS_COST, costs)
