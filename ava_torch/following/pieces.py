"""Sharing the heard notes out among the written ones.

The analysis's notes are cut at the chords' onsets. Each piece then belongs to the written note of
its pitch, or to none.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ava_torch.core.records import Analysis
from ava_torch.following.line import Chord, ornament_pitches
from ava_torch.following.onsets import Cues
from ava_torch.score.model import ScoreNote

_IN_TUNE_ST = 0.75
_OCTAVES_ST = (12, -12, 24, -24)
_LONGEST_BREAK_S = 0.3


@dataclass(eq=False)
class Piece:
    """A heard note, or a part of one.

    Attributes:
        source: The index of that note in the analysis.
        is_fixed: Whether a person set its times.
        owner: The written note that it is, or that it ornaments.
        shift_st: What would move it into the owner's octave.
    """

    start_s: float
    end_s: float
    pitch_midi: float
    source: int
    is_fixed: bool
    owner: ScoreNote | None = None
    shift_st: int = 0

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


def cut_notes(analysis: Analysis, cues: Cues, edges: Iterable[int]) -> list[Piece]:
    """The analysis's notes in order, cut at these frames."""
    cuts = sorted(set(edges))
    starts, stops = (edge.tolist() for edge in analysis.pitch.frames_of(analysis.notes))
    edited = analysis.pitch.mask_of(analysis.edited_notes).tolist() if analysis.edited_notes else []
    pieces = []
    for index, (note, start, stop) in enumerate(zip(analysis.notes, starts, stops, strict=True)):
        inside = cuts[bisect_right(cuts, start) : bisect_right(cuts, stop - 1)]
        if not inside:
            is_fixed = bool(edited) and start < stop and edited[(start + stop) // 2]
            pieces.append(Piece(note.start_s, note.end_s, note.pitch_midi, index, is_fixed))
            continue
        times_s = [note.start_s, *(cues.start_s + cut * cues.hop_s for cut in inside), note.end_s]
        for span_s, frames in zip(pairwise(times_s), pairwise([start, *inside, stop]), strict=True):
            pitch_midi = float(np.median(cues.pitch_midi[slice(*frames)]))
            pieces.append(Piece(*span_s, pitch_midi, index, is_fixed=False))
    return pieces


def give_to_chord(pieces: Sequence[Piece], chord: Chord, offset_st: float) -> None:
    """Set the owner of each piece that is heard while a chord lasts."""
    sounding = (*chord.notes, *chord.held)
    for piece in pieces:
        heard_midi = piece.pitch_midi - offset_st
        nearest = min(sounding, key=lambda note: abs(note.pitch_midi - heard_midi))
        if abs(nearest.pitch_midi - heard_midi) <= _IN_TUNE_ST:
            piece.owner = nearest
            continue
        for note in sounding:
            if any(abs(pitch - heard_midi) <= _IN_TUNE_ST for pitch in ornament_pitches(note)):
                piece.owner = note
        # Below a chord, a tracker may find a pitch that is no one note's.
        for shift_st in _OCTAVES_ST if len(sounding) == 1 else ():
            if abs(nearest.pitch_midi - heard_midi - shift_st) <= _IN_TUNE_ST:
                piece.owner, piece.shift_st = nearest, shift_st


def runs_by_owner(pieces: Sequence[Piece]) -> dict[int, list[Piece]]:
    """For the ``id`` of each owner, its longest run of pieces. The others lose their owner.

    A run goes on over a short break, and over pieces that no written note owns, as in a trill.
    """
    runs: list[list[Piece]] = []
    sounded_to_s = -np.inf
    is_unbroken = False
    for piece in pieces:
        is_unbroken &= piece.start_s - sounded_to_s < _LONGEST_BREAK_S
        sounded_to_s = piece.end_s
        if piece.owner is None:
            is_unbroken &= piece.length_s < _LONGEST_BREAK_S
        elif is_unbroken and runs[-1][-1].owner is piece.owner:
            runs[-1].append(piece)
        else:
            runs.append([piece])
            is_unbroken = True
    longest: dict[int, list[Piece]] = {}
    for run in sorted(runs, key=lambda run: -sum(piece.length_s for piece in run)):
        if longest.setdefault(id(run[0].owner), run) is not run:
            for piece in run:
                piece.owner, piece.shift_st = None, 0
    return longest
