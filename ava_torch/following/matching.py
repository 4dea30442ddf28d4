"""From a route to the match: each written note's times, and the heard notes mended to agree."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from ava_torch.core.history import drawn_notes
from ava_torch.core.match import (
    Match,
    MatchedNote,
    NoteStatus,
    Pin,
    PlayedPassage,
    UnmatchedPassage,
)
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.following.departures import departures_of, first_bar, last_bar, movement_at
from ava_torch.following.line import Chord, chords_of, part_digest, written_of
from ava_torch.following.mending import mended
from ava_torch.following.onsets import chord_edges, cues_of, rough_times_s
from ava_torch.following.pieces import Piece, cut_notes, give_to_chord, runs_by_owner
from ava_torch.following.route import LONG_REST, Route, Stretch
from ava_torch.ops.compiled import Array
from ava_torch.score.model import Part, Score

_LEAST_UNMATCHED_S = 1.0
_TEMPO_REACH = 1.0  # In quarter notes.
_WIDEST_TUNING_ST = 1.5
_PIN_REACH_S = 0.02


class Placing(NamedTuple):
    """How a part lies in a recording.

    Attributes:
        number: The part's, from 1.
        offset_st: How far above the written pitch it is played.
    """

    score: Score
    part: Part
    number: int
    route: Route
    offset_st: float


def with_match(analysis: Analysis, placing: Placing, pins: Sequence[Pin] = ()) -> Analysis:
    """Tie the analysis's notes to those of the part, along a route that is already found."""
    score, part, number, route, offset_st = placing
    chords = chords_of(score, [part], route.order)
    pieces = _assign_pieces(analysis, chords, route.stretches, offset_st, pins)
    runs = runs_by_owner(pieces)
    analysis, mends = mended(analysis, pieces)
    route = route._replace(
        stretches=tuple(_widened_to_notes(s, chords, runs) for s in route.stretches)
    )
    offset_st = _measured_offset(list(runs.values()), offset_st)
    transposition_st = round(offset_st) if abs(offset_st) > _WIDEST_TUNING_ST else 0
    drawn = (Span(note.start_s, note.end_s) for note in drawn_notes(analysis))
    match = Match(
        score=part_digest(part),
        part=number,
        notes=tuple(_matched_notes(chords, route.stretches, runs)),
        passages=tuple(_passages(score, route)),
        unmatched=tuple(_unmatched(analysis, chords, route.stretches)),
        departures=departures_of(score, route.order),
        transposition_st=transposition_st,
        tuning_st=offset_st - transposition_st,
        pins=tuple(pins),
        octave_mends=mends,
        drawn=tuple(sorted(drawn, key=lambda span: span.start_s)),
    )
    return replace(analysis, match=match)


def _assign_pieces(
    analysis: Analysis,
    chords: Sequence[Chord],
    stretches: Sequence[Stretch],
    offset_st: float,
    pins: Sequence[Pin],
) -> list[Piece]:
    """The analysis's notes, cut where chords start, and each piece given to its written note."""
    if not analysis.notes:
        return []
    cues = cues_of(analysis, [span for own in stretches for span in _trills(chords, own)])
    placed: list[tuple[Chord, int, int]] = []
    free_from_s = analysis.pitch.start_s
    later_s = [*(stretch.start_s for stretch in stretches[1:]), analysis.pitch.end_s]
    for stretch, free_to_s in zip(stretches, later_s, strict=True):
        if own := chords[stretch.holds(chords)]:
            room, pinned = Span(free_from_s, free_to_s), _pinned_chords(own, stretch, pins)
            edges = chord_edges(cues, own, stretch, room, offset_st, pinned).tolist()
            placed += zip(own, edges, edges[1:], strict=False)
            free_from_s = cues.start_s + edges[-1] * cues.hop_s
    pieces = cut_notes(analysis, cues, (edge for _, *edges in placed for edge in edges))
    middles = [((p.start_s + p.end_s) / 2 - cues.start_s) / cues.hop_s for p in pieces]
    for chord, start, stop in placed:
        inside = pieces[bisect_left(middles, start) : bisect_left(middles, stop)]
        give_to_chord(inside, chord, offset_st)
        for pin in pins:
            _apply_pin(pin, inside, chord)
    return pieces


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
        if abs(piece.start_s - pin.time_s) < _PIN_REACH_S:
            owner = next((note for note in chord.notes if note.id == pin.id), None)
            if owner is not piece.owner:
                piece.owner, piece.shift_st = owner, 0


def _widened_to_notes(
    stretch: Stretch, chords: Sequence[Chord], runs: dict[int, list[Piece]]
) -> Stretch:
    """Widen a stretch to any of its notes that were found just beyond its ends."""
    notes = (note for chord in chords[stretch.holds(chords)] for note in chord.notes)
    pieces = [piece for note in notes for piece in runs.get(id(note), ())]
    start_s = min([stretch.start_s, *(piece.start_s for piece in pieces)])
    end_s = max([stretch.end_s, *(piece.end_s for piece in pieces)])
    return replace(stretch, start_s=start_s, end_s=end_s)


def _measured_offset(runs: Sequence[Sequence[Piece]], guess_st: float) -> float:
    """The median distance of the notes from their written pitches, in any octave."""
    longest = (max(run, key=lambda piece: piece.length_s) for run in runs)
    off_st = np.array([p.pitch_midi - p.owner.pitch_midi for p in longest if p.owner]) - guess_st
    return guess_st + float(np.median((off_st + 6) % 12 - 6)) if len(off_st) else guess_st


