"""Measure how each note of a real performance was played, to make a `Lesson` of it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis, Vibrato
from ava_torch.core.span import overlapping
from ava_torch.performer import motion
from ava_torch.performer.context import SHORTEST_S, Context, context_of
from ava_torch.performer.decisions import (
    CONTOUR,
    DECISIONS,
    LEAN_IN,
    LEAN_OUT,
    LEVEL_BANDS,
    MAX_LEAN_ST,
    MAX_REACH_ST,
    NAMES,
    PITCH_BANDS,
    ROUGHNESS,
    SKEW,
)
from ava_torch.performer.lesson import Lesson
from ava_torch.performer.motion import Floats
from ava_torch.portamento.measure import with_current_slides
from ava_torch.score.model import Score
from ava_torch.synthesis.controls import PlayedNote, Transition, build_expression, span_of
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.synthesis.dynamics import draw_loudness
from ava_torch.synthesis.expression import render_melody, render_vibratos
from ava_torch.synthesis.slides import duration_of, fit_transitions

CURVE_FRAMES = 256
"""The curves of notes with more frames than this are not kept."""

_MIN_SLIDE_S = 0.05  # A quicker one cannot be told from a clean step.
_MIN_PARTIAL_S = 0.03
_LONG_S = 0.6
# Further than these from the curve model, the pitch is an ornament or a slip of the tracker.
_MAX_HELD_ST, _LEAN_S = 1.0, 0.06
_MAX_SLIPPED_SHARE = 0.1
_ECHO_DB = -10.0  # A note so far under its neighbours is the room, or a bow that has stopped.
_MAX_FLUTTER_DB = 6.0

Facts = dict[str, float]


def read_lesson(analysis: Analysis, score: Score | None = None) -> Lesson:
    """Measure how each note of a performance was played.

    Args:
        analysis: Of the performance. It teaches loudness only if it was made from audio, and the
            place in the bar only if it has been followed onto a score.
        score: That score, to add its slurs and accents.

    Returns:
        The lesson, with a row for each note.

    Examples:
        >>> lesson = read_lesson(analyze("erhu.wav"))
        >>> 5 < float(lesson.decided["rate_hz"].max()) < 12
        True
    """
    if not analysis.notes:
        raise AvaError("there are no notes to learn from. Use a recording of a melody.")
    parts = Decomposition(with_current_slides(analysis))
    notes = _with_notation(_without_doubtful_slides(parts.with_loudness), analysis, score)
    context = context_of(notes)
    model = _CurveReader(parts, notes)
    rows, curves_st, frames = [], torch.zeros(len(notes), CURVE_FRAMES), [0] * len(notes)
    for index, note in enumerate(notes):
        facts = _slide_facts(note, context, index) | _vibrato_facts(
            note, analysis.vibratos, context, index
        )
        if note.end_s - note.start_s >= SHORTEST_S:
            moves, curve_st = model.fine_motion(index, facts)
            facts |= moves | model.loudness(index)
            if moves and len(curve_st) <= CURVE_FRAMES:
                frames[index] = len(curve_st)
                curves_st[index, : len(curve_st)] = torch.from_numpy(curve_st)
        rows.append([facts.get(name, math.nan) for name in NAMES])
    values = torch.tensor(rows, dtype=torch.float64)
    for column, decision in enumerate(DECISIONS):
        if decision.kind == "preview":
            own = values[1:, NAMES.index(decision.name.removeprefix("next_"))]
            values[:, column] = pad(own, (0, 1), value=math.nan)
        values[:, column].clamp_(decision.low, decision.high)
    known = values.isfinite()
    taught = known & torch.tensor([decision.kind != "preview" for decision in DECISIONS])
    taught[:, NAMES.index("vibrato")] &= ~_is_open_string(notes)
    return Lesson(
        tuple(notes), context, values.nan_to_num(0), known, taught, curves_st, torch.tensor(frames)
    )


def _without_doubtful_slides(notes: Sequence[PlayedNote]) -> list[PlayedNote]:
    """Drop the slides that are too quick to tell from a step, or that reach too far from a rest."""

    def sure(way: Transition | None, rise_st: float) -> Transition | None:
        if not way or not way.is_slide or abs(way.reach_st) > MAX_REACH_ST:
            return None
        shortest_s = _MIN_PARTIAL_S if way.is_partial else _MIN_SLIDE_S
        return way if duration_of(way, way.reach_st or rise_st) >= shortest_s else None

    return [
        replace(
            note,
            transition=sure(note.transition, note.pitch_midi - before.pitch_midi),
            fall=sure(note.fall, 0),
        )
        for before, note in zip([notes[0], *notes], notes, strict=False)
    ]


def _with_notation(
    notes: list[PlayedNote], analysis: Analysis, score: Score | None
) -> list[PlayedNote]:
    written = {note.id: note for note in score.notes} if score else {}
    starts_s = np.array([note.start_s for note in notes])
    for heard in analysis.match.notes if analysis.match else ():
        if heard.start_s is not None:
            index = int(np.abs(starts_s - heard.start_s).argmin())
            notes[index] = replace(notes[index], beat=heard.beat)
            if own := written.get(heard.id):
                notes[index] = replace(notes[index], slurred=own.slurred, markings=own.markings)
    return notes


def _is_open_string(notes: Sequence[PlayedNote]) -> Tensor:
    """Mark the notes that seem to be on open strings, where vibrato is impossible.

    They lie at a pitch that has almost no vibrato, although most of the player's long notes do.
    """
    pitch_midi = np.array([note.pitch_midi for note in notes])
    vibrated = np.array([bool(note.vibratos) for note in notes])
    is_long = np.array([note.end_s - note.start_s >= _LONG_S for note in notes])
    is_open = np.zeros(len(notes), bool)
    if vibrated[is_long].sum() > is_long.sum() / 2:
        for long_midi in pitch_midi[is_long]:
            alike = np.abs(pitch_midi - long_midi) < 0.5
            if (alike & is_long).sum() >= 4 and vibrated[alike & is_long].mean() <= 0.1:
                is_open |= alike
    return torch.from_numpy(is_open & ~vibrated)


def _slide_facts(note: PlayedNote, context: Context, index: int) -> Facts:
    facts, way, rise_st = {}, note.transition, float(context.rise_st[index])
    if context.can_slide[index]:
        facts["slide"] = float(bool(way))
        if way and way.is_partial:
            facts |= {
                "partial": 1.0,
                "type_bl": float(way.slide_type == "BL"),
                "partial_slid_share": way.leaving_share + way.arriving_share,
                "partial_duration_s": duration_of(way, rise_st),
            }
            if way.slide_type != "BL":
                facts["type_l"] = float(way.slide_type == "L")
        elif way:
            facts |= {"partial": 0.0} | _slide_shape_facts("slide", way, rise_st)
    for name, slide in (("scoop", way), ("fall", note.fall)):
        if getattr(context, f"can_{name}")[index]:
            facts[name] = float(bool(slide))
            if slide:
                facts |= {f"{name}_reach_st": slide.reach_st} | _slide_shape_facts(
                    name, slide, slide.reach_st
                )
    return facts


def _slide_shape_facts(name: str, slide: Transition, rise_st: float) -> Facts:
    return {
        f"{name}_duration_s": duration_of(slide, rise_st),
        f"{name}_asymmetry": slide.asymmetry,
        f"{name}_halfway_s": slide.halfway_s,
    }


def _vibrato_facts(
    note: PlayedNote, vibratos: Sequence[Vibrato], context: Context, index: int
) -> Facts:
    if not note.vibratos:
        return {"vibrato": 0.0}
    longest = max(note.vibratos, key=lambda vibrato: float(vibrato.end_s - vibrato.start_s))
    measured = next(v for v in overlapping(vibratos, span_of(longest)) if v.rate_hz)
    along = np.linspace(0, 1, len(longest.extent_st))
    extents = (longest.extent_st / longest.extent_st.mean().clamp(min=1e-9)).numpy()
    envelope = np.polyval(np.polyfit(along, extents, min(2, len(along) - 1)), along)
    # The first and last rates are left out, as they were measured on half a window.
    rates = longest.rate_hz[1:-1].numpy() / (measured.rate_hz or 1)
    trend = np.polyfit(along[1:-1], rates, 1) if len(rates) > 2 else np.array([0, 1])
    unevenness = np.std(rates - np.polyval(trend, along[1:-1])) if len(rates) else 0.0
    phase = float(note.vibratos[0].phase) - (math.pi if context.rise_st[index] < 0 else 0)
    return {
        "vibrato": 1.0,
        "delay_s": float(note.vibratos[0].start_s) - note.start_s,
        "early_end_s": note.end_s - float(note.vibratos[-1].end_s),
        "rate_hz": measured.rate_hz or 0.0,
        "extent_st": measured.extent_st or 0.0,
        "start_level": envelope[0],
        "end_level": envelope[-1],
        "rate_change": trend[0],
        "extent_irregularity": float(np.std(extents - envelope)),
        "rate_irregularity": float(unevenness),
        "phase": (phase + math.pi / 2) % math.tau - math.pi / 2,
    }


class _CurveReader:
    """Compares each note's real pitch and level with those that the curve model draws for it."""

    def __init__(self, parts: Decomposition, notes: Sequence[PlayedNote]) -> None:
        self.notes, self.trills, curve = notes, parts.analysis.trills, parts.curve
        self.times_s = curve.times_s.numpy()
        self.pitch_midi, self.voiced = curve.midi.detach().numpy(), curve.voiced.numpy()
        self.energy = None if curve.energy is None else curve.energy.detach().numpy()
        self.since_s = [motion.motion_times_s(note.end_s - note.start_s) for note in notes]
        # The times lie just inside each note, so that its edges are not drawn as its neighbours.
        inside_s = [
            note.start_s - curve.start_s + since_s.clip(1e-3, max(since_s[-1] - 1e-3, 1e-3))
            for note, since_s in zip(notes, self.since_s, strict=True)
        ]
        times_s, counts = torch.from_numpy(np.concatenate(inside_s)), [*map(len, inside_s)]
        model = build_expression(fit_transitions(notes, 0.5), curve.start_s).to(torch.float64)
        self.melody_midi = render_melody(model.melody, times_s).pitch_midi.split(counts)
        self.vibrato_st = render_vibratos(model.vibratos, times_s).split(counts)

    def fine_motion(self, index: int, facts: Facts) -> tuple[Facts, Floats]:
        """Measure the note's fine motion, and give its real curve without the tracker's slips.

        There are no measurements if the slips are too many, or if the note has a trill.
        """
        note, since_s, vibrato_st = self.notes[index], self.since_s[index], self.vibrato_st[index]
        model_midi = (self.melody_midi[index] + vibrato_st).numpy()
        own = self._frames(note)
        own = own[self.voiced[own]]
        if len(own) < 2 or overlapping(self.trills, note):
            return {}, model_midi
        # The last frame lies a hop before the note's end, and the pitch carries on as it was going.
        frames_s, real_midi = (
            np.append(x[own], 2 * x[own[-1]] - x[own[-2]]) for x in (self.times_s, self.pitch_midi)
        )
        away_st = np.interp(note.start_s + since_s, frames_s, real_midi) - model_midi
        from_edge_s = np.minimum(since_s, since_s[::-1])
        limit_st = np.interp(from_edge_s, (0, _LEAN_S), (MAX_LEAN_ST, _MAX_HELD_ST))
        slipped = np.abs(away_st) > limit_st
        if np.mean(np.abs(away_st) > MAX_LEAN_ST) > _MAX_SLIPPED_SHARE:
            return {}, model_midi
        away_st = away_st.clip(-limit_st, limit_st)
        lean = motion.lean_shapes(since_s)
        names, columns = [*LEAN_IN, *LEAN_OUT, *CONTOUR], [lean, lean[::-1]]
        columns.append(motion.contour_shapes(since_s))
        if facts["vibrato"]:
            size = torch.tensor([facts["extent_st"], facts["rate_hz"]])
            columns.append(motion.skew_shapes(vibrato_st, *size).numpy())
            names += SKEW
        shapes = np.hstack(columns)
        weights = motion.fitted_weights(shapes, away_st, np.where(slipped, 0.3, 1))
        left_st = np.where(slipped, 0, away_st - shapes @ weights)
        moves = dict(zip(names, weights.tolist(), strict=True))
        moves |= zip(PITCH_BANDS, motion.band_strengths(left_st, since_s), strict=True)
        moves |= zip(ROUGHNESS, motion.roughness(left_st, since_s), strict=True)
        return moves, model_midi + away_st - note.pitch_midi

    def loudness(self, index: int) -> Facts:
        note, since_s = self.notes[index], self.since_s[index]
        if not (loudness := note.loudness) or self.energy is None or loudness.level_db < _ECHO_DB:
            return {}
        facts = {"level_db": loudness.level_db, "peak_time": loudness.peak_time}
        for side, edge in (("start", loudness.start), ("end", loudness.end)):
            facts |= {f"{side}_{name}": value for name, value in edge._asdict().items()}
        if note.vibratos:
            facts["amplitude_db"] = loudness.vibrato_db
        own, times_s = self._frames(note), note.start_s + since_s
        real_db = np.interp(times_s, self.times_s[own], 20 * np.log10(self.energy[own] + 1e-9))
        away_db = real_db - draw_loudness([replace(note, vibratos=())], times_s)
        away_db = (away_db - np.median(away_db)).clip(-_MAX_FLUTTER_DB, _MAX_FLUTTER_DB)
        if note.vibratos:
            # The ripple is drawn in step with the vibrato, and must not be counted again.
            ripple = self.vibrato_st[index].numpy()
            shapes = np.stack((ripple, np.gradient(ripple) * 5), -1)
            away_db -= shapes @ motion.fitted_weights(shapes, away_db, np.ones(len(ripple)))
        strengths = motion.band_strengths(away_db, since_s)
        return facts | dict(zip(LEVEL_BANDS, strengths, strict=True))

    def _frames(self, note: PlayedNote) -> np.ndarray:
        return np.arange(*np.searchsorted(self.times_s, (note.start_s - 1e-4, note.end_s - 1e-4)))
