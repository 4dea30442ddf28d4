"""Work on a score that an earlier release read differently.

Shapes are stored by their times. If a repeat or a pickup is now read better, the notes have other
times, and perhaps the parts other numbers. The work is then moved to the notes that it was made on.
"""

import logging
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from functools import partial
from itertools import count
from pathlib import Path

from ava_torch.core.curve import PitchCurve
from ava_torch.core.history import new_pitch, with_corrections
from ava_torch.core.records import Analysis, Note
from ava_torch.core.span import Span, shared_s
from ava_torch.core.units import HOP_S
from ava_torch.editor import melodies, scores
from ava_torch.editor.measuring import remeasured
from ava_torch.editor.melodies import MELODY_DIGEST, TopLine
from ava_torch.editor.shaping import AS_WRITTEN, Entry, read_shaping, write_shaping
from ava_torch.editor.storage import ScorePart, part_of
from ava_torch.io.analysis import read_analysis, write_analysis
from ava_torch.io.atomic import atomic_path, write_all
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.paths import is_file
from ava_torch.store.origin import shaping_path
from ava_torch.transfer.score import as_written

_LOG = logging.getLogger(__name__)
_SAME_PITCH_ST = 0.1
_SAME_END_S = 3 * HOP_S

Partners = Mapping[Note, Note]
"""For each saved note that is still played, the note that it is now."""


def carry_over(score: Path) -> None:
    """Bring the saved work on a kept score up to date. What it replaces is kept in a folder."""
    lines = dict(enumerate(melodies.kept_sheet(score).parts, 1))
    parts = filter(None, map(part_of, sorted(score.parent.glob(f"[!.]*{ANALYSIS_SUFFIX}"))))
    saved = {part: read_analysis(part.analysis) for part in parts}
    stale = {
        p: analysis
        for p, analysis in saved.items()
        if not _is_drawn_from(analysis, lines.get(p.number))
    }
    if not stale:
        return
    earlier = _keep_copies(score, [path for part in stale for path in _files(part)])
    free = {n: line for n, line in lines.items() if ScorePart(score, n) not in saved.keys() - stale}
    files, lost = {}, 0
    for part, analysis in stale.items():
        shaping = read_shaping(shaping_path(part.analysis), AS_WRITTEN)
        lost += len(shaping.shapes)
        found = {n: _partners(analysis.notes, melodies.spans_of(free[n].melody)) for n in free}
        number = max(
            found, key=lambda n: (_count_same_pitches(found[n]), n == part.number), default=None
        )
        if number is None or not found[number]:
            continue
        del free[number]
        now, partners = ScorePart(score, number), found[number]
        shapes = tuple(_moved_shapes(shaping.shapes, analysis.notes, partners))
        lost -= len(shapes)
        redrawn = _with_pitch_corrections(scores.analysis_of(now), analysis, partners)
        files[shaping_path(now.analysis)] = partial(
            write_shaping, shaping=replace(shaping, shapes=shapes)
        )
        files[now.analysis] = partial(write_analysis, analysis=redrawn)
    write_all(files)
    for path in (path for part in stale for path in _files(part) if path not in files):
        path.unlink()
    remark = f"{score.name} is now read differently, so your shapes were moved to their notes."
    if lost:
        remark += f" Shapes on notes that are no longer played were left out ({lost})."
    if any(analysis.edited for analysis in stale.values()):
        remark += " Corrections of the pitch were moved too, but not those of notes and events."
    _LOG.warning(f"{remark} The earlier work is kept in {earlier}.")


def _files(part: ScorePart) -> list[Path]:
    return [path for path in (part.analysis, shaping_path(part.analysis)) if is_file(path)]


def _keep_copies(score: Path, paths: Sequence[Path]) -> Path:
    folders = (score.with_name(f".earlier-{number}") for number in count(1))
    folder = next(folder for folder in folders if not folder.exists())
    for path in paths:
        with atomic_path(folder / path.name) as copy:
            shutil.copyfile(path, copy)
    return folder


def _is_drawn_from(analysis: Analysis, line: TopLine | None) -> bool:
    """Whether the analysis was drawn from this melody. Early releases stored no digest of it."""
    if line is None or MELODY_DIGEST in analysis.provenance:
        return line is not None and analysis.provenance[MELODY_DIGEST] == line.digest
    saved, spans = analysis.pitch, melodies.spans_of(line.melody)
    if spans[-1].end_s > saved.end_s + _SAME_END_S:
        return False
    written = melodies.drawn(map(as_written, line.melody), line.melody, saved.frames)
    differs = (saved.voiced != written.voiced) | (
        (saved.midi - written.midi).abs() > _SAME_PITCH_ST
    )
    differs &= ~saved.mask_of(analysis.edited_pitch)
    middles = [round((n.start_s + n.end_s) / 2 / HOP_S) for n in (*analysis.notes, *spans)]
    return not differs[[min(middle, saved.frames - 1) for middle in middles]].any()


def _partners(saved: Sequence[Note], notes: Sequence[Note]) -> Partners:
    """Pair saved notes with today's, by their sequence of pitch classes.

    A note whose pitch has changed is paired with the note that is now in its place.
    """
    keys = ([round(note.pitch_midi) % 12 for note in melody] for melody in (saved, notes))
    matcher = SequenceMatcher(None, next(keys), next(keys), autojunk=False)
    partners: dict[Note, Note] = {}
    for _, old_start, old_stop, start, stop in matcher.get_opcodes():
        if old_stop - old_start == stop - start:
            partners |= zip(saved[old_start:old_stop], notes[start:stop], strict=True)
    return partners


def _count_same_pitches(partners: Partners) -> int:
    return sum(round(old.pitch_midi) == round(new.pitch_midi) for old, new in partners.items())


def _moved_shapes(
    shapes: Sequence[Entry], saved: Sequence[Note], partners: Partners
) -> Iterator[Entry]:
    for entry in shapes:
        span = Span(entry["start_s"], entry["end_s"])
        under = [note for note in saved if shared_s(note, span) > 0]
        if entry["kind"] != "style":
            under = sorted(under, key=lambda note: shared_s(note, span))[-1:]
        if under := [note for note in under if note in partners]:
            first, last = under[0], under[-1]
            start_s = partners[first].start_s + max(span.start_s - first.start_s, 0)
            end_s = partners[last].end_s - max(last.end_s - span.end_s, 0)
            if start_s < end_s:
                yield {**entry, "start_s": start_s, "end_s": end_s}


def _with_pitch_corrections(analysis: Analysis, saved: Analysis, partners: Partners) -> Analysis:
    """Each corrected passage moves as far as the nearest note does."""
    moved = []
    for span in saved.edited_pitch:
        nearest = min(partners, key=lambda note: abs(note.start_s - span.start_s))
        piece = saved.pitch.during(span)
        start = round((piece.start_s + partners[nearest].start_s - nearest.start_s) / HOP_S)
        if 0 <= start <= analysis.pitch.frames - piece.frames:
            moved.append(new_pitch(PitchCurve(piece.f0_hz, HOP_S, start * HOP_S), "person"))
    if not moved:
        return analysis
    return remeasured(replace(with_corrections(analysis, moved), edited=True), moved)
