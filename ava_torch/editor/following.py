"""A recording's match with its score: correcting it, and laying it out for the page."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ava_torch.core.errors import AvaError
from ava_torch.core.match import Match, NoteStatus
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.editor.measuring import remeasured
from ava_torch.following.follower import pin
from ava_torch.ops.compiled import Array

_SAME_S = 0.02


def pinned(analysis: Analysis, time_s: float, written_id: str | None) -> Analysis:
    known = {note.id for note in analysis.match.notes} if analysis.match else set()
    if written_id is not None and written_id not in known:
        raise AvaError("the score has no such note. The page now shows what is saved.")
    return remeasured(pin(analysis, time_s, written_id))


def unpinned(analysis: Analysis, time_s: float) -> Analysis:
    if (match := analysis.match) is None:
        return analysis
    pins = tuple(held for held in match.pins if abs(held.time_s - time_s) > _SAME_S)
    return remeasured(replace(analysis, match=replace(match, pins=pins)))


@dataclass(frozen=True)
class ShownNote(Span):
    """A written note at the time when it was heard or was due, in the tuning of its passage.

    Attributes:
        played_midi: As in `MatchedNote`.
    """

    id: str
    bar: str
    beat: float
    written_midi: float
    pitch_midi: float
    status: NoteStatus
    played_midi: float | None


@dataclass(frozen=True)
class Barline:
    time_s: float
    bar: str


def laid_out(match: Match) -> tuple[list[ShownNote], list[Barline]]:
    """The written notes and the barlines, on the recording's clock."""
    notes, quarters = match.notes, _played_quarters(match)
    heard = [(q, n.start_s) for q, n in zip(quarters, notes, strict=True) if n.start_s is not None]
    if not heard:
        return [], []
    known, first = np.unique([quarter for quarter, _ in heard], return_index=True)
    known_s = np.array([start_s for _, start_s in heard])[first]
    quarter_s = (known_s[-1] - known_s[0]) / (known[-1] - known[0]) if len(known) > 1 else 0.5

    def due_s(quarter: float) -> float:
        beyond = quarter - np.clip(quarter, known[0], known[-1])
        return float(np.interp(quarter, known, known_s) + beyond * quarter_s)

    shown, barlines, beat_quarters = [], [], 1.0
    for before, note, quarter in zip([None, *notes], notes, quarters, strict=False):
        start_s = due_s(quarter) if note.start_s is None else note.start_s
        end_s = due_s(quarter + note.length) if note.end_s is None else note.end_s
        place = (note.id, note.bar, note.beat, note.written_midi)
        played = (match.in_tune_midi(note), note.status, note.played_midi)
        shown.append(ShownNote(start_s, end_s, *place, *played))
        if before is None or before.bar != note.bar or before.pass_number < note.pass_number:
            # A bar may open with a rest or a tied note. A pickup has no barline of its own.
            lead = (note.beat - 1) * beat_quarters if before else 0
            barlines.append(Barline(due_s(quarter - lead), note.bar))
        elif note.beat > before.beat and note.position > before.position:
            beat_quarters = (note.position - before.position) / (note.beat - before.beat)
    return shown, barlines


def _played_quarters(match: Match) -> Array:
    """Where each note starts, counted through the passages in the order played."""
    passages = iter(match.passages)
    passage, steps = next(passages, None), [0.0]
    for before, note in pairwise(match.notes):
        step, position = 0.0, before.position
        while passage and not position <= note.position < passage.end:
            step += passage.end - position
            if passage := next(passages, None):
                position = passage.start
        steps.append(step + max(note.position - position, 0))
    return np.cumsum(steps)[: len(match.notes)]
