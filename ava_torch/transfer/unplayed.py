"""Telling the user which of a score's markings are not played."""

import logging

from ava_torch.score.model import Score
from ava_torch.score.written import Marking

_LOG = logging.getLogger(__name__)
_PLAYED = {
    Marking.TIE,
    Marking.SLUR,
    Marking.GLISSANDO,
    Marking.GRACE,
    Marking.STACCATO,
    Marking.HARMONIC,
    Marking.PIZZICATO,
}
_MOST_OTHERS = 20


def say_unplayed(score: Score) -> None:
    """Name each once, with the first bar that has it."""
    first_bars: dict[str, str] = {}
    written = (note for part in score.pitched_parts for note in part.written if note.markings)
    for note in sorted(written, key=lambda note: note.position):
        for marking in sorted(note.markings - _PLAYED):
            first_bars.setdefault(marking, note.bar.number)
    for direction in (d for d in score.directions if d.marking not in {*_PLAYED, *first_bars}):
        # It is over a rest or on a barline.
        bars = (bar for bar in score.bars if direction.end <= bar.end)
        first_bars[direction.marking] = next(bars, score.bars[-1]).number
    first_bars |= dict(score.other_markings[:_MOST_OTHERS])
    named = [f"{name} (bar {bar})" for name, bar in first_bars.items()]
    if others := score.other_markings[_MOST_OTHERS:]:
        named.append(f"and {len(others)} more")
    if named:
        _LOG.warning(f"these markings of the score are not played: {', '.join(named)}.")
