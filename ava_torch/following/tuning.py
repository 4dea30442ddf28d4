"""The pitch that a recording is tuned to."""

from collections.abc import Sequence

import numpy as np

from ava_torch.core.records import Note

_LONGEST_VOTE_S = 1.0


def tuning_of(notes: Sequence[Note]) -> float:
    """How far the notes lie above the semitones of A = 440 Hz, from -0.5 to 0.5 semitones."""
    turns = np.exp(2j * np.pi * np.array([note.pitch_midi for note in notes]))
    weights = [min(note.end_s - note.start_s, _LONGEST_VOTE_S) for note in notes]
    return float(np.angle(turns @ weights) / (2 * np.pi))
