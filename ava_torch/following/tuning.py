"""The pitch that a recording is tuned to, and how it drifts and changes key."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ava_torch.core.records import Note
from ava_torch.ops.compiled import Array

_LONGEST_VOTE_S = 1.0
# A smaller movement cannot be told from the way that a player tunes high, low and leading notes.
LEAST_DRIFT_ST = 0.7
_CLEAR_DRIFT_ST = 1.0
# The standard deviations, in notes, of the windows over which a drift may be measured.
_WIDE, _MIDDLE, _NARROW = 10, 5, 3
_LEAST_DRIFT_NOTES = 8
_SHORTEST_VERSE = 12  # In quarter notes.
_OUTLIER_ST = 0.4


class Tuning(NamedTuple):
    """How far above the written pitch a performance lies, from each of some times to the next.

    Attributes:
        key_st: The whole semitones that are due to a change of key.
        tuning_st: The rest.
    """

    times_s: Array
    key_st: Array
    tuning_st: Array

    @classmethod
    def steady(cls, offset_st: float) -> "Tuning":
        return cls(np.zeros(1), np.zeros(1, np.int64), np.full(1, offset_st))

    @property
    def offset_st(self) -> Array:
        return self.key_st + self.tuning_st

    def at(self, times_s: Array) -> "Tuning":
        index = (np.searchsorted(self.times_s, times_s + 1e-6) - 1).clip(min=0)
        return Tuning(times_s, self.key_st[index], self.tuning_st[index])

    def from_home_key(self) -> "Tuning":
        """The same, counted from the opening's key, in its octave nearest to the written one."""
        openings_st = self.key_st[(self.key_st - self.key_st[0]) % 12 == 0]
        home_st = openings_st[np.abs(openings_st + self.tuning_st[0]).argmin()]
        return self._replace(key_st=self.key_st - home_st, tuning_st=self.tuning_st + home_st)

    def fitted(self, heard_st: Array, positions: Array) -> "Tuning":
        """The tuning of notes that start at ``times_s``. Each passage in one key has its own.

        Args:
            heard_st: How far each lies above the written pitch, in any octave; NaN if not known.
            positions: Their places in the score.
        """
        heard_st = self.tuning_st + (heard_st - self.offset_st + 6) % 12 - 6
        tuning_st = self.tuning_st.copy()
        for own in np.split(np.arange(len(heard_st)), np.flatnonzero(np.diff(self.key_st)) + 1):
            if np.isfinite(heard_st[own]).any():
                tuning_st[own] = _in_one_key(self.times_s[own], heard_st[own], positions[own])
        return self._replace(tuning_st=tuning_st)


def _in_one_key(times_s: Array, heard_st: Array, positions: Array) -> Array:
    """One tuning for all the notes, unless it clearly drifts."""
    known = np.flatnonzero(np.isfinite(heard_st))
    steady_st = np.full(len(heard_st), np.median(heard_st[known]))
    if len(known) < _LEAST_DRIFT_NOTES:
        return steady_st
    # A singer who has sunk may start the next verse at the right pitch again.
    firsts = [0]
    for first in np.flatnonzero(np.diff(positions[known]) < -_SHORTEST_VERSE) + 1:
        if firsts[-1] + _LEAST_DRIFT_NOTES <= first <= len(known) - _LEAST_DRIFT_NOTES:
            firsts.append(int(first))
    verses = np.split(known, firsts[1:])
    wide, middle, narrow = (
        np.hstack([_trend(times_s[own], heard_st[own], width) for own in verses])
        for width in (_WIDE, _MIDDLE, _NARROW)
    )
    if np.ptp(wide[0]) < LEAST_DRIFT_ST and np.ptp(narrow[0]) < _CLEAR_DRIFT_ST:
        return steady_st
    trend_st, _ = min((wide, middle, narrow), key=lambda trend: np.abs(trend[1]).mean())
    return np.interp(times_s, times_s[known], trend_st)


def _trend(times_s: Array, pitch_st: Array, width: int) -> Array:
    """``(2, notes)``: a robust local regression line, and its error at a note that is left out."""
    times_s, weight = times_s - times_s.mean(), np.ones(len(pitch_st))
    terms = np.stack([np.ones_like(times_s), times_s, times_s**2, pitch_st, times_s * pitch_st])

    def line(sums: Array) -> Array:
        time, square, pitch, product = sums[1:] / sums[0]
        return pitch + (times_s - time) * (product - time * pitch) / (square - time**2 + 1e-6)

    for _ in range(3):
        weighted = weight * terms
        sums = gaussian_filter1d(weighted, width, mode="constant")
        error_st = pitch_st - line(sums - weighted / (width * np.sqrt(2 * np.pi)))
        weight = 1 / (1 + (error_st / _OUTLIER_ST) ** 2)
    return np.stack([line(sums), error_st])


def tuning_of(notes: Sequence[Note]) -> float:
    """How far the notes lie above the semitones of A = 440 Hz, from -0.5 to 0.5 semitones."""
    return float(np.angle(_votes(notes).sum()) / (2 * np.pi))


def drifting_tuning_of(notes: Sequence[Note]) -> Array:
    """`tuning_of` the few notes around each. It moves smoothly, and so may pass half a semitone."""
    return np.unwrap(np.angle(gaussian_filter1d(_votes(notes), _NARROW))) / (2 * np.pi)


def _votes(notes: Sequence[Note]) -> Array:
    turns = np.exp(2j * np.pi * np.array([note.pitch_midi for note in notes]))
    return turns * [min(note.end_s - note.start_s, _LONGEST_VOTE_S) for note in notes]
