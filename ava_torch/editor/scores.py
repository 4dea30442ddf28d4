"""A score as documents: each part's melody is a curve to shape, and goes back among the others."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ava_torch.analysis import analyze_curves
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import file_error
from ava_torch.core.records import Analysis, Note
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.editor.storage import ScorePart
from ava_torch.io.midi.bends import BentNote
from ava_torch.io.scores import read_score
from ava_torch.score.lines import lines_of
from ava_torch.score.model import Score, ScoreNote
from ava_torch.synthesis import Instrument
from ava_torch.transfer.bent_notes import curve_to_bent_notes, strokes_to_curve
from ava_torch.transfer.render import PlayedCurve, PlayedScore
from ava_torch.transfer.score import as_written, chosen_parts

_SHORTEST_S = 0.03
_LEGATO_GAP_S = 0.06
_SAME_PITCH = 3e-4  # Half a cent, as a ratio.


class _Line(NamedTuple):
    """One player's highest notes, and those under them."""

    name: str
    melody: list[ScoreNote]
    under: list[ScoreNote]


class _Written(NamedTuple):
    """A melody on the grid of an analysis, with a note for each of its own."""

    curve: PitchCurve
    notes: tuple[Note, ...]


class _Sheet(NamedTuple):
    score: Score
    lines: list[_Line]


def check(path: Path) -> None:
    """Raise an error unless the file is a score with something to shape."""
    _read(path)


def part_names(score: Path) -> list[str]:
    return [line.name for line in _kept(score).lines]


def analysis_of(part: ScorePart) -> Analysis:
    """The melody as it is written."""
    score, lines = _kept(part.score)
    curve, notes = _written(lines[part.number - 1].melody, score.duration_s)
    (analysis,) = analyze_curves([curve])
    spans = tuple(Span(note.start_s, note.end_s) for note in notes)
    return replace(analysis, source=part.score.name, notes=notes, edited_notes=spans)


def played(
    path: Path, curves: Mapping[int, PlayedCurve], instrument: Instrument | None
) -> PlayedScore:
    """The score, with these curves for the parts of these numbers."""
    score, lines = _kept(path)
    bent_notes = chain.from_iterable(
        _bent_notes(lines[number - 1], curve, score.duration_s) for number, curve in curves.items()
    )
    return PlayedScore(score, sorted(bent_notes, key=lambda bent: bent.start_s), instrument)


def _written(melody: Sequence[ScoreNote], duration_s: float) -> _Written:
    """Notes that nearly touch do, so that a slide can join them."""
    ends_s = [
        b.start_s if b.start_s - a.end_s < _LEGATO_GAP_S else a.end_s for a, b in pairwise(melody)
    ]
    melody = [replace(n, end_s=t) for n, t in zip(melody, [*ends_s, melody[-1].end_s], strict=True)]
    edges_s = HOP_S * np.ceil(np.array([(note.start_s, note.end_s) for note in melody]) / HOP_S)
    notes = (Note(a, b, n.pitch_midi) for (a, b), n in zip(edges_s.tolist(), melody, strict=True))
    return _Written(strokes_to_curve([*map(as_written, melody)], duration_s), tuple(notes))


def _untouched(written: _Written, curve: PlayedCurve) -> set[int]:
    """Which of the written notes still have their pitch, their edges and no dynamics."""
    aimed = curve.curve
    if aimed.energy is not None or aimed.frames != written.curve.frames:
        return set()
    same = torch.isclose(aimed.f0_hz, written.curve.f0_hz, rtol=_SAME_PITCH).numpy()

    def frames(notes: Sequence[Note]) -> list[tuple[int, int]]:
        starts, stops = aimed.frames_of(notes)
        return list(zip(starts.tolist(), stops.tolist(), strict=True))

    present = set(frames(curve.analysis.notes))
    runs = enumerate(frames(written.notes))
    return {i for i, (a, b) in runs if (a, b) in present and same[a:b].all()}


def _bent_notes(line: _Line, curve: PlayedCurve, duration_s: float) -> list[BentNote]:
    """A curve holds one note at a time, so what was not touched goes back as it was written."""
    _, melody, under = line
    starts_s, aimed = [note.start_s for note in melody], curve.curve

    def index_of(note: ScoreNote) -> int:
        return max(bisect_right(starts_s, (note.start_s + note.end_s) / 2) - 1, 0)

    def in_its_part(note: ScoreNote) -> ScoreNote:
        own = melody[index_of(note)]
        start_s = own.start_s if abs(own.start_s - note.start_s) <= HOP_S else note.start_s
        end_s = own.end_s if abs(own.end_s - note.end_s) < _LEGATO_GAP_S else note.end_s
        key = round(note.pitch_midi - own.tuning_st)
        return replace(own, start_s=start_s, end_s=end_s, key=key, bends=())

    def placed(bent: BentNote) -> BentNote:
        notes, level_db = tuple(map(in_its_part, bent.notes)), None
        if aimed.energy is not None and not notes[0].automation:
            share = np.interp(bent.middles_s, aimed.times_s, aimed.energy / aimed.energy.max())
            level_db = 20 * np.log10(share + 1e-9)
        return BentNote(notes, bent.pitch_midi, level_db)

    untouched = _untouched(_written(melody, duration_s), curve)
    shaped = [
        bent
        for bent in curve_to_bent_notes(aimed, curve.analysis.notes)
        if not untouched.issuperset(map(index_of, bent.notes))
    ]
    untouched -= {index_of(note) for bent in shaped for note in bent.notes}
    kept = [*(melody[index] for index in sorted(untouched)), *under]
    return [*map(placed, shaped), *map(as_written, kept)]


def _read(path: Path) -> _Sheet:
    score = read_score(path)
    names = {part.track: part.name for part in score.parts}
    lines = (_line(names[notes[0].track], notes) for notes in lines_of(chosen_parts(score)))
    if not (sheet := _Sheet(score, [line for line in lines if line.melody])).lines:
        raise file_error(path, "has no notes long enough to shape", "Choose a file with a melody")
    return sheet


# A kept score never changes, as its folder is named by its digest.
_kept = lru_cache(maxsize=2)(_read)


def _line(name: str, notes: list[ScoreNote]) -> _Line:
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
    return _Line(name, melody, under)
