"""Finding an ensemble's route through its score, and each part's notes, from the mixture's chroma.

The search finds which passages are played. Each stretch of it is then warped onto the recording,
which keeps the written rhythm where the harmony stands still.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ava_torch.core.records import Note
from ava_torch.ensemble.align import Alignment, ScoreMismatch, align_chroma, best_shift, least_heard
from ava_torch.ensemble.chroma import Chroma, chord_chroma
from ava_torch.ensemble.warp import pooled
from ava_torch.following.line import Chord, chords_of, quarters_of
from ava_torch.following.route import Chart, Found, Route, Stretch, route_of
from ava_torch.following.search import NEVER, Gains, Trail, best_trail
from ava_torch.following.tuning import Tuning
from ava_torch.ops.compiled import Array
from ava_torch.score.model import Part, Score

_POOL = 2
# A frame is evidence for a chord if they are at least this alike, and nearly as alike as the frame
# is to any chord of the score.
_LEAST_LIKENESS, _BEHIND_BEST = 0.35, 0.15
_GAIN_PER_S, _MOST_LOSS = 60.0, 0.2
_START_COST, _MISS_COST = 0.3, 0.8
_START_COST_PER_S, _LONGEST_DUE_S = 1.5, 1.0
_SHIFTS_ST = range(-12, 13)
_MOST_SHIFTS = 3
_SKETCH_FRAMES = 500
_CLEARLY_FITS = 3.0  # Above this gain for each second of sound, no other transposition is tried.
_STEADY_TEMPO_S = 2.0
_MARGIN_S = 0.1
_LEAST_CHORDS = 6  # A passage of fewer chords than this could be found in any music.
_LEAST_SHARE, _MOSTLY = 0.5, 0.75


class Mixed(NamedTuple):
    """A route through a mixture, and each part's notes on the recording's clock and pitch."""

    found: Found
    parts: tuple[tuple[Note, ...], ...]


def follow_mixture(chroma: Chroma, score: Score, parts: Sequence[Part]) -> Mixed:
    """Find what these parts play of the score, and when. Raises `ScoreMismatch` if it is little."""
    if not chroma.sounding.any():
        raise ScoreMismatch("it is silent")
    search = _Search(Chart(score, parts), chroma)
    trail, shift_st = search.best_trail()
    while True:
        route = search.route_of(trail)
        mixed, misfits = _warped(chroma, score, parts, route, shift_st)
        if not misfits:
            break
        trail = search.without(trail, misfits)
    of_recording = _share_of_sound(chroma, route.stretches)
    of_score = sum(s.end - s.start for s in route.stretches) / search.chart.length_of(route.order)
    if max(of_recording, of_score) < _MOSTLY:
        # One inner voice of a full texture is too faint for the search, but not for the warping.
        for own in _whole_and_movements(score, parts):
            whole, misfits = _warped(chroma, score, parts, *_as_written(chroma, own, parts))
            if not misfits:
                return whole
    if max(of_recording, of_score) < _LEAST_SHARE:
        raise ScoreMismatch(f"only {of_recording:.0%} of it fits the score")
    return mixed


def _warped(
    chroma: Chroma, score: Score, parts: Sequence[Part], route: Route, shift_st: int
) -> tuple[Mixed, list[Stretch]]:
    """The route with exact times, and those of its stretches whose notes are not heard there."""
    chords = [chords_of(score, [part], route.order) for part in parts]
    least_chords = min(_LEAST_CHORDS, max(len(part.notes) for part in parts) // 2)
    stretches, misfits = [], []
    notes: list[list[Note]] = [[] for _ in parts]
    for stretch in route.stretches:
        written = [_written_notes(own[stretch.holds(own)]) for own in chords]
        is_long = len(stretch.quarters) >= least_chords
        alignment = _aligned(chroma, stretch, written, shift_st) if is_long else None
        if alignment is None or alignment.heard < least_heard(shift_st):
            misfits.append(stretch)
            continue
        stretches.append(_retimed(stretch, written, alignment))
        for own, played in zip(notes, alignment.parts, strict=True):
            own += played
    found = Found(Route(route.order, tuple(stretches)), Tuning.steady(shift_st + chroma.tuning_st))
    return Mixed(found, tuple(map(tuple, notes))), misfits


def _whole_and_movements(score: Score, parts: Sequence[Part]) -> Iterator[Score]:
    """The score, and then with the order of each movement in which these parts play."""
    yield score
    for span in score.movements if len(score.movements) > 1 else ():
        if any(span.start <= n.position < span.end for part in parts for n in part.written):
            order = tuple(own for own in score.order if span.start <= own.start < span.end)
            yield replace(score, order=order)


def _as_written(chroma: Chroma, score: Score, parts: Sequence[Part]) -> tuple[Route, int]:
    """The whole score with its repeats, spread over the whole recording, and its tuning."""
    chords = chords_of(score, parts, score.order)
    start_s, end_s = (chroma.hop_s * np.flatnonzero(chroma.sounding)[[0, -1]]).tolist()
    quarters = [chord.start for chord in chords]
    times_s = np.interp(quarters, (quarters[0], chords[-1].end), (start_s, end_s)).tolist()
    stretch = Stretch(0, quarters[-1] + 1e-3, start_s, end_s, quarters=quarters, times_s=times_s)
    return Route(score.order, (stretch,)), best_shift(chroma, [part.notes for part in parts])


class _Search:
    """Searches for the route. Chords with the same keys and similar lengths share one template."""

    def __init__(self, chart: Chart, chroma: Chroma) -> None:
        self.chart = chart
        self.features = pooled(chroma.features, _POOL).astype(np.float32)
        self.starts_s = _POOL * chroma.hop_s * np.arange(len(self.features))
        self.sound_s = _POOL * chroma.hop_s * self.features[:, -1]
        chords = chart.chords
        lengths = np.diff([*(chord.start for chord in chords), chords[-1].end])
        lengths = np.minimum(lengths, [chord.end - chord.start for chord in chords])
        note_values = np.exp2(np.floor(np.log2(lengths + 1e-3))).tolist()
        kinds: dict[tuple[tuple[int, ...], float], int] = {}
        described = zip(map(_keys_of, chords), note_values, strict=True)
        self.kind = np.array([kinds.setdefault(kind, len(kinds)) for kind in described])
        self.keys, self.lengths = [keys for keys, _ in kinds], np.array([n for _, n in kinds])

    def best_trail(self) -> tuple[Trail, int]:
        """The trail, and the whole semitones by which it is played above the written pitch."""
        likely = self._likely_shifts()
        routes = {}
        for shift_st in dict.fromkeys([likely[0], 0, *likely[:_MOST_SHIFTS]]):
            routes[shift_st] = self.route_of(self._trail(shift_st))
            if routes[shift_st].gain > _CLEARLY_FITS * self.sound_s.sum():
                break
        shift_st = max(routes, key=lambda shift_st: routes[shift_st].gain)
        # Search again with the tempo. Without it, rushing through some bars costs less than cutting
        # them.
        played_s = sum(stretch.end_s - stretch.start_s for stretch in routes[shift_st].stretches)
        quarters = sum(stretch.end - stretch.start for stretch in routes[shift_st].stretches)
        return self._trail(shift_st, played_s / max(quarters, 1)), shift_st

    def route_of(self, trail: Trail) -> Route:
        return route_of(self.chart, trail, self.starts_s, self.starts_s + self.sound_s)

    def without(self, trail: Trail, stretches: Sequence[Stretch]) -> Trail:
        """Remove these stretches from a trail.

        Each lasts from one return to the score until the next.
        """
        visit = np.cumsum(trail.returns)
        firsts = np.searchsorted(self.starts_s, [stretch.start_s for stretch in stretches])
        return trail.without(np.isin(visit, visit[firsts]))

    def _likely_shifts(self) -> list[int]:
        """The transpositions, best first, by how well a sample of frames then fits any chord."""
        sketch = self.features[:: 1 + len(self.features) // _SKETCH_FRAMES]
        return sorted(_SHIFTS_ST, key=lambda st: -(sketch @ self._templates(st).T).max(1).mean())

    def _trail(self, shift_st: int, quarter_s: float = 0.0) -> Trail:
        """The best trail in one transposition.

        Given a tempo, a longer chord costs more to start.
        """
        templates = self._templates(shift_st)
        cost = _START_COST + _START_COST_PER_S * np.minimum(
            self.lengths * quarter_s, _LONGEST_DUE_S
        )

        def gains_of(rows: slice) -> Gains:
            likeness = self.features[rows] @ templates.T
            due = np.maximum(likeness.max(1, keepdims=True) - _BEHIND_BEST, _LEAST_LIKENESS)
            stay = _GAIN_PER_S * self.sound_s[rows, None] * (likeness - due).clip(min=-_MOST_LOSS)
            silence = self.features[rows, -2:-1]
            start = stay - cost - _MISS_COST * silence
            return Gains(start, stay, np.ones(len(stay)), restart=np.full(len(stay), -NEVER))

        gates = self.chart.gates(self.kind, _MISS_COST + cost[self.kind])
        return best_trail(gates, len(self.features), gains_of)

    def _templates(self, shift_st: int) -> Array:
        return chord_chroma([[key + shift_st for key in keys] for keys in self.keys])


def _keys_of(chord: Chord) -> tuple[int, ...]:
    return tuple(sorted({note.key for note in (*chord.notes, *chord.held)}))


def _written_notes(chords: Sequence[Chord]) -> list[Note]:
    """The chords' notes, with times in quarter notes of the playing."""
    notes = (note for chord in chords for note in chord.notes)
    return [Note(quarters_of(n.start_s), quarters_of(n.end_s), n.pitch_midi) for n in notes]


