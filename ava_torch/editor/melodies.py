"""The top line of each part of a score, and how it is drawn as the curve of an analysis."""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import file_error
from ava_torch.core.records import Analysis, Note
from ava_torch.core.units import HOP_S
from ava_torch.editor.storage import ScorePart, movement_of
from ava_torch.io.midi.bends import BentNote
from ava_torch.io.scores import read_score
from ava_torch.score.legato import is_legato
from ava_torch.score.lines import lines_of
from ava_torch.score.model import Score, ScoreNote
from ava_torch.score.realise import realised
from ava_torch.synthesis.harmonic import USUAL_LEVEL
from ava_torch.transfer.score import chosen_parts
from ava_torch.transfer.unplayed import say_out_of_range, say_unplayed

MELODY_DIGEST = "melody_sha256"
"""The provenance key for a digest of the notes that an analysis was drawn from."""

_SHORTEST_S = 0.03
_SAME_EDGE_S = 2.5 * HOP_S
_SAME_PITCH_ST = 0.5


class TopLine(NamedTuple):
    """One player's line, split into its top notes and those under them."""

    name: str
    number: int
    melody: list[ScoreNote]
    under: list[ScoreNote]

    @property
    def notes(self) -> list[ScoreNote]:
        return sorted([*self.under, *self.melody], key=lambda note: (note.start_s, note.pitch_midi))

    @property
    def digest(self) -> str:
        notes = [(note.start_s, note.end_s, note.pitch_midi) for note in self.melody]
        return hashlib.sha256(np.round(notes, 3).astype("<f8").tobytes()).hexdigest()


class LoadedScore(NamedTuple):
    score: Score
    lines: list[TopLine]

    @property
    def parts(self) -> list[TopLine]:
        """The lines that the page offers."""
        return [line for line in self.lines if line.melody]


def read_sheet(path: Path, movement: int | None = None) -> LoadedScore:
    score = realised(read_score(path, movement))
    names = {part.track: part.name for part in score.parts}
    lines = enumerate(lines_of(chosen_parts(score)))
    sheet = LoadedScore(
        score, [_split_top_line(names[notes[0].track], number, notes) for number, notes in lines]
    )
    if not sheet.parts:
        raise file_error(path, "has no notes long enough to shape", "Choose a file with a melody")
    return sheet


@lru_cache(maxsize=2)
def kept_sheet(path: Path) -> LoadedScore:
    """A cached `read_sheet`. Code that replaces a kept score must clear this cache."""
    sheet = read_sheet(path, movement_of(path))
    say_unplayed(sheet.score)
    say_out_of_range(chosen_parts(sheet.score))
    return sheet


def top_line_of(part: ScorePart) -> TopLine:
    return kept_sheet(part.score).parts[part.number - 1]


def spans_of(melody: Sequence[ScoreNote]) -> tuple[Note, ...]:
    """The notes on the grid of an analysis, where those that are legato touch."""
    ends_s = [b.start_s if is_legato(a, b) else a.end_s for a, b in pairwise(melody)]
    ends_s += [note.end_s for note in melody[-1:]]
    return tuple(
        Note(HOP_S * _frame(note.start_s), HOP_S * _frame(end_s), note.pitch_midi)
        for note, end_s in zip(melody, ends_s, strict=True)
    )


def drawn(bent_notes: Iterable[BentNote], melody: Sequence[ScoreNote], frames: int) -> PitchCurve:
    """The pitch and the dynamics with which the bent notes play the melody."""
    spans = {id(note): span for note, span in zip(melody, spans_of(melody), strict=True)}
    pitch_midi, level_db = np.full(frames, -np.inf), np.zeros(frames)
    has_dynamics = False
    for bent in bent_notes:
        for span in (spans[id(note)] for note in bent.notes if id(note) in spans):
            index = np.arange(round(span.start_s / HOP_S), min(round(span.end_s / HOP_S), frames))
            pitch_midi[index] = bent.pitch_at(index * HOP_S)
            if bent.level_db is not None:
                level_db[index] = np.interp(index * HOP_S, bent.middles_s, bent.level_db)
                has_dynamics = True
    pitch = torch.from_numpy(pitch_midi).float()
    curve = PitchCurve.from_midi(pitch, pitch.isfinite(), HOP_S)
    energy = USUAL_LEVEL * 10 ** (torch.from_numpy(level_db).float() / 20)
    return replace(curve, energy=energy) if has_dynamics else curve


def as_corrected(melody: Sequence[ScoreNote], analysis: Analysis) -> list[ScoreNote]:
    """The score's notes with a person's corrections, one for each note of the analysis."""
    if not analysis.edited:
        return list(melody)
    spans = spans_of(melody)
    starts_s = [span.start_s for span in spans]
    corrected = []
    for note in analysis.notes:
        index = max(bisect_right(starts_s, (note.start_s + note.end_s) / 2) - 1, 0)
        own = replace(melody[index])
        if abs(note.start_s - own.start_s) > _SAME_EDGE_S:
            own = replace(own, start_s=note.start_s, glissando=False)
        if min(abs(note.end_s - end_s) for end_s in (own.end_s, spans[index].end_s)) > _SAME_EDGE_S:
            own = replace(own, end_s=note.end_s)
        if abs(note.pitch_midi - own.pitch_midi) > _SAME_PITCH_ST:
            key = min(max(round(note.pitch_midi - own.tuning_st), 0), 127)
            own = replace(own, pitch_midi=note.pitch_midi, key=key, bends=())
        if own.start_s < own.end_s:
            corrected.append(own)
    return corrected


def _frame(time_s: float) -> int:
    return math.ceil(time_s / HOP_S)


def _split_top_line(name: str, number: int, notes: list[ScoreNote]) -> TopLine:
    melody: list[ScoreNote] = []
    under: list[ScoreNote] = []
    for _, together in groupby(notes, lambda note: note.start_s):
        *lower, top = together
        covered = (
            melody
            and top.pitch_midi < melody[-1].pitch_midi
            and top.end_s < melody[-1].end_s + _SHORTEST_S
        )
        (under if covered or top.end_s - top.start_s < _SHORTEST_S else melody).append(top)
        under += lower
    return TopLine(name, number, melody, under)
