"""The route of a performance: the order in which it plays the score, and roughly when."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ava_torch.core.span import Span
from ava_torch.following.line import Chord, chords_of, straight_through, with_every_note, written_of
from ava_torch.following.search import AWAY, Gates, Trail
from ava_torch.following.tuning import Tuning
from ava_torch.ops.compiled import Array
from ava_torch.score.form import JumpKind, Passage
from ava_torch.score.model import Part, Score

# Costs, in the units of `search`. Excerpts and cuts tend to start and end at a barline, and in a
# long rest the accompaniment is all there is to hear.
_BREAK_IN_BAR, _BREAK_AT_BARLINE, _BREAK_IN_REST = 4.5, 3.5, 1.0
LONG_REST = 2.0
_MOST_MISSED = 2
# Bars that match nothing still count as played if they took this share of their expected time, and
# had this share of sound.
_LEAST_TIME_SHARE, _LEAST_SOUND_SHARE = 0.6, 0.25


class _Leap(NamedTuple):
    """A leap that the score allows, between gates and between positions."""

    from_gate: int
    to_gate: int
    source: Fraction
    target: Fraction


class Chart:
    """Some parts of a score in the printed order, with the leaps that lead out of that order."""

    def __init__(self, score: Score, parts: Sequence[Part]) -> None:
        self.score = score
        start, self.end = score.spans[0].start, score.spans[-1].end
        chords = chords_of(score, map(with_every_note, parts), straight_through(score))
        self.chords = [chord for chord in chords if start <= chord.written.bar.start < self.end]
        # Grace notes that close a bar come before a sign on its barline.
        places = [(c.written.position, c.written.position < c.written.bar.end) for c in self.chords]

        def gate_at(position: Fraction) -> int:
            return bisect_left(places, (position, True))

        leaps = (_Leap(gate_at(a), gate_at(b), a, b) for a, b in sorted(score.form.leaps()))
        self.leaps = [leap for leap in leaps if leap.from_gate != leap.to_gate]
        fines = (jump.position for jump in score.form.jumps if jump.kind == JumpKind.FINE)
        # Where a part rests for a whole movement, the nearer end or start is the one that counts.
        ends = (span.end for span in reversed(score.spans))
        self.last_gates = {gate_at(position): position for position in (*fines, *ends)}
        self.first_gates = {gate_at(span.start): span.start for span in score.spans}

    def length_of(self, order: Sequence[Passage]) -> float:
        """The written length, in quarter notes, of the movements that these passages lie in."""
        played = (s for s in self.score.spans if any(s.start <= p.start < s.end for p in order))
        return float(sum(span.end - span.start for span in played) or self.end)

    def gates(self, kind: Array, miss: Array) -> Gates:
        breaks = np.zeros(len(self.chords) + 1)
        for gate, (before, after) in enumerate(pairwise(self.chords), 1):
            if after.start - before.end >= LONG_REST and not after.held:
                breaks[gate] = _BREAK_IN_REST
            elif before.written.bar is after.written.bar:
                breaks[gate] = _BREAK_IN_BAR
            else:
                breaks[gate] = _BREAK_AT_BARLINE
        leave = breaks.copy()
        leave[list(self.last_gates)] = 0
        breaks[list(self.first_gates)] = 0
        leaps = np.array([leap[:2] for leap in self.leaps], np.int64).reshape(-1, 2)
        return Gates.of(kind, miss, leave, breaks, leaps)

    def stop_after(self, gate: int) -> Fraction:
        """The end of a passage whose last chord is before this gate. A barline is preferred."""
        if gate in self.last_gates:
            return self.last_gates[gate]
        bars = self.score.bars
        sounds_to = self.chords[gate - 1].end - 1e-6
        bar = bars[bisect_right(bars, sounds_to, key=lambda bar: float(bar.start)) - 1]
        return min(bar.end, self.start_before(gate))

    def gate_before_movement(self, chord: int) -> int:
        return max(gate for gate in self.first_gates if gate <= chord)

    def gate_after_movement(self, gate: int) -> int:
        """The end of the movement whose chord is just before this gate."""
        return min(first for first in (*self.first_gates, len(self.chords)) if first >= gate)

    def start_before(self, gate: int) -> Fraction:
        return min(written_of(note).position for note in self.chords[gate].notes)


@dataclass
class Stretch:
    """A part of the recording that follows the score without a break.

    Attributes:
        quarters, times_s: Pairs that tie quarter notes of the playing to the recording's clock.
        start, end: The quarter notes of the playing between which its chords start.
        gain: The evidence for it, as a log-likelihood ratio.
    """

    start: float
    end: float
    start_s: float
    end_s: float
    gain: float = 0.0
    quarters: list[float] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)

    def holds(self, chords: Sequence[Chord]) -> slice:
        """The slice of all the chords of the playing that belongs to this stretch."""
        edges = (self.start - 1e-6, self.end - 1e-6)
        return slice(*(bisect_left(chords, edge, key=lambda chord: chord.start) for edge in edges))


class Route(NamedTuple):
    """The passages that are played, and the stretches of the recording that follow them."""

    order: tuple[Passage, ...]
    stretches: tuple[Stretch, ...]

    @property
    def gain(self) -> float:
        return sum(stretch.gain for stretch in self.stretches)


class Found(NamedTuple):
    """A route, and how far above the written pitch it is played."""

    route: Route
    tuning: Tuning


def route_of(chart: Chart, trail: Trail, starts_s: Array, ends_s: Array) -> Route:
    """Read a trail, whose observations have these times, as passages of the score."""
    rows = np.flatnonzero(trail.starts)
    if not len(rows):
        return Route((), ())
    walk = _Walk(chart, seconds_per_quarter(chart, trail, starts_s), starts_s, ends_s)
    on_score = np.flatnonzero(trail.chord != AWAY)
    last_rows = on_score[np.searchsorted(on_score, [*rows[1:], len(trail.chord)]) - 1]
    gains = np.add.reduceat(trail.gain, rows)
    for row, last_row, gain in zip(rows.tolist(), last_rows.tolist(), gains.tolist(), strict=True):
        heard = Span(float(starts_s[row]), float(ends_s[last_row]))
        walk.play(int(trail.chord[row]), heard, gain, after_break=bool(trail.returns[row]))
    return walk.finish()


def seconds_per_quarter(chart: Chart, trail: Trail, starts_s: Array) -> float:
    chords = trail.chord[trail.starts]
    quarters = np.diff([chart.chords[chord].start for chord in chords])
    # A player who is alone may not count a long rest.
    rests = [chart.chords[b].start - chart.chords[a].end for a, b in pairwise(chords)]
    in_order = (np.diff(chords) == 1) & (quarters > 0) & (np.array(rests) < LONG_REST)
    if not in_order.any():
        return 0.5
    return float(np.diff(starts_s[trail.starts])[in_order].sum() / quarters[in_order].sum())


class _Way(NamedTuple):
    """A way from one gate to another, and the chords and quarter notes that it passes over."""

    leap: _Leap | None
    chords: int
    quarters: float
    is_few: bool


class _Walk:
    """Builds a route from its chords, one after another."""

    def __init__(self, chart: Chart, quarter_s: float, starts_s: Array, ends_s: Array) -> None:
        self.chart, self.quarter_s = chart, quarter_s
        self.starts_s, self.ends_s = starts_s, ends_s
        self.order: list[Passage] = []
        self.stretches: list[Stretch] = []
        self.gate, self.time_s = 0, float(starts_s[0])
        self.opened = Fraction(0)  # Where the present passage started.
        self.shift = 0.0  # Add this to a position to get quarter notes of the playing.
        self.opening = 0  # The gate at which the present movement starts.
        self.is_opening = True  # Whether its first chord is still to be heard.

    def play(self, chord: int, heard: Span, gain: float, *, after_break: bool) -> None:
        opening = self.chart.gate_before_movement(chord)
        if not self.stretches or opening != self.opening:
            self._begin_movement(opening, heard.start_s)
        is_first = self.is_opening
        if is_first or after_break or chord != self.gate:
            after_break |= is_first
            way = self._way_to(chord, heard.start_s, after_break=after_break)
            if way is None:
                start = self.chart.first_gates.get(chord, self.chart.start_before(chord))
                self._leap(self.opened if is_first else self.chart.stop_after(self.gate), start)
            elif way.leap:
                self._leap(way.leap.source, way.leap.target)
            if after_break or way is None:
                start_q = self.chart.chords[chord].start + self.shift
                if way and way.is_few:
                    # If only a few notes were missed, they join the new stretch and are looked for
                    # again there.
                    start_q = (
                        float(self.opened) + self.shift if is_first else self.stretches[-1].end
                    )
                self.stretches.append(Stretch(start_q, start_q, heard.start_s, heard.end_s))
        stretch, quarter = self.stretches[-1], self.chart.chords[chord].start + self.shift
        stretch.quarters.append(quarter)
        stretch.times_s.append(heard.start_s)
        stretch.end, stretch.end_s, stretch.gain = quarter + 1e-3, heard.end_s, stretch.gain + gain
        self.gate, self.time_s, self.is_opening = chord + 1, heard.end_s, False

    def finish(self) -> Route:
        self._end_movement(float(self.ends_s[-1]))
        return Route(tuple(self.order), tuple(self.stretches))

    def _begin_movement(self, gate: int, time_s: float) -> None:
        if self.stretches:
            self._end_movement(time_s)
        self._leap(self.opened, self.chart.first_gates[gate])
        self.gate, self.opening, self.is_opening = gate, gate, True

    def _end_movement(self, time_s: float) -> None:
        stop = self.chart.stop_after(self.gate)
        if self.gate not in self.chart.last_gates:
            count = self.chart.gate_after_movement(self.gate)
            way = self._way_to(count, time_s, after_break=True)
            if way and not way.leap:
                stop = self.chart.last_gates[count]
                if way.is_few:
                    self.stretches[-1].end = float(stop) + self.shift
        self._leap(stop, stop)

    def _leap(self, source: Fraction, target: Fraction) -> None:
        if source > self.opened:
            self.order.append(Passage(self.opened, source))
        self.opened, self.shift = target, self.shift + float(source - target)

    def _way_to(self, gate: int, time_s: float, *, after_break: bool) -> _Way | None:
        """How the score leads to a gate in the time that has passed, or ``None`` for a cut."""
        skipped = gate - self.gate
        is_few = skipped <= _MOST_MISSED or self._is_in_outer_bar(gate)
        ways = [_Way(None, skipped, self._quarters(self.gate, gate), is_few)]
        for leap in () if self.is_opening else self.chart.leaps:
            if leap.from_gate >= self.gate and leap.to_gate <= gate:
                chords = leap.from_gate - self.gate + gate - leap.to_gate
                quarters = self._quarters(self.gate, leap.from_gate)
                quarters += self._quarters(leap.to_gate, gate)
                ways.append(_Way(leap, chords, quarters, chords <= _MOST_MISSED))
        if not (ways := [way for way in ways if way.chords >= 0]):
            return None
        shortest = min(ways, key=lambda way: way.chords)
        if not after_break:
            return shortest
        gap_s = time_s - self.time_s
        between = slice(*np.searchsorted(self.starts_s, [self.time_s - 1e-6, time_s - 1e-6]))
        sound_s = (self.ends_s[between] - self.starts_s[between]).sum()
        likeliest = min(ways, key=lambda way: abs(way.quarters * self.quarter_s - gap_s))
        due_s = likeliest.quarters * self.quarter_s
        # Before the first note and after the last, a long wait is an introduction or applause.
        is_inside = not self.is_opening and gate < self.chart.gate_after_movement(self.opening + 1)
        fits = _LEAST_TIME_SHARE * due_s < gap_s and (
            is_inside or _LEAST_TIME_SHARE * gap_s < due_s
        )
        if fits and sound_s > _LEAST_SOUND_SHARE * gap_s:
            return likeliest
        return shortest if shortest.is_few else None

    def _is_in_outer_bar(self, gate: int) -> bool:
        """Whether the performance starts in the first bar or stops in the last, and so is no
        excerpt.
        """
        chords = self.chart.chords
        if self.is_opening:
            return chords[gate].written.bar is chords[self.opening].written.bar
        is_end = gate == self.chart.gate_after_movement(self.gate)
        return is_end and chords[self.gate - 1].written.bar is chords[gate - 1].written.bar

    def _quarters(self, first: int, stop: int) -> float:
        chords = self.chart.chords
        return chords[stop - 1].end - chords[first].start if stop > first else 0.0