def _aligned(
    chroma: Chroma, stretch: Stretch, written: Sequence[Sequence[Note]], shift_st: int
) -> Alignment | None:
    edges_s = (max(stretch.start_s - _MARGIN_S, 0), stretch.end_s + _MARGIN_S)
    first, stop = (round(edge_s / chroma.hop_s) for edge_s in edges_s)
    own = chroma._replace(features=chroma.features[first:stop])
    if not own.sounding.any():
        return None
    alignment = align_chroma(own, _at_played_tempo(written, stretch), shift_st)
    start_s = first * chroma.hop_s
    parts = (
        tuple(Note(n.start_s + start_s, n.end_s + start_s, n.pitch_midi) for n in part)
        for part in alignment.parts
    )
    return replace(alignment, parts=tuple(parts))


def _at_played_tempo(written: Sequence[Sequence[Note]], stretch: Stretch) -> list[list[Note]]:
    """The notes in seconds, in their written rhythm and at a tempo that changes only slowly."""
    knots = [0]
    for index, time_s in enumerate(stretch.times_s):
        if stretch.times_s[knots[-1]] + _STEADY_TEMPO_S < time_s < stretch.end_s - _STEADY_TEMPO_S:
            knots.append(index)
    notes = [note for part in written for note in part]
    quarters = [*(stretch.quarters[knot] for knot in knots), max(note.end_s for note in notes)]
    quarters[0] = min(note.start_s for note in notes)
    times_s = [*(stretch.times_s[knot] for knot in knots), stretch.end_s]

    def played(note: Note) -> Note:
        start_s, end_s = np.interp([note.start_s, note.end_s], quarters, times_s)
        return Note(start_s, end_s, note.pitch_midi)

    return [list(map(played, part)) for part in written]


def _retimed(stretch: Stretch, written: Sequence[Sequence[Note]], alignment: Alignment) -> Stretch:
    pairs = zip(written, alignment.parts, strict=True)
    onsets = {a.start_s: b.start_s for pair in pairs for a, b in zip(*pair, strict=True)}
    quarters = sorted(quarter for quarter in onsets if quarter < stretch.end)
    return replace(stretch, quarters=quarters, times_s=[onsets[quarter] for quarter in quarters])


def _share_of_sound(chroma: Chroma, stretches: Sequence[Stretch]) -> float:
    times_s = chroma.hop_s * np.flatnonzero(chroma.sounding)
    matched = sum(np.ptp(np.searchsorted(times_s, [s.start_s, s.end_s])) for s in stretches)
    return float(matched / len(times_s))
