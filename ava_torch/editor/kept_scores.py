"""Find the work on a score by its notes, since saving it again changes its bytes."""

import filecmp
import shutil
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.errors import AvaError
from ava_torch.editor import storage
from ava_torch.editor.melodies import kept_sheet, read_sheet
from ava_torch.io.atomic import atomic_path
from ava_torch.io.paths import FileState, state_of
from ava_torch.score.model import ScoreNote
from ava_torch.store.origin import origin_of, shaping_path

_NOTE_TOLERANCE = 0.005  # In seconds and in semitones. Programs divide a beat in different ways.


class _Notes(NamedTuple):
    """Rows of start, end and pitch: of each melody that can be shaped, and of the whole score."""

    melodies: list[NDArray[np.float64]]
    whole: NDArray[np.float64]


def find_kept(
    folder: Path, score: Path, movement: int | None = None, *, by_name_only: bool = False
) -> Path | None:
    """The folder's copy of this score, or of one with the same notes, preferring one with work.

    Under the same name only the melodies must agree, so the accompaniment may have been corrected.
    """
    worked_on: dict[Path, bool] = {}
    for analysis in storage.scores_in(folder):
        if (part := storage.part_of(analysis)) and storage.movement_of(part.score) == movement:
            has_work = origin_of(analysis).edited or shaping_path(analysis).exists()
            worked_on[part.score] = worked_on.get(part.score, False) or has_work
    exact = storage.kept_score(folder, score, movement)
    if exact and worked_on.get(exact):
        return exact
    stem = Path(storage.safe_name(score.name)).stem
    for kept in sorted(worked_on, key=lambda kept: not worked_on[kept]):
        is_namesake = kept.stem == stem
        is_worth_reading = (is_namesake and not exact) or (
            worked_on[kept] and (is_namesake or not by_name_only)
        )
        if is_worth_reading and _have_same_notes(kept, score, melodies_only=is_namesake):
            return kept
    return exact


def refresh(kept: Path, score: Path) -> bool:
    """Update the kept copy from the score, whose markings may be newer.

    Return whether it changed.
    """
    if filecmp.cmp(kept, score, shallow=False):
        return False
    with atomic_path(kept) as partial:
        shutil.copyfile(score, partial)
    kept_sheet.cache_clear()
    return True


def _have_same_notes(first: Path, second: Path, *, melodies_only: bool) -> bool:
    with suppress(AvaError):
        movement = storage.movement_of(first)
        one, other = (_notes_of(state_of(path), movement) for path in (first, second))
        if len(one.melodies) != len(other.melodies):
            return False
        same_melodies = all(map(_agree, one.melodies, other.melodies))
        return same_melodies and (melodies_only or _agree(one.whole, other.whole))
    return False


def _agree(first: NDArray[np.float64], second: NDArray[np.float64]) -> bool:
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=_NOTE_TOLERANCE)


@lru_cache(maxsize=256)
def _notes_of(score: FileState, movement: int | None) -> _Notes:
    def rows(notes: Iterable[ScoreNote]) -> NDArray[np.float64]:
        return np.array([(note.start_s, note.end_s, note.pitch_midi) for note in notes])

    sheet = read_sheet(score.path, movement)
    return _Notes([rows(line.melody) for line in sheet.parts], rows(sheet.score.notes))
