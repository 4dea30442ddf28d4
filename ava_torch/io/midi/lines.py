"""What each player plays, however a file spreads it over channels and tracks."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ava_torch.io.midi.score import MidiNote, Part

_LEGATO_OVERLAP_S, _LEGATO_OVERLAP = 0.12, 0.4  # Players overlap their notes a little.


def lines_of(parts: Sequence[Part]) -> list[list[MidiNote]]:
    """What each player plays.

    One instrument on one track is one player, on however many channels. So are tracks of one
    instrument that take turns, as those of a transcription with a track for each bend do.
    """
    by_track: dict[tuple[int, int, int], list[MidiNote]] = defaultdict(list)
    for part in parts:
        by_track[part.port, part.program, part.track] += part.notes
    lines: dict[tuple[int, int], list[list[MidiNote]]] = defaultdict(list)
    for (port, program, _), notes in by_track.items():
        line = next((line for line in lines[port, program] if _take_turns(line, notes)), None)
        if line is None:
            lines[port, program].append(notes)
        else:
            line += notes
    return [_in_order(line) for group in lines.values() for line in group]


def without_spare_channels(parts: Sequence[Part]) -> list[Part]:
    """Join the parts of one track and instrument that take turns, as bent notes on channels do."""
    joined: list[Part] = []
    for part in parts:
        for index, other in enumerate(joined):
            alike = (other.track, other.program) == (part.track, part.program)
            if alike and _take_turns([*other.notes], [*part.notes]):
                joined[index] = replace(other, notes=tuple(_in_order(other.notes + part.notes)))
                break
        else:
            joined.append(part)
    return joined


def _in_order(notes: Sequence[MidiNote]) -> list[MidiNote]:
    return sorted(notes, key=lambda note: (note.start_s, note.pitch_midi))


def _take_turns(some: list[MidiNote], others: list[MidiNote]) -> bool:
    apart = sum(sound_alone(_in_order(notes)).sum() for notes in (some, others))
    together = sound_alone(_in_order(some + others)).sum()
    return bool(apart - together <= 0.1 * min(len(some), len(others)) < apart)


def sound_alone(notes: Sequence[MidiNote]) -> NDArray[np.bool_]:
    """Which of the notes, in order of start, overlap no other by more than a legato does."""
    start_s, end_s = np.array([(note.start_s, note.end_s) for note in notes]).T
    clear_s = end_s - np.minimum(_LEGATO_OVERLAP * (end_s - start_s), _LEGATO_OVERLAP_S)
    before_s = np.append(-np.inf, np.maximum.accumulate(clear_s)[:-1])
    return (before_s <= start_s) & (clear_s <= np.append(start_s[1:], np.inf))
