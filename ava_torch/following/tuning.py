"""The pitch that a recording is tuned to, and how it drifts and changes key."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ava_torch.core.records import Note
from ava_torch.ops.compiled import Array

_LONGEST_VOTE_S = 1.0
# A smaller movement cannot be told from the way that a player tunes high, low and leading notes.
LEAST_DRIFT_ST = 0.5
_DRIFT_NOTES = 10  # The standard deviation of the window over which a drift is measured.
_GUESS_NOTES = 3  # The same without a score, where the window must not span a whole semitone.
_LEAST_DRIFT_NOTES = 8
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

    def fitted(self, heard_st: Array) -> "Tuning":
        """The tuning of notes that start at ``times_s``, and lie this far above the written ones.

        A note's octave does not count, and one that is NaN is not known. Each passage in one key
        has its own tuning, which is steady unless it clearly drifts.
        """
        heard_st = self.tuning_st + (heard_st - self.offset_st + 6) % 12 - 6
        tuning_st = self.tuning_st.copy()
        for own in np.split(np.arange(len(heard_st)), np.flatnonzero(np.diff(self.key_st)) + 1):
            if len(known := own[np.isfinite(heard_st[own])]):
                trend_st = _trend(self.times_s[known], heard_st[known])
                tuning_st[own] = np.interp(self.times_s[own], self.times_s[known], trend_st)
        return self._replace(tuning_st=tuning_st)


def _trend(times_s: Array, pitch_st: Array) -> Array:
    """A robust local regression line, or the median if that line hardly moves."""
    steady_st = np.full(len(pitch_st), np.median(pitch_st))
    if len(pitch_st) < _LEAST_DRIFT_NOTES:
        return steady_st
    times_s, weight = times_s - times_s.mean(), np.ones(len(pitch_st))
    terms = np.stack([np.ones_like(times_s), times_s, times_s**2, pitch_st, times_s * pitch_st])
    for _ in range(3):
        sums = gaussian_filter1d(weight * terms, _DRIFT_NOTES, mode="constant")
        time, square, pitch, product = sums[1:] / sums[0]
        slope = (product - time * pitch) / (square - time**2 + 1e-6)
        trend_st = pitch + slope * (times_s - time)
        weight = 1 / (1 + ((pitch_st - trend_st) / _OUTLIER_ST) ** 2)
    return trend_st if np.ptp(trend_st) >= LEAST_DRIFT_ST else steady_st


def tuning_of(notes: Sequence[Note]) -> float:
    """How far the notes lie above the semitones of A = 440 Hz, from -0.5 to 0.5 semitones."""
    return float(np.angle(_votes(notes).sum()) / (2 * np.pi))


def drifting_tuning_of(notes: Sequence[Note]) -> Array:
    """`tuning_of` the few notes around each. It moves smoothly, and so may pass half a semitone."""
    return np.unwrap(np.angle(gaussian_filter1d(_votes(notes), _GUESS_NOTES))) / (2 * np.pi)


def _votes(notes: Sequence[Note]) -> Array:
    turns = np.exp(2j * np.pi * np.array([note.pitch_midi for note in notes]))
    return turns * [min(note.end_s - note.start_s, _LONGEST_VOTE_S) for note in notes]
