"""What a performer reads of each note: itself, its neighbours, and its place in phrase and bar.

It sees two notes to either side, and none that is over `_HORIZON_S` away, so that a change to one
note reaches no distant one. It sees intervals and not pitches, and so plays alike in every key.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ava_torch.synthesis.controls import PlayedNote
from ava_torch.synthesis.slides import MAX_SLIDE_ST, MIN_SLIDE_ST, smallest_interval_st

SHORTEST_S = 0.06
"""A shorter note is played plainly."""

_MIN_VIBRATO_NOTE_S = 0.2
_HORIZON_S = 2.0
_LONGEST_S = 3.0
_LANDMARKS_ST = (-12, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 7, 12)
FEATURES = 4 * (len(_LANDMARKS_ST) + 3) + 5 + 8
MARKING_FEATURES = 3
"""The number of features, at the end of the list, that describe markings."""


class Context(NamedTuple):
    """The notes of a line as tensors. ``features`` is ``(notes, FEATURES)``, the rest ``(notes,)``.

    Attributes:
        rise_st, next_rise_st: The intervals into the note and out of it; 0 beside a rest.
        legato, next_legato: Whether it follows a note without a rest, and is so followed.
        can_slide, can_scoop, can_fall: Whether there could be a slide into it from a note, into it
            from a rest, and out of it into a rest.
        can_jump, can_slide_twice: Whether its interval has room for a B or L slide, and for a BL.
    """

    features: Tensor
    length_s: Tensor
    rise_st: Tensor
    next_rise_st: Tensor
    legato: Tensor
    next_legato: Tensor
    can_slide: Tensor
    can_jump: Tensor
    can_slide_twice: Tensor
    can_scoop: Tensor
    can_fall: Tensor
    can_vibrate: Tensor

    def rows(self, index: Tensor) -> "Context":
        return Context(*(field[index] for field in self))


def context_of(notes: Sequence[PlayedNote], may_slide: Sequence[bool] | None = None) -> Context:
    """The context of one or more notes in order.

    A note that may not slide gets no slide in or out.
    """
    start_s, end_s, pitch_midi = np.array(
        [(n.start_s, n.end_s, n.pitch_midi) for n in notes], float
    ).T
    length_s = end_s - start_s
    legato = np.array([note.legato for note in notes]) & (np.arange(len(notes)) > 0)
    next_legato = _shifted(legato, 1)
    rise_st = np.diff(pitch_midi, prepend=pitch_midi[0])
    size_st = np.abs(rise_st)
    able = (length_s >= SHORTEST_S) & np.array(may_slide or True)
    joinable = legato & able & _shifted(able, -1)
    features = [
        *_neighbours(start_s, end_s, rise_st, legato),
        *_place_in_phrase(start_s, end_s, legato),
        [_stress(note) for note in notes],
        [note.slurred for note in notes],
        _shifted(np.array([note.slurred for note in notes]), 1),
        [note.is_accented for note in notes],
    ]
    fields = (
        np.array(features, dtype=float).T,
        length_s,
        rise_st * legato,
        _shifted(rise_st * legato, 1),
        legato,
        next_legato,
        joinable & (size_st >= MIN_SLIDE_ST) & (size_st <= MAX_SLIDE_ST),
        size_st >= smallest_interval_st("B"),
        size_st >= smallest_interval_st("BL"),
        able & ~legato,
        able & ~next_legato,
        length_s >= _MIN_VIBRATO_NOTE_S,
    )
    return Context(*map(torch.from_numpy, fields))


def _neighbours(
    start_s: np.ndarray, end_s: np.ndarray, rise_st: np.ndarray, legato: np.ndarray
) -> list[np.ndarray]:
    """The lengths of five notes, and the four changes between them."""
    count = len(start_s)
    log_length = np.log((end_s - start_s).clip(SHORTEST_S, _LONGEST_S) / 0.4)
    landmarks = np.array(
        [np.interp(rise_st, _LANDMARKS_ST, row) for row in np.eye(len(_LANDMARKS_ST))]
    )
    change = np.vstack((landmarks, np.tanh(rise_st / 5), np.tanh(np.abs(rise_st) / 5), legato))
    rows = [log_length]
    for step in (-2, -1, 1, 2):
        apart_s = _shifted(start_s, step) - end_s if step > 0 else start_s - _shifted(end_s, step)
        is_near = _shifted(np.ones(count, bool), step) & (apart_s < _HORIZON_S)
        # A change belongs to the later of its two notes.
        seen = np.vstack((_shifted(log_length, step), _shifted(change, step + (step < 0))))
        rows += list(np.where(is_near, seen, 0))
    return rows


def _place_in_phrase(
    start_s: np.ndarray, end_s: np.ndarray, legato: np.ndarray
) -> list[np.ndarray]:
    """How near the note is to the rests before and after its phrase, and how long those are."""
    phrase = np.cumsum(~legato) - 1
    first_s, last_s = start_s[~legato][phrase], end_s[~_shifted(legato, 1)][phrase]
    rests_s = start_s[1:] - end_s[:-1]
    before_s = np.where(legato, 0, np.append(np.inf, rests_s))
    after_s = np.where(_shifted(legato, 1), 0, np.append(rests_s, np.inf))
    return [
        *((1 - away_s / _HORIZON_S).clip(0, 1) for away_s in (start_s - first_s, last_s - end_s)),
        *(np.sqrt(rest_s.clip(0, 1)) for rest_s in (before_s, after_s)),
    ]


def _stress(note: PlayedNote) -> float:
    """Highest on the first beat and lowest between beats. A note without a bar is in between."""
    if note.beat is None:
        return 0.0
    if abs(note.beat - round(note.beat)) > 0.05:
        return -0.3
    return 1.0 if round(note.beat) == 1 else 0.2


def _shifted(values: np.ndarray, step: int) -> np.ndarray:
    """For each note, the value of the note ``step`` later; 0 where there is none."""
    index = np.arange(values.shape[-1]) + step
    exists = (index >= 0) & (index < values.shape[-1])
    return np.where(exists, values.take(index, -1, mode="clip"), np.zeros_like(values))
