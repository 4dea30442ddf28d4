"""The controls of synthesis, note by note: what analysis reads out and a style fills in.

`build_expression` packs them into the tensors that `render` takes. `synthesis.dynamics` draws
their loudness.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Note, SlideType, Trill, slide_type_of
from ava_torch.core.span import Span
from ava_torch.portamento.jumps import TIMED_SHARE
from ava_torch.portamento.sliding import EDGE_SHARE
from ava_torch.score.written import Marking
from ava_torch.synthesis.expression import DRIFT_KNOT_S, Expression, Melody, Vibratos
from ava_torch.synthesis.trills import draw_trill

MOTION_HOP_S = 0.005
"""About how far apart the samples of a `FineMotion` are."""


@dataclass(frozen=True, kw_only=True)
class Transition:
    """A logistic transition at the edge of a note.

    Attributes:
        speed, asymmetry: The size of the slope ``G``, and ``B``.
        halfway_s: When half the interval is covered, counted from that edge.
        reach_st: Beside a rest, the pitch of the far end, counted from the note's.
        is_slide: Whether it is a portamento, or only the time a finger takes to fall.
        leaving_share, arriving_share: For a partial slide between two notes, the shares of the
            interval that are slid before and after the edge, where the rest is jumped. The logistic
            then gives the shape of those parts, as in `ava_torch.ops.Jump`.
    """

    speed: float
    asymmetry: float = 1.0
    halfway_s: float = 0.0
    reach_st: float = 0.0
    is_slide: bool = True
    leaving_share: float = 0.0
    arriving_share: float = 0.0

    @property
    def slide_type(self) -> SlideType:
        return slide_type_of(self.leaving_share > 0, self.arriving_share > 0)

    @property
    def is_partial(self) -> bool:
        return self.slide_type != "continuous"

    def progress_at_edge(self, rising: bool) -> float:
        """How far the logistic has come at the note's edge, strictly between 0 and 1."""
        slope = self.speed if rising else -self.speed
        z = -slope * self.halfway_s - math.log(math.expm1(math.log(2) * self.asymmetry))
        rise = math.exp(-float(np.logaddexp(0, -z)) / self.asymmetry)
        return min(max(rise if rising else 1 - rise, 1e-3), 1 - 1e-3)

    def edges_s(self, rising: bool, margin: float) -> tuple[float, float]:
        """The times, from the note's edge, at which the slide is ``margin`` from its two ends."""
        time_s = partial(self._time_s, rising)
        if not self.is_partial:
            return time_s(margin), time_s(1 - margin)
        done = self.progress_at_edge(rising)
        return (
            time_s(margin * done) if self.leaving_share else 0.0,
            time_s(1 - margin * (1 - done)) if self.arriving_share else 0.0,
        )

    def _time_s(self, rising: bool, progress: float) -> float:
        """When the logistic has come so far, counted from the note's edge."""

        def z(height: float) -> float:
            return -math.log(math.expm1(-self.asymmetry * math.log(height)))

        from_halfway = z(progress) - z(0.5) if rising else z(0.5) - z(1 - progress)
        return self.halfway_s + from_halfway / self.speed

    def sliding_s(self, rising: bool) -> float:
        """The ``sliding_s`` that an analysis would give it."""
        progress = [EDGE_SHARE, 1 - EDGE_SHARE]
        if self.is_partial:
            left = self.leaving_share / (self.leaving_share + self.arriving_share)
            done = self.progress_at_edge(rising)
            progress = np.interp(progress, (0, left, 1), (0, done, 1)).tolist()
        start_s, end_s = (self._time_s(rising, share) for share in progress)
        return max(end_s - start_s, 1e-3) / (1 - 2 * EDGE_SHARE)

    def partial_duration_s(self, rising: bool) -> float:
        """The ``duration_s`` that an analysis would give a partial slide."""
        start_s, end_s = self.edges_s(rising, EDGE_SHARE)
        return max(end_s - start_s, 1e-3) / TIMED_SHARE

    def lasting(self, duration_s: float, rising: bool) -> "Transition":
        """A partial slide, stretched to this `partial_duration_s`."""
        return self.stretched(duration_s / self.partial_duration_s(rising))

    def apart(self, rise_st: float) -> tuple["Transition | None", "Transition | None"]:
        """Split a partial slide into a fall from the first note and a scoop into the second."""
        done = self.progress_at_edge(rise_st > 0)
        whole = replace(self, leaving_share=0.0, arriving_share=0.0)
        fall = replace(whole, reach_st=rise_st * self.leaving_share / done)
        scoop = replace(whole, reach_st=-rise_st * self.arriving_share / (1 - done))
        return fall if self.leaving_share else None, scoop if self.arriving_share else None

    def stretched(self, factor: float) -> "Transition":
        """The same transition, taking ``factor`` times as long."""
        return replace(self, speed=self.speed / factor, halfway_s=self.halfway_s * factor)


