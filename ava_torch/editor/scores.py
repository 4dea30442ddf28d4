"""A score as documents: each part's melody is a curve to shape, and goes back among the others."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ava_torch.analysis.pipeline import detect_and_derive
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S
from ava_torch.editor.melodies import (
    MELODY_DIGEST,
    TopLine,
    as_corrected,
    drawn,
    kept_sheet,
    read_sheet,
    spans_of,
    top_line_of,
)
from ava_torch.editor.storage import ScorePart
from ava_torch.io.midi.bends import BentNote
from ava_torch.score.model import ScoreNote
from ava_torch.synthesis import Instrument
from ava_torch.synthesis.harmonic import USUAL_LEVEL
from ava_torch.transfer.bent_notes import curve_to_bent_notes
from ava_torch.transfer.perform import Amounts
from ava_torch.transfer.recording import restyle
from ava_torch.transfer.render import PlayedScore
from ava_torch.transfer.score import as_written, play_lines, step_middles_s
from ava_torch.transfer.style import Style

# The relative difference below which two curves count as equal. It is half a cent.
_RELATIVE_TOLERANCE = 3e-4


class PlayedLine(NamedTuple):
    """One player's line in a style, before any passage is shaped.

    Attributes:
        melody: Its highest notes, with a person's corrections.
        bent_notes: All of its notes, as the command would play them.
        curve: What the page shows, and what shapes are applied to.
    """

    melody: list[ScoreNote]
    bent_notes: list[BentNote]
    curve: PitchCurve


def check(path: Path, movement: int | None = None) -> None:
    """Raise an error unless the file is a score with something to shape."""
    read_sheet(path, movement)


def part_names(score: Path) -> list[str]:
    return [line.name for line in kept_sheet(score).parts]


def analysis_of(part: ScorePart) -> Analysis:
    """The melody as it is written."""
    line = top_line_of(part)
    frames = math.ceil(kept_sheet(part.score).score.duration_s / HOP_S) + 1
    curve = drawn(map(as_written, line.melody), line.melody, frames)
    (analysis,) = detect_and_derive([Analysis(pitch=curve)], Settings())
    notes = spans_of(line.melody)
    return replace(
        analysis,
        source=part.score.name,
        notes=notes,
        edited_notes=tuple(Span(note.start_s, note.end_s) for note in notes),
        provenance={MELODY_DIGEST: line.digest},
    )


def play_part(
    part: ScorePart,
    analysis: Analysis,
    *,
    style: Style | None,
    amount: float,
    seed: int,
    vibrato: bool,
    portamento: bool,
    dynamics: bool,
) -> PlayedLine:
    """The options are those of `restyle`. With no style, only the written glissandi are added."""
    line = top_line_of(part)
    melody = as_corrected(line.melody, analysis)
    line = line._replace(melody=melody)
    amounts = Amounts.of(amount, vibrato=vibrato, portamento=portamento, dynamics=dynamics)
    if style is not None:
        bent_notes = play_lines({line.number: line.notes}, style, amounts, seed)
        return PlayedLine(melody, bent_notes, drawn(bent_notes, melody, analysis.pitch.frames))
    bent_notes = _as_written(line, amounts)
    options = {"vibrato": vibrato, "portamento": portamento, "dynamics": dynamics}
    curve = restyle(analysis, None, amount=amount, seed=seed, note_for_note=None, **options)
    if glissandi := [bent for bent in bent_notes if len(bent.notes) > 1]:
        sliding = drawn(glissandi, melody, curve.frames)
        curve = replace(curve, f0_hz=sliding.f0_hz.where(sliding.voiced, curve.f0_hz))
    return PlayedLine(melody, bent_notes, curve)


def played(
    path: Path, shaped: Mapping[int, tuple[PlayedLine, PitchCurve]], instrument: Instrument | None
) -> PlayedScore:
    """The whole score, with the shaped lines and their final curves in place of their parts."""
    sheet = kept_sheet(path)
    lines = {sheet.parts[number - 1].number: _with_shapes(*pair) for number, pair in shaped.items()}
    # A channel is written again as a whole, and a chord's glissando is a line of its own on it.
    rewritten = {
        (note.track, note.channel)
        for line in sheet.lines
        for note in line.notes
        if line.number in lines or note.glissando
    }
    for line in (line for line in sheet.lines if line.number not in lines):
        if any((note.track, note.channel) in rewritten for note in line.notes):
            lines[line.number] = _as_written(line, Amounts(vibrato=1, portamento=1))
    bent_notes = sorted(chain.from_iterable(lines.values()), key=lambda bent: bent.start_s)
    return PlayedScore(sheet.score, bent_notes, instrument)


def _as_written(line: TopLine, amounts: Amounts) -> list[BentNote]:
    """Play a line as written, with its glissandi and any bends that the file gives it."""
    if not any(note.glissando for note in line.notes):
        return [as_written(note) for note in line.notes]
    bent_notes = play_lines({line.number: line.notes}, Style(), amounts, seed=0)
    return [bent if len(bent.notes) > 1 else as_written(bent.notes[0]) for bent in bent_notes]


def _with_shapes(line: PlayedLine, curve: PitchCurve) -> list[BentNote]:
    """The line's bent notes, with the shaped ones read from the curve.

    The others are kept, because a curve holds only one note at a time.
    """
    melody, spans = line.melody, spans_of(line.melody)
    before = drawn(line.bent_notes, melody, curve.frames)
    same = torch.isclose(curve.f0_hz, before.f0_hz, rtol=_RELATIVE_TOLERANCE) | ~(
        curve.voiced & before.voiced
    )
    same &= torch.isclose(_level(curve), _level(before), rtol=_RELATIVE_TOLERANCE)
    # An analysis of an earlier release may place an edge a frame away.
    runs = zip(melody, *curve.frames_of(spans), strict=True)
    touched = {id(note) for note, start, stop in runs if not same[start:stop][1:-1].all()}
    if not touched:
        return line.bent_notes
    starts_s = [span.start_s for span in spans]
    read = []
    for bent in curve_to_bent_notes(curve, spans):
        notes = tuple(melody[bisect_right(starts_s, note.start_s) - 1] for note in bent.notes)
        read.append(_on_score_notes(bent, notes, curve))
    # Notes that a slide joins, before or after the shaping, are replaced together.
    chains = [{id(note) for note in bent.notes} for bent in (*line.bent_notes, *read)]
    while joined := [notes for notes in chains if notes & touched and not notes <= touched]:
        touched = touched.union(*joined)
    kept = (bent for bent in line.bent_notes if id(bent.notes[0]) not in touched)
    return [*kept, *(bent for bent in read if id(bent.notes[0]) in touched)]


def _on_score_notes(bent: BentNote, notes: Sequence[ScoreNote], curve: PitchCurve) -> BentNote:
    """Move a note that was read from the curve to the times and channel of the score's notes."""
    times_s = notes[0].start_s + step_middles_s(notes[-1].end_s - notes[0].start_s)
    level_db = None
    if curve.energy is not None and not notes[0].automation:
        level_db = 20 * np.log10(np.interp(times_s, curve.times_s, _level(curve)).clip(1e-9, 1))
    return BentNote(tuple(notes), bent.pitch_at(times_s), level_db)


def _level(curve: PitchCurve) -> torch.Tensor:
    """The curve's level, where 1 is that of a note with no dynamics."""
    return torch.ones_like(curve.f0_hz) if curve.energy is None else curve.energy / USUAL_LEVEL
