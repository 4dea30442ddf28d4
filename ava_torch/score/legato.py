"""When one note follows another closely enough for a slide to join them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.span import Span
from ava_torch.score.model import ScoreNote
from ava_torch.score.written import Marking

_LONGEST_GAP_S = 0.06
_OVERLAP_S, _OVERLAP = 0.12, 0.4  # Players overlap their notes a little.
_EARLY_RELEASE_S, _EARLY_RELEASE = 0.25, 0.12  # Notation programs end a note 5 to 10% early.


def is_legato(before: Span, note: Span) -> bool:
    """Whether no rest is heard between two notes of a recording or of a score.

    In a score, a key may be released a little before the note's written end. That does not count as
    a rest, because the synthesiser's release fills the gap. In a recording, the release is already
    part of the note.
    """
    longest_s = _LONGEST_GAP_S
    if isinstance(before, ScoreNote):
        if Marking.BREATH in before.markings:
            return False
        early_s = min(_EARLY_RELEASE * (before.end_s - before.start_s), _EARLY_RELEASE_S)
        longest_s = max(longest_s, early_s)
    return note.start_s - before.end_s <= longest_s


def sound_alone(notes: Sequence[Span]) -> NDArray[np.bool_]:
    """Which of the notes, in order of start, overlap no other by more than a legato does."""
    start_s, end_s = np.array([(note.start_s, note.end_s) for note in notes]).T
    clear_s = end_s - np.minimum(_OVERLAP * (end_s - start_s), _OVERLAP_S)
    before_s = np.append(-np.inf, np.maximum.accumulate(clear_s)[:-1])
    return (before_s <= start_s) & (clear_s <= np.append(start_s[1:], np.inf))
