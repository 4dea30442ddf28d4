"""From a score's written notes to those that are struck: its ornaments, accents and breaths."""

from dataclasses import replace

from ava_torch.score.limits import check_lengths, check_notes
from ava_torch.score.model import Score, ScoreNote
from ava_torch.score.ornaments import count_written_out, written_out
from ava_torch.score.written import Marking

_ACCENTS = {Marking.ACCENT: 16, Marking.MARCATO: 24}  # What each adds to the velocity.
_BREATH_S, _BREATH_SHARE = 0.25, 1 / 3


def realised(score: Score) -> Score:
    """The score with its ornaments, accents and breaths played out. A MIDI file needs none."""
    if score.is_realised or score.file is not None:
        return score
    parts = []
    for part in score.parts:
        notes = list(written_out([_with_breath(note) for note in part.notes]))
        notes.sort(key=lambda note: (note.start_s, note.pitch_midi))
        parts.append(replace(part, notes=tuple(map(_with_accent, notes))))
    return replace(score, parts=tuple(parts), is_realised=True)


def check_realisable(score: Score) -> None:
    """Check the limits on the notes that `realised` would give, without making them."""
    check_notes([sum(map(count_written_out, part.notes)) for part in score.parts])
    check_lengths([note.end_s - note.start_s for part in score.parts for note in part.notes])


def _with_breath(note: ScoreNote) -> ScoreNote:
    """Shorten a note that has a breath mark after it, so that the next note is on time."""
    if Marking.BREATH not in note.markings:
        return note
    breath_s = min(_BREATH_S, _BREATH_SHARE * (note.end_s - note.start_s))
    return replace(note, end_s=note.end_s - breath_s)


def _with_accent(note: ScoreNote) -> ScoreNote:
    added = max((more for accent, more in _ACCENTS.items() if accent in note.markings), default=0)
    return replace(note, velocity=min(note.velocity + added, 127)) if added else note
