"""Where a part's aligned notes say that its pitch should be."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.records import Note

REACH_ST = 2.0
REACH_S = 0.3

# Costs are in units of salience. Intonation and vibrato are free up to this far from the note.
_FREE_ST = 0.45
_PER_SEMITONE = 0.25
_PER_SECOND = 0.6
_SLIDE = 0.06
_CHORD_S = 0.05


class Voices(NamedTuple):
    """A part as lines of one note at a time: the one that is analysed, and those under it."""

    melody: tuple[Note, ...]
    under: tuple[tuple[Note, ...], ...]


def split_voices(notes: Sequence[Note]) -> Voices:
    """Give each note to the highest line that is free. Legato may overlap the note before."""
    lines: list[list[Note]] = [[]]
    for note in sorted(notes, key=lambda note: (round(note.start_s / _CHORD_S), -note.pitch_midi)):
        if note.end_s <= note.start_s:
            continue
        line = next((line for line in lines if not line or _follows(note, line[-1])), None)
        if line is None:
            lines.append([note])
            continue
        if line and line[-1].end_s > note.start_s:
            line[-1] = Note(line[-1].start_s, note.start_s, line[-1].pitch_midi)
        line.append(note)
    return Voices(tuple(lines[0]), tuple(map(tuple, lines[1:])))


def _follows(note: Note, last: Note) -> bool:
    overlap_s = last.end_s - note.start_s
    is_legato = overlap_s < min(note.end_s - note.start_s, last.end_s - last.start_s) / 2
    return is_legato or (note.pitch_midi > last.pitch_midi and note.start_s > last.start_s)


def written_pitch(line: Sequence[Note], times_s: Tensor) -> tuple[Tensor, Tensor]:
    """The pitch of a line at each time, and whether it has a note then."""
    notes = torch.tensor([(n.start_s, n.end_s, n.pitch_midi) for n in line], dtype=times_s.dtype)
    start_s, end_s, pitch_midi = notes.T.contiguous()
    index = (torch.searchsorted(start_s, times_s, right=True) - 1).clamp(min=0)
    return pitch_midi[index], (start_s[index] <= times_s) & (times_s < end_s[index])


def straying_cost(line: Sequence[Note], times_s: Tensor, grid_midi: Tensor) -> Tensor:
    """``(frames, pitches)``: 0 on the notes, more away from them, and 1 out of their reach.

    Players are not together, so a note may come early or stay late, and they slide between notes.
    """
    cost = torch.ones(len(times_s), len(grid_midi), dtype=grid_midi.dtype)

    def allow(start_s: float, end_s: float, low: float, high: float, least: float) -> None:
        edges_s = times_s.new_tensor([start_s - REACH_S, end_s + REACH_S])
        frames = slice(*torch.searchsorted(times_s, edges_s).tolist())
        off_s = (times_s[frames] - times_s[frames].clamp(start_s, end_s)).abs().to(cost)
        off_st = (grid_midi - grid_midi.clamp(low, high)).abs()
        of_pitch = (_PER_SEMITONE * (off_st - _FREE_ST).relu()).where(off_st < REACH_ST, 1)
        cost[frames] = cost[frames].minimum(least + _PER_SECOND * off_s[:, None] + of_pitch)

    for note in line:
        allow(note.start_s, note.end_s, note.pitch_midi, note.pitch_midi, 0)
    for before, after in pairwise(line):
        if after.start_s - before.end_s < _CHORD_S:
            low, high = sorted((before.pitch_midi, after.pitch_midi))
            allow(before.end_s, after.start_s, low, high, _SLIDE)
    return cost
