"""Learn a style from analyses."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch

from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis, Vibrato
from ava_torch.synthesis.outline import outline, overlapping
from ava_torch.synthesis.playing import Glide, PlayedNote
from ava_torch.transfer.distribution import Distribution
from ava_torch.transfer.layers import take_apart
from ava_torch.transfer.slides import MAX_SLIDE_ST, MIN_SLIDE_ST, durations_s
from ava_torch.transfer.style import INTERVALS_ST, NOTE_LENGTHS_S, Habit, Style

# What is assumed of lengths and intervals that a short recording never reaches. Only the shape
# counts: the level is the recording's own.
_VIBRATO_PRIOR = (0.02, 0.2, 0.6, 0.85, 0.95)
_SLIDE_PRIOR = (0.1, 0.2, 0.3, 0.4, 0.25, 0.2, 0.2, 0.25, 0.4, 0.3, 0.2, 0.1)
_REST_PRIOR = (0.1, 0.2, 0.25, 0.25, 0.25)
_PRIOR_EVENTS = 2
_MIN_SLIDE_S = 0.1  # A pitch tracker's window makes even a clean step last nearly this long.
_LONG_S = 0.6
_MAX_REACH_ST = 5.0
_MAX_DRIFT_ST = 0.1


@dataclass
class _Tally:
    """Every occasion for a habit, whether it was taken, and how."""

    occasions: list[float] = field(default_factory=list)
    taken: list[bool] = field(default_factory=list)
    events: list[dict[str, float]] = field(default_factory=list)

    def add(self, occasion: float, event: dict[str, float] | None) -> None:
        self.occasions.append(occasion)
        self.taken.append(event is not None)
        self.events += [event] if event else []

    def habit(self, points: Sequence[float], prior: Sequence[float]) -> Habit | None:
        if not self.events:
            return None
        # Each occasion is shared between the two points around it.
        weights = np.array([np.interp(self.occasions, points, row) for row in np.eye(len(points))])
        seen, taken = weights.sum(-1), weights @ np.array(self.taken)
        expected = (np.array(prior) * (taken.sum() + 1) / (seen @ prior + 1)).clip(max=1)
        chance = (taken + _PRIOR_EVENTS * expected) / (seen + _PRIOR_EVENTS)
        table = dict(zip(points, chance.round(3).tolist(), strict=True))
        return Habit(table, Distribution.fit(self.events))


def learn_style(analyses: Sequence[Analysis], name: str = "") -> Style:
    """The habits that the analyses show together. One short recording is enough."""
    if not any(analysis.notes for analysis in analyses):
        raise AvaError("there are no notes to learn a style from. Use a recording of a melody.")
    vibrato, portamento, scoop, fall = (_Tally() for _ in range(4))
    drifts = []
    for analysis in (analysis for analysis in analyses if analysis.notes):
        notes = outline(analysis)
        open_strings = _open_strings(notes)
        for before, note, after in zip([None, *notes], notes, [*notes[1:], None], strict=False):
            length_s = note.end_s - note.start_s
            if note.shakes or not any(abs(note.pitch_midi - p) < 0.5 for p in open_strings):
                vibrato.add(length_s, _vibrato(note, analysis.vibratos))
            if not before or not note.legato:
                scoop.add(length_s, _rest_slide(note.glide))
            elif (
                MIN_SLIDE_ST <= abs(rise_st := note.pitch_midi - before.pitch_midi) <= MAX_SLIDE_ST
            ):
                facts = {"interval_st": abs(rise_st), "direction": np.sign(rise_st)}
                portamento.add(rise_st, _slide(note.glide, abs(rise_st), **facts))
            if not after or not after.legato:
                fall.add(length_s, _rest_slide(note.fall))
        layers = take_apart(analysis, notes)
        drifts.append(layers.drift_st[layers.steady])
    drift_st = torch.cat(drifts).abs().median().nan_to_num(0) / 0.674  # A normal's RMS, robustly.
    return Style(
        name=name,
        sources=tuple(analysis.source for analysis in analyses if analysis.source),
        vibrato=vibrato.habit(NOTE_LENGTHS_S, _VIBRATO_PRIOR),
        portamento=portamento.habit(INTERVALS_ST, _SLIDE_PRIOR),
        scoop=scoop.habit(NOTE_LENGTHS_S, _REST_PRIOR),
        fall=fall.habit(NOTE_LENGTHS_S, _REST_PRIOR),
        drift_st=round(min(float(drift_st), _MAX_DRIFT_ST), 3),
    )


def _open_strings(notes: Sequence[PlayedNote]) -> list[float]:
    """Pitches at which a player who shakes most long notes never does, and so cannot."""
    long = [note for note in notes if note.end_s - note.start_s >= _LONG_S]
    pitches_midi = np.array([note.pitch_midi for note in long])
    shaken = np.array([bool(note.shakes) for note in long])
    if shaken.sum() <= len(long) / 2:
        return []
    alike = (np.abs(pitches_midi - pitch_midi) < 0.5 for pitch_midi in pitches_midi)
    never = [same.sum() >= 4 and shaken[same].mean() <= 0.1 for same in alike]
    return pitches_midi[never].tolist()


def _vibrato(note: PlayedNote, vibratos: Sequence[Vibrato]) -> dict[str, float] | None:
    if not note.shakes:
        return None
    shake = max(note.shakes, key=lambda shake: shake.end_s - shake.start_s)
    measured = next(v for v in overlapping(vibratos, shake) if v.rate_hz)
    along = np.linspace(0, 1, len(shake.extent_st))
    extents = np.array(shake.extent_st) / max(np.mean(shake.extent_st), 1e-9)
    envelope = np.polyval(np.polyfit(along, extents, min(2, len(along) - 1)), along)
    # The first and last rates rest on half a window.
    rates = np.array(shake.rate_hz[1:-1]) / (measured.rate_hz or 1)
    trend = np.polyfit(along[1:-1], rates, 1) if len(rates) > 2 else np.array([0, 1])
    return {
        "note_s": note.end_s - note.start_s,
        "delay_s": note.shakes[0].start_s - note.start_s,
        "early_end_s": note.end_s - note.shakes[-1].end_s,
        "rate_hz": measured.rate_hz or 0.0,
        "extent_st": measured.extent_st or 0.0,
        "start_level": envelope[0].clip(0, 2),
        "end_level": envelope[-1].clip(0, 2),
        "rate_change": trend[0].clip(-0.5, 0.5),
        "extent_irregularity": min(np.std(extents - envelope), 0.5),
        "rate_irregularity": min(np.std(rates - np.polyval(trend, along[1:-1])), 0.2)
        if len(rates)
        else 0.0,
    }


def _slide(glide: Glide | None, size_st: float, **facts: float) -> dict[str, float] | None:
    if not glide or not glide.is_slide:
        return None
    (duration_s,) = durations_s([size_st], [glide.speed], [glide.asymmetry])
    shape = {"duration_s": min(duration_s, 5.0), "asymmetry": glide.asymmetry}
    return facts | shape if duration_s >= _MIN_SLIDE_S else None


def _rest_slide(glide: Glide | None) -> dict[str, float] | None:
    if not glide or abs(glide.reach_st) > _MAX_REACH_ST:
        return None
    return _slide(glide, abs(glide.reach_st), reach_st=glide.reach_st, halfway_s=glide.halfway_s)