QUICK = Transition(speed=200.0, is_slide=False)
"""A change of note without a slide, over about 25 ms."""


class Return(NamedTuple):
    """A slide away from a note and back to it, such as the erhu's *huihuayin*.

    Attributes:
        reach_st: The pitch at which it turns, counted from the note's.
        at_s: When the slide away is half done, counted from the start of the note.
        gap_s: From then until the slide back is half done.
        away_s, back_s: The ``sliding_s`` of each.
    """

    reach_st: float
    at_s: float
    gap_s: float
    away_s: float
    back_s: float

    @property
    def edges_s(self) -> tuple[float, float]:
        """When it starts and ends, counted from the start of the note."""
        return self.at_s - self.away_s / 2, self.at_s + self.gap_s + self.back_s / 2

    def stretched(self, factor: float) -> "Return":
        return Return(self.reach_st, *(factor * time_s for time_s in self[1:]))

    def transitions(self) -> tuple[Transition, Transition]:
        """The two slides. They overlap, so the first aims further than the pitch gets."""
        unit_s = Transition(speed=1).sliding_s(rising=True)
        speeds = unit_s / self.away_s, unit_s / self.back_s
        reached = math.tanh(self.gap_s / (2 / speeds[0] + 2 / speeds[1]))
        reach_st = self.reach_st / max(reached, 0.5)
        return Transition(speed=speeds[0], reach_st=reach_st), Transition(speed=speeds[1])


def one_vibrato(span: Span, extent_st: ArrayLike, rate_hz: ArrayLike, phase: float = 0) -> Vibratos:
    """`Vibratos` without the axis that counts them, in float64, on the notes' clock."""
    fields = (span.start_s, span.end_s, phase, extent_st, rate_hz)
    return Vibratos(*(torch.as_tensor(field, dtype=torch.float64) for field in fields))


def span_of(vibrato: Vibratos) -> Span:
    return Span(float(vibrato.start_s), float(vibrato.end_s))


class Edge(NamedTuple):
    """How a note's loudness falls away from its peak, towards its start or its end.

    Attributes:
        slope_db: How much it falls over that whole side: the swell, or the fade.
        dip_db, dip_s: How much more at the very edge, and the time constant of that.
    """

    slope_db: float = 0.0
    dip_db: float = 0.0
    dip_s: float = 0.03


class Loudness(NamedTuple):
    """The dynamics of one note.

    Attributes:
        level_db: Its peak, against those of the notes around it.
        peak_time: Where that lies, from 0 at its start to 1 at its end.
        vibrato_db: How far the level moves with its vibrato, at that vibrato's mean extent.
    """

    level_db: float
    peak_time: float
    vibrato_db: float
    start: Edge
    end: Edge

    def scaled(self, amount: float) -> "Loudness":
        start, end = (
            Edge(amount * e.slope_db, amount * e.dip_db, e.dip_s) for e in (self.start, self.end)
        )
        return Loudness(
            amount * self.level_db, self.peak_time, amount * self.vibrato_db, start, end
        )


class FineMotion(NamedTuple):
    """What a hand adds to a note. Each is sampled evenly from the note's start to its end.

    Attributes:
        lean_st: Near its edges, where the pitch comes from one neighbour or goes to the other.
        drift_st, tremor_st: Its irregular motion, under and over 2 Hz.
        skew_st: How its vibrato differs from a sinusoid.
        flutter_db: The irregular motion of its level.
    """

    lean_st: NDArray[np.float64]
    drift_st: NDArray[np.float64]
    tremor_st: NDArray[np.float64]
    skew_st: NDArray[np.float64]
    flutter_db: NDArray[np.float64]

    @property
    def pitch_st(self) -> NDArray[np.float64]:
        return self.lean_st + self.drift_st + self.tremor_st + self.skew_st


@dataclass(frozen=True, kw_only=True)
class PlayedNote(Note):
    """A note and its expression.

    Attributes:
        legato: Whether it follows the note before without a rest, so that a slide could join them.
        transition: The way into it: from that note if it is legato, else out of the rest.
        fall: The way out of it into a rest.
        returns: Its slides away and back, in order.
        vibratos: Each from `one_vibrato`.
        slurred: Whether a score joins it to that note by a slur.
        beat: Its place in its bar, from 1, if a score gives one.
        trills: Those that it copies from another performance, of which only the times, the rate
            and the interval count.
    """

    legato: bool = False
    transition: Transition | None = None
    fall: Transition | None = None
    vibratos: tuple[Vibratos, ...] = ()
    slurred: bool = False
    beat: float | None = None
    markings: frozenset[Marking] = frozenset()
    loudness: Loudness | None = None
    motion: FineMotion | None = None
    returns: tuple[Return, ...] = ()
    trills: tuple[Trill, ...] = ()

    @property
    def is_accented(self) -> bool:
        return Marking.ACCENT in self.markings or Marking.MARCATO in self.markings


