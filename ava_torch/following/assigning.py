"""Giving each written note of a route the pieces of the heard notes that play it."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from ava_torch.core.match import Pin
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.following.line import Chord
from ava_torch.following.onsets import Cues, chord_edges, cues_of, due_lengths_s, rough_times_s
from ava_torch.following.pieces import (
    Piece,
    cut_notes,
    drop_passing,
    give_to_chord,
    runs_by_owner,
    wrong_note_among,
)
from ava_torch.following.route import Stretch
from ava_torch.following.tuning import Tuning
from ava_torch.ops.compiled import Array

_PIN_REACH_S = 0.02

Runs = dict[int, list[Piece]]
"""The pieces of each written note that has any, by the note's ``id``."""


def cues_along(analysis: Analysis, chords: Sequence[Chord], stretches: Sequence[Stretch]) -> Cues:
    return cues_of(analysis, [span for own in stretches for span in _trills(chords, own)])


def assign_pieces(
    analysis: Analysis,
    cues: Cues,
    chords: Sequence[Chord],
    stretches: Sequence[Stretch],
    tuning: Tuning,
    pins: Sequence[Pin],
) -> tuple[list[Piece], Runs]:
    """The analysis's notes, cut where chords start, and each piece given to its written note."""
    if not analysis.notes:
        return [], {}
    placed: list[tuple[Chord, float, float, int, int]] = []
    free_from_s = analysis.pitch.start_s
    later_s = [*(stretch.start_s for stretch in stretches[1:]), analysis.pitch.end_s]
    for stretch, free_to_s in zip(stretches, later_s, strict=True):
        if own := chords[stretch.holds(chords)]:
            room, pinned = Span(free_from_s, free_to_s), _pinned_chords(own, stretch, pins)
            rough_s = rough_times_s(own, stretch)
            offsets_st = tuning.at(rough_s).offset_st
            edges = chord_edges(cues, own, stretch, room, offsets_st, pinned).tolist()
            due_s = due_lengths_s(own, np.append(rough_s, stretch.end_s))
            placed += zip(own, offsets_st.tolist(), due_s, edges, edges[1:], strict=False)
            free_from_s = cues.start_s + edges[-1] * cues.hop_s
    pieces = cut_notes(analysis, cues, (edge for own in placed for edge in own[-2:]))
    middles = [((p.start_s + p.end_s) / 2 - cues.start_s) / cues.hop_s for p in pieces]
    for chord, offset_st, length_s, start, stop in placed:
        inside = pieces[bisect_left(middles, start) : bisect_left(middles, stop)]
        give_to_chord(inside, chord, offset_st)
        if not chord.trill_midi:
            drop_passing([piece for piece in inside if piece.owner], length_s)
        for pin in pins:
            _apply_pin(pin, inside, chord)
    runs = runs_by_owner(pieces)
    free = [p for p in pieces if not p.owner and not any(_is_at(pin, p) for pin in pins)]
    for stretch in stretches:
        _give_wrong_notes(free, chords[stretch.holds(chords)], runs, tuning)
    return pieces, runs


def spans_of(chords: Sequence[Chord], runs: Runs) -> Array:
    """``(2, chords)``: when each chord's first piece starts and its last one ends, or NaN."""
    spans_s = np.full((2, len(chords)), np.nan)
    for index, chord in enumerate(chords):
        if own := [runs[id(note)] for note in chord.notes if id(note) in runs]:
            spans_s[:, index] = min(run[0].start_s for run in own), max(r[-1].end_s for r in own)
    return spans_s


def _give_wrong_notes(
    free: Sequence[Piece], chords: Sequence[Chord], runs: Runs, tuning: Tuning
) -> None:
    """Give each written note that is not heard the note that is played in its place, if any.

    Chords and ornaments are left out, since a tracker finds pitches in them that nobody plays.
    """
    starts_s, ends_s = spans_of(chords, runs)
    if len(heard := np.flatnonzero(np.isfinite(starts_s))) < 2:
        return
    quarters, free_s = np.array([chord.start for chord in chords]), [p.start_s for p in free]
    for index in np.flatnonzero(np.isnan(starts_s)).tolist():
        chord, later = chords[index], int(np.searchsorted(heard, index))
        if chord.notes[1:] or chord.held or chord.trill_midi or chord.is_grace:
            continue
        # The heard notes on either side give the tempo. At an end, the nearest two do.
        a, b = heard[np.clip(later, 1, len(heard) - 1) + np.array([-1, 0])]
        quarter_s = (starts_s[b] - starts_s[a]) / (quarters[b] - quarters[a])
        due_s = starts_s[a] + quarter_s * (np.array([chord.start, chord.end]) - quarters[a])
        first = bisect_left(free_s, ends_s[heard[later - 1]] - 1e-6) if later else 0
        stop = bisect_left(free_s, starts_s[heard[later]]) if later < len(heard) else len(free)
        if piece := wrong_note_among(free[first:stop], Span(*due_s)):
            piece.owner, piece.offset_st = chord.notes[0], float(tuning.at(due_s).offset_st[0])
            runs[id(piece.owner)] = [piece]


def _trills(chords: Sequence[Chord], stretch: Stretch) -> Iterator[Span]:
    """Roughly when each trill that is written out is played."""
    own = chords[stretch.holds(chords)]
    times_s = [*rough_times_s(own, stretch).tolist(), stretch.end_s]
    for is_trill, run in groupby(range(len(own)), lambda index: bool(own[index].trill_midi)):
        if is_trill:
            indices = list(run)
            yield Span(times_s[indices[0]], times_s[indices[-1] + 1])


def _pinned_chords(
    chords: Sequence[Chord], stretch: Stretch, pins: Sequence[Pin]
) -> dict[int, float]:
    """The time of each pinned chord. If its note is played more than once, the nearest is taken."""
    pinned, rough_s = {}, rough_times_s(chords, stretch)
    for pin in pins:
        if stretch.start_s - _PIN_REACH_S <= pin.time_s < stretch.end_s:
            own = [i for i, c in enumerate(chords) if any(note.id == pin.id for note in c.notes)]
            if own:
                pinned[own[np.abs(rough_s[own] - pin.time_s).argmin()]] = pin.time_s
    return pinned


def _apply_pin(pin: Pin, pieces: Sequence[Piece], chord: Chord) -> None:
    """Give a pinned piece to the note that the person chose, whatever its pitch."""
    for piece in pieces:
        if _is_at(pin, piece):
            owner = next((note for note in chord.notes if note.id == pin.id), None)
            piece.is_pinned = True
            if owner is not piece.owner:
                piece.owner, piece.shift_st = owner, 0


def _is_at(pin: Pin, piece: Piece) -> bool:
    return abs(piece.start_s - pin.time_s) < _PIN_REACH_S