def _matched_notes(
    chords: Sequence[Chord], stretches: Sequence[Stretch], runs: dict[int, list[Piece]]
) -> Iterator[MatchedNote]:
    onsets_s = np.array(
        [
            min((runs[id(n)][0].start_s for n in chord.notes if id(n) in runs), default=np.nan)
            for chord in chords
        ]
    )
    quarters = np.array([chord.start for chord in chords])
    on_beat_s = np.where([chord.is_grace for chord in chords], np.nan, onsets_s)
    is_followed, quarters_a_minute = np.zeros(len(chords), np.bool_), np.full(len(chords), np.nan)
    for own in (stretch.holds(chords) for stretch in stretches):
        is_followed[own] = True
        quarters_a_minute[own] = _local_tempo(quarters[own], on_beat_s[own])

    for index, chord in enumerate(chords):
        unheard: NoteStatus = "missed" if is_followed[index] else "unmatched"
        if is_followed[index] and any(id(note) in runs for note in (*chord.notes, *chord.held)):
            unheard = "covered"
        for note in chord.notes:
            written, run = written_of(note), runs.get(id(note))
            tempo_bpm = float(quarters_a_minute[index]) * written.bar.time.unit / 4
            yield MatchedNote(
                id=written.id,
                bar=written.bar.number,
                movement=written.bar.movement,
                beat=written.beat,
                pass_number=note.pass_number,
                written_midi=note.pitch_midi,
                position=float(written.position),
                length=float(written.length),
                status="heard" if run else unheard,
                start_s=run[0].start_s if run else None,
                end_s=run[-1].end_s if run else None,
                tempo_bpm=tempo_bpm if run and np.isfinite(tempo_bpm) else None,
            )


def _local_tempo(quarters: Array, onsets_s: Array) -> Array:
    """Quarter notes a minute, between the heard onsets a quarter note or more to either side."""
    heard = ~np.isnan(onsets_s)
    if heard.sum() < 2:
        return np.full(len(quarters), np.nan)
    known, known_s = quarters[heard], onsets_s[heard]
    before = (np.searchsorted(known, quarters - _TEMPO_REACH + 1e-6) - 1).clip(0, len(known) - 2)
    after = np.searchsorted(known, quarters + _TEMPO_REACH - 1e-6).clip(1, len(known) - 1)
    taken_s = known_s[after] - known_s[before]
    return 60 * (known[after] - known[before]) / np.where(taken_s > 0, taken_s, np.nan)


def _passages(score: Score, route: Route) -> Iterator[PlayedPassage]:
    ends = list(accumulate((float(p.end - p.start) for p in route.order), initial=0.0))
    quarters = [q for stretch in route.stretches for q in (*stretch.quarters, stretch.end)]
    times_s = [t for s in route.stretches for t in (s.start_s, *s.times_s[1:], s.end_s)]
    for passage, start, end in zip(route.order, ends, ends[1:], strict=False):
        first = min(bisect_left(quarters, start - 1e-6), len(quarters) - 1)
        start_s = times_s[first]
        stop = bisect_left(quarters, end - 1e-6)
        # A passage lasts until the next one starts, unless the performance breaks off there.
        breaks_off = any(stretch.end == quarters[stop - 1] for stretch in route.stretches)
        end_s = times_s[stop - 1 if breaks_off or stop == len(quarters) else stop]
        yield PlayedPassage(
            start_s,
            max(start_s, end_s),
            start=float(passage.start),
            end=float(passage.end),
            first_bar=first_bar(score, passage.start),
            last_bar=last_bar(score, passage.end),
            movement=movement_at(score, passage.start),
        )


def _unmatched(
    analysis: Analysis, chords: Sequence[Chord], stretches: Sequence[Stretch]
) -> Iterator[UnmatchedPassage]:
    """What lies between the stretches, if it has notes of its own or replaces written ones."""
    held = [stretch.holds(chords) for stretch in stretches]
    starts_s = [analysis.pitch.start_s, *(stretch.end_s for stretch in stretches)]
    ends_s = [*(stretch.start_s for stretch in stretches), analysis.pitch.end_s]
    firsts, stops = [0, *(own.stop for own in held)], [*(own.start for own in held), len(chords)]
    middles_s = [(note.start_s + note.end_s) / 2 for note in analysis.notes]
    for start_s, end_s, first, stop in zip(starts_s, ends_s, firsts, stops, strict=True):
        notes = analysis.notes[bisect_left(middles_s, start_s) : bisect_left(middles_s, end_s)]
        if due := chords[first:stop]:
            first_due, last_due = due[0].written.bar.number, due[-1].written.bar.number
            yield UnmatchedPassage(start_s, end_s, first_bar=first_due, last_bar=last_due)
        elif sum(note.end_s - note.start_s for note in notes) >= _LEAST_UNMATCHED_S:
            # Notes that are heard during a long written rest belong to the accompaniment.
            rests_from = chords[first - 1].end if first else 0
            if first == len(chords) or chords[first].start - rests_from < LONG_REST:
                yield UnmatchedPassage(notes[0].start_s, notes[-1].end_s)
