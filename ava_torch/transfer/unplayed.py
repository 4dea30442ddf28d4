"""Telling the user which of a score's markings are not played, and which notes cannot be."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ava_torch.core.units import note_name
from ava_torch.io.text import quoted
from ava_torch.score.instruments import COMPASSES, Compass
from ava_torch.score.model import Part, Score, ScoreNote
from ava_torch.score.written import Marking

_LOG = logging.getLogger(__name__)
_UNPLAYED = {Marking.ARPEGGIO, Marking.TENUTO}
_MOST_WORDS = 20


def say_unplayed(score: Score) -> None:
    """Warn of each marking that is not played, with the first bar that has it."""
    first_bars: dict[str, str] = {}
    written = (note.written for note in score.notes if note.written and note.written.markings)
    for note in sorted(written, key=lambda note: note.position):
        for marking in sorted(note.markings & _UNPLAYED):
            first_bars.setdefault(marking, note.bar.label)
    # A score may have any number of words, which are in quotes, but only so many kinds of sign.
    words = [marking for marking in score.other_markings if marking.name[0] in "'\""]
    others = set(words[_MOST_WORDS:])
    first_bars |= dict(marking for marking in score.other_markings if marking not in others)
    named = [f"{name} (bar {bar})" for name, bar in first_bars.items()]
    if others:
        named.append(f"and {len(others)} more")
    if named:
        _LOG.warning(f"these markings of the score are not played: {', '.join(named)}.")


def say_out_of_range(parts: Iterable[Part]) -> None:
    """Warn once for each track that has notes which its own instrument cannot play."""
    tracks: dict[tuple[int, int], list[Part]] = {}
    for part in parts:
        for program in sorted(set(map(part.program_at, part.notes)) & COMPASSES.keys()):
            notes = tuple(note for note in part.notes if part.program_at(note) == program)
            tracks.setdefault((part.track, program), []).append(replace(part, notes=notes))
    for (track, program), own in tracks.items():
        name = quoted(own[0].name) if own[0].name else f"track {track + 1}"
        say_beyond(COMPASSES[program], f"the instrument of {name}", own)


def say_beyond(compass: Compass, instrument: str, parts: Sequence[Part]) -> None:
    """Warn if any note of the parts lies outside an instrument's range."""

    def is_outside(note: ScoreNote) -> bool:
        is_too_high = note.key > compass.highest and Marking.HARMONIC not in note.markings
        return note.key < compass.lowest or is_too_high

    if outside := [note for part in parts for note in part.notes if is_outside(note)]:
        first = min(outside, key=lambda note: note.start_s)
        bar = first.written.bar.label if first.written else first.bar
        count = "1 note is" if len(outside) == 1 else f"{len(outside)} notes are"
        _LOG.warning(
            f"{count} outside the range of {instrument}, {note_name(compass.lowest)} to "
            f"{note_name(compass.highest)}, first {note_name(first.key)} in bar {bar}. "
            "Transpose the part or choose another instrument, or it may sound wrong."
        )