def without_lean(note: PlayedNote) -> PlayedNote:
    """For a note whose slides are replaced by others than its leans were meant for."""
    if not note.motion:
        return note
    return replace(note, motion=note.motion._replace(lean_st=np.zeros_like(note.motion.lean_st)))


def draw_motion(notes: Sequence[PlayedNote], times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The notes' fine motion and trills in semitones, at times in order.

    Each note holds until the next starts.
    """
    motion_st = np.zeros(len(times_s))
    firsts = np.searchsorted(times_s, [note.start_s for note in notes]).tolist()
    for note, first, stop in zip(notes, firsts, [*firsts[1:], len(times_s)], strict=True):
        if note.motion:
            motion_st[first:stop] = sampled(note, note.motion.pitch_st, times_s[first:stop])
        for trill in note.trills:
            motion_st[first:stop] += draw_trill(trill, times_s[first:stop])
    return motion_st


def sampled(
    note: Span, values: NDArray[np.float64], times_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """One part of a note's `FineMotion`, at other times."""
    return np.interp(times_s, np.linspace(note.start_s, note.end_s, len(values)), values)


def build_expression(notes: Sequence[PlayedNote], origin_s: float = 0.0) -> Expression:
    """The curve model of one or more notes in order, without drift, with time 0 at ``origin_s``."""
    rows: list[tuple[float, ...]] = []

    def add(start_s: float, end_s: float, pitch_midi: float, transition: Transition | None) -> None:
        shape = transition or QUICK
        fields = (transition is not None, shape.halfway_s, shape.speed, shape.asymmetry)
        rows.append((start_s - origin_s, end_s - origin_s, pitch_midi, *fields))

    for before, note in zip([notes[0], *notes], notes, strict=False):
        start_s, way_in, scoops = note.start_s, note.transition, not note.legato
        if way_in and way_in.is_partial:
            fall, way_in = way_in.apart(note.pitch_midi - before.pitch_midi)
            scoops = True
            if fall:
                add(start_s, start_s, before.pitch_midi + fall.reach_st, fall)
        if way_in and scoops:
            add(start_s, start_s, note.pitch_midi + way_in.reach_st, None)
        for own in note.returns:
            (away, back), away_s = own.transitions(), note.start_s + own.at_s
            add(start_s, away_s, note.pitch_midi, way_in)
            add(away_s, away_s + own.gap_s, note.pitch_midi + away.reach_st, away)
            start_s, way_in = away_s + own.gap_s, back
        add(start_s, note.end_s, note.pitch_midi, way_in)
        if note.fall:
            add(note.end_s, note.end_s, note.pitch_midi + note.fall.reach_st, note.fall)
    melody = Melody(*torch.tensor(rows).T.contiguous())
    vibratos = [vibrato for note in notes for vibrato in note.vibratos]
    vibratos = vibratos or [one_vibrato(Span(origin_s, origin_s), [0], [6])]
    drift_knots = math.ceil((notes[-1].end_s - origin_s) / DRIFT_KNOT_S) + 2
    return Expression(
        melody._replace(joined=melody.joined.bool()),
        _stacked(vibratos, origin_s),
        torch.zeros(drift_knots),
    )


def frame_times_s(curve: PitchCurve) -> Tensor:
    """The times at which to render a curve's frames, counted from its first."""
    frames = torch.arange(curve.frames, device=curve.f0_hz.device, dtype=curve.f0_hz.dtype)
    # Notes start on frames, and rounding must not hand a first frame to the note before.
    return curve.hop_s * (frames + 0.05)


def _stacked(vibratos: Sequence[Vibratos], origin_s: float) -> Vibratos:
    start_s, end_s, phase, extents_st, rates_hz = zip(*vibratos, strict=True)
    knots = torch.arange(max(map(len, extents_st + rates_hz)))
    edges_s = (torch.stack(edge_s) - origin_s for edge_s in (start_s, end_s))
    held = (
        torch.stack([row[knots.clamp(max=len(row) - 1)] for row in rows])
        for rows in (extents_st, rates_hz)
    )
    return Vibratos(*(field.float() for field in (*edges_s, torch.stack(phase), *held)))
