"""Sharing the heard notes out among the written ones.

The analysis's notes are cut at the chords' onsets. Each piece then belongs to the written note of
its pitch, or stands in the place of one as a wrong note, or belongs to none.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ava_torch.core.records import Analysis
from ava_torch.core.span import Span, length_s, shared_s
from ava_torch.following.line import Chord, ornament_pitches
from ava_torch.following.onsets import Cues
from ava_torch.score.model import ScoreNote

_IN_TUNE_ST = 0.75
_OCTAVES_ST = (12, -12, 24, -24)
_LONGEST_BREAK_S = 0.3
# A wrong note and the time in which the written one was due share this much of the longer of them.
_LEAST_IN_PLACE = 0.4
_LEAST_CONFIDENCE = 0.8  # Below this, the tracker may be following an echo or another instrument.
# A piece whose middle half spans this much is on its way from one note to another.
_PASSING_ST, _MOST_PASSING_SHARE = 0.3, 0.4


@dataclass(eq=False)
class Piece:
    """A heard note, or a part of one.

    Attributes:
        source: The index of that note in the analysis.
        is_fixed: Whether a person set its times.
        is_whole: Whether it is all of that note.
        spread_st: The interquartile range of its pitch, if it is not.
        confidence: The tracker's, if it gives one.
        owner: The written note that it is, or that it ornaments.
        shift_st: What would move it into the owner's octave.
        offset_st: How far above the written pitch its passage is played.
        is_pinned: Whether a person chose its owner.
    """

    start_s: float
    end_s: float
    pitch_midi: float
    source: int
    is_fixed: bool
    is_whole: bool = True
    spread_st: float = 0.0
    confidence: float | None = None
    owner: ScoreNote | None = None
    shift_st: int = 0
    offset_st: float = 0.0
    is_pinned: bool = False

    @property
    def span(self) -> Span:
        return Span(self.start_s, self.end_s)

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def above_written_st(self) -> float:
        assert self.owner is not None
        return self.pitch_midi - self.owner.pitch_midi

    @property
    def is_wrong(self) -> bool:
        """Whether it has no pitch of its owner, in any octave. A person may overrule this."""
        assert self.owner is not None
        due_midi = np.array([self.owner.pitch_midi, *ornament_pitches(self.owner)]) + self.offset_st
        off_st = np.abs((self.pitch_midi - due_midi + 6) % 12 - 6).min()
        return not self.is_pinned and bool(off_st > _IN_TUNE_ST)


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
            low, middle, high = np.quantile(cues.pitch_midi[slice(*frames)], (0.25, 0.5, 0.75))
            spread_st = float(high - low)
            pieces.append(Piece(*span_s, float(middle), index, False, False, spread_st))
    if analysis.pitch.confidence is not None:
        confidence = analysis.pitch.confidence.cpu().numpy()
        runs = (edge.tolist() for edge in analysis.pitch.frames_of(p.span for p in pieces))
        for piece, start, stop in zip(pieces, *runs, strict=True):
            piece.confidence = float(confidence[start:stop].mean()) if start < stop else 0.0
    return pieces


def give_to_chord(pieces: Sequence[Piece], chord: Chord, offset_st: float) -> None:
    """Set the owner of each piece that is heard while a chord lasts."""
    sounding = (*chord.notes, *chord.held)
    for piece in pieces:
        piece.offset_st = offset_st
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


def drop_passing(pieces: Sequence[Piece], due_s: float) -> None:
    """Take a written note away from its pieces if the pitch only slides through it."""
    is_passing = all(piece.spread_st > _PASSING_ST for piece in pieces)
    if is_passing and sum(p.length_s for p in pieces) < _MOST_PASSING_SHARE * due_s:
        for piece in pieces:
            piece.owner, piece.shift_st = None, 0


def wrong_note_among(pieces: Sequence[Piece], due: Span) -> Piece | None:
    """The heard note that fills the time in which a written one was due, if one does."""

    def in_place(piece: Piece) -> float:
        return shared_s(piece.span, due) / max(piece.length_s, length_s(due))

    sure = (p for p in pieces if p.confidence is None or p.confidence >= _LEAST_CONFIDENCE)
    best = max((p for p in sure if p.is_whole and p.owner is None), key=in_place, default=None)
    return best if best and in_place(best) >= _LEAST_IN_PLACE else None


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
