"""From a route to the match: each written note's times, and the heard notes mended to agree."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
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
from ava_torch.following.assigning import Runs, assign_pieces, cues_along, spans_of
from ava_torch.following.departures import departures_of, first_bar, last_bar, movement_at
from ava_torch.following.line import Chord, chords_of, part_digest, written_of
from ava_torch.following.mending import mended
from ava_torch.following.octaves import keep_played_octaves
from ava_torch.following.pieces import Piece
from ava_torch.following.route import LONG_REST, Route, Stretch
from ava_torch.following.tempo import local_tempo
from ava_torch.following.tuning import Tuning
from ava_torch.score.model import Part, Score

_LEAST_UNMATCHED_S = 1.0
_WIDEST_TUNING_ST = 1.5


class Placing(NamedTuple):
    """How a part lies in a recording.

    Attributes:
        number: The part's, from 1.
        tuning: How far above the written pitch it is played.
    """

    score: Score
    part: Part
    number: int
    route: Route
    tuning: Tuning


def with_match(analysis: Analysis, placing: Placing, pins: Sequence[Pin] = ()) -> Analysis:
    """Tie the analysis's notes to those of the part, along a route that is already found."""
    score, part, number, route, tuning = placing
    chords = chords_of(score, [part], route.order)
    cues = cues_along(analysis, chords, route.stretches)
    pieces, runs = assign_pieces(analysis, cues, chords, route.stretches, tuning, pins)
    heard_octaves = analysis.earlier_match.heard_octaves if analysis.earlier_match else ()
    keep_played_octaves(list(runs.values()), heard_octaves, analysis.edited_pitch)
    analysis, mends = mended(analysis, cues, pieces)
    route = route._replace(
        stretches=tuple(_widened_to_notes(s, chords, runs) for s in route.stretches)
    )
    tuning = _measured_tuning(list(runs.values()), tuning).from_home_key()
    offset_st = float(tuning.tuning_st[0])
    transposition_st = round(offset_st) if abs(offset_st) > _WIDEST_TUNING_ST else 0
    drawn = (Span(note.start_s, note.end_s) for note in drawn_notes(analysis))
    match = Match(
        score=part_digest(part),
        part=number,
        notes=tuple(_matched_notes(chords, route.stretches, runs, tuning)),
        passages=tuple(_passages(score, route)),
        unmatched=tuple(_unmatched(analysis, chords, route.stretches)),
        departures=departures_of(score, route.order),
        transposition_st=transposition_st,
        tuning_st=offset_st - transposition_st,
        pins=tuple(pins),
        octave_mends=mends,
        drawn=tuple(sorted(drawn, key=lambda span: span.start_s)),
        heard_octaves=heard_octaves,
    )
    return replace(analysis, match=match)


def _widened_to_notes(stretch: Stretch, chords: Sequence[Chord], runs: Runs) -> Stretch:
    """Widen a stretch to any of its notes that were found just beyond its ends."""
    notes = (note for chord in chords[stretch.holds(chords)] for note in chord.notes)
    pieces = [piece for note in notes for piece in runs.get(id(note), ())]
    start_s = min([stretch.start_s, *(piece.start_s for piece in pieces)])
    end_s = max([stretch.end_s, *(piece.end_s for piece in pieces)])
    return replace(stretch, start_s=start_s, end_s=end_s)


def _measured_tuning(runs: Sequence[Sequence[Piece]], guess: Tuning) -> Tuning:
    """The tuning at each written note that has pieces. A wrong note has no say in it."""
    if not runs:
        return guess
    runs = sorted(runs, key=lambda run: run[0].start_s)
    longest = [max(run, key=lambda piece: piece.length_s) for run in runs]
    heard_st = [np.nan if piece.is_wrong else piece.above_written_st for piece in longest]
    # A piece knows its key better than its time does, since an onset may have moved.
    own = guess.at(np.array([run[0].start_s for run in runs]))
    key_st = np.rint([piece.offset_st for piece in longest] - own.tuning_st).astype(int)
    positions = [float(written_of(piece.owner).position) for piece in longest if piece.owner]
    return own._replace(key_st=key_st).fitted(np.array(heard_st), np.array(positions))


def _matched_notes(
    chords: Sequence[Chord], stretches: Sequence[Stretch], runs: Runs, tuning: Tuning
) -> Iterator[MatchedNote]:
    starts_s, ends_s = spans_of(chords, runs)
    is_followed, quarters_a_minute = np.zeros(len(chords), np.bool_), np.full(len(chords), np.nan)
    for own in (stretch.holds(chords) for stretch in stretches):
        if chords[own]:
            is_followed[own] = True
            quarters_a_minute[own] = local_tempo(chords[own], starts_s[own], ends_s[own])
    # A chord that is not heard is in the tuning of the last one that was.
    local = tuning.at(np.fmax.accumulate(np.nan_to_num(starts_s, nan=-np.inf)))
    drifts_st = local.tuning_st - tuning.tuning_st[0]

    for index, chord in enumerate(chords):
        unheard: NoteStatus = "missed" if is_followed[index] else "unmatched"
        if is_followed[index] and any(id(note) in runs for note in (*chord.notes, *chord.held)):
            unheard = "covered"
        for note in chord.notes:
            written, run = written_of(note), runs.get(id(note))
            tempo_bpm = float(quarters_a_minute[index]) * written.bar.time.unit / 4
            wrong = _wrong_piece(run) if run else None
            yield MatchedNote(
                id=written.id,
                bar=written.bar.number,
                movement=written.bar.movement,
                beat=written.beat,
                pass_number=note.pass_number,
                written_midi=note.pitch_midi,
                position=float(written.position),
                length=float(written.length),
                status="wrong" if wrong else "heard" if run else unheard,
                start_s=run[0].start_s if run else None,
                end_s=run[-1].end_s if run else None,
                tempo_bpm=tempo_bpm if run and np.isfinite(tempo_bpm) else None,
                shift_st=int(local.key_st[index]) + (_octave_st(run) if run else 0),
                drift_st=float(drifts_st[index]),
                played_midi=wrong.pitch_midi - float(local.offset_st[index]) if wrong else None,
            )


def _wrong_piece(run: Sequence[Piece]) -> Piece | None:
    """The longest piece of a run, if none has the written pitch."""
    return max(run, key=lambda piece: piece.length_s) if all(p.is_wrong for p in run) else None


def _octave_st(run: Sequence[Piece]) -> int:
    """By how much a note lies in another octave, once it is mended."""
    off_st = (p.above_written_st + p.shift_st - p.offset_st for p in run if not p.is_wrong)
    return 12 * round(min(off_st, key=abs, default=0) / 12)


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
