"""What each player plays, however a file spreads it over channels and tracks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ava_torch.score.legato import sound_alone
from ava_torch.score.model import Part, ScoreNote

_TOUCHING_S = 1e-6
_STEP_S, _DWELL_STEPS, _CYCLE_STEPS = 0.01, 10, 17  # A mean over one cycle has no vibrato.


def lines_of(parts: Sequence[Part]) -> list[list[ScoreNote]]:
    """What each player plays.

    One instrument on one track is one player, on however many channels. So are tracks of one
    instrument that take turns, as those of a transcription with a track for each bend do.
    """
    by_track: dict[tuple[int, int, int], list[ScoreNote]] = defaultdict(list)
    for part in parts:
        by_track[part.port, part.program, part.track] += part.notes
    lines: dict[tuple[int, int], list[list[ScoreNote]]] = defaultdict(list)
    for (port, program, _), notes in by_track.items():
        line = next((line for line in lines[port, program] if _take_turns(line, notes)), None)
        if line is None:
            lines[port, program].append(notes)
        else:
            line += notes
    whole = (_sort_notes(line) for group in lines.values() for line in group)
    return [voice for line in whole for voice in _with_glissandi_apart(line)]


def _with_glissandi_apart(line: list[ScoreNote]) -> list[list[ScoreNote]]:
    """Split a line so that each glissando in a chord has a line of its own.

    This is needed because only a note that sounds alone in its line can slide.
    """
    starting: dict[float, list[int]] = defaultdict(list)
    ending: dict[float, list[int]] = defaultdict(list)
    for index in sorted(range(len(line)), key=lambda index: -line[index].pitch_midi):
        starting[line[index].start_s].append(index)
        ending[line[index].end_s].append(index)
    alone, ends_s = sound_alone(line), sorted(ending)
    first_of: dict[int, int] = {}
    for index, note in enumerate(line):
        if note.glissando and (ended := bisect_right(ends_s, note.start_s + _TOUCHING_S)):
            # Voices keep their order from the top.
            left = ending[ends_s[ended - 1]]
            before = left[min(starting[note.start_s].index(index), len(left) - 1)]
            if before in first_of or not (alone[before] and alone[index]):
                first_of[index] = first_of.setdefault(before, before)
    voices: dict[int | None, list[ScoreNote]] = defaultdict(list)
    for index, note in enumerate(line):
        voices[first_of.get(index)].append(note)
    return [*voices.values()]


def unbent_parts(parts: Sequence[Part]) -> list[Part]:
    """Recover the plain parts of a MIDI file whose notes were bent and spread over channels.

    Parts with the same track and instrument are joined if they take turns, or if both bend most of
    their notes, as the channels of a chord do. A note that is bent from one pitch to another
    becomes a note for each pitch.
    """
    joined: list[Part] = []
    for part in parts:
        for index, other in enumerate(joined):
            alike = (other.track, other.program) == (part.track, part.program)
            is_spread = _is_mostly_bent(other) and _is_mostly_bent(part)
            if alike and (is_spread or _take_turns([*other.notes], [*part.notes])):
                joined[index] = replace(other, notes=tuple(_sort_notes(other.notes + part.notes)))
                break
        else:
            joined.append(part)
    return [
        replace(
            part,
            notes=tuple(
                _sort_notes([held for n in part.notes for held in _split_at_held_pitches(n)])
            ),
        )
        for part in joined
    ]


def _is_mostly_bent(part: Part) -> bool:
    return 2 * sum(bool(note.bends) for note in part.notes) > len(part.notes)


def _split_at_held_pitches(note: ScoreNote) -> list[ScoreNote]:
    """Split a bent note into one note for each semitone on which its pitch rests."""
    times_s = np.arange(note.start_s, note.end_s, _STEP_S) if len(note.bends) > 1 else np.zeros(0)
    if len(times_s) < 2 * _DWELL_STEPS:
        return [note]
    pitch_midi = note.sounding_midi(times_s)
    padded = np.pad(pitch_midi, _CYCLE_STEPS // 2, "edge")
    centre_midi = np.convolve(padded, np.ones(_CYCLE_STEPS) / _CYCLE_STEPS, "valid")
    keys = np.rint(centre_midi - note.tuning_st)
    runs = pairwise([0, *np.flatnonzero(np.diff(keys)) + 1, len(keys)])
    dwells = [slice(start, stop) for start, stop in runs if stop - start >= _DWELL_STEPS]
    # A pitch halfway between two keys can flicker between them, which is not a new note.
    cuts = [
        (a.stop + b.start) // 2
        for a, b in pairwise(dwells)
        if abs(np.median(centre_midi[a]) - np.median(centre_midi[b])) > 0.5
    ]
    if not cuts:
        return [note]
    edges_s = pairwise([note.start_s, *times_s[cuts].tolist(), note.end_s])
    return [
        replace(note, start_s=start_s, end_s=end_s, pitch_midi=float(np.median(own_midi)))
        for (start_s, end_s), own_midi in zip(edges_s, np.split(pitch_midi, cuts), strict=True)
    ]


def _sort_notes(notes: Sequence[ScoreNote]) -> list[ScoreNote]:
    return sorted(notes, key=lambda note: (note.start_s, note.pitch_midi))


def _take_turns(some: list[ScoreNote], others: list[ScoreNote]) -> bool:
    apart = sum(sound_alone(_sort_notes(notes)).sum() for notes in (some, others))
    together = sound_alone(_sort_notes(some + others)).sum()
    return bool(apart - together <= 0.1 * min(len(some), len(others)) < apart)
