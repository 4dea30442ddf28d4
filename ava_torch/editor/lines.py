"""Looking for a line in a passage of a recording: inside a box, or among all that sound."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch.nn.functional import pad

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.span import Span
from ava_torch.core.units import midi_to_hz
from ava_torch.editor.sound import Sound
from ava_torch.pitch.tracker import Tracker

SAME_PITCH_ST = 0.7
_LOWEST_MIDI, _HIGHEST_MIDI = 26, 109
_CONTEXT_S = 0.6
_LONGEST_CHOICE_S = 20
_MOST_CANDIDATES = 4
_MIN_STRENGTH_SHARE = 0.1
# A frame is silent below this share of the line's loudest moment in the passage.
_SILENCE_SHARE = 0.05


class SearchBox(NamedTuple):
    """Where to look for a line."""

    span: Span
    low_midi: float
    high_midi: float


def box_of(span: Span, low_midi: float, high_midi: float) -> SearchBox:
    """A search box, limited to the tracker's range and at least two semitones high."""
    low_midi = min(max(low_midi, _LOWEST_MIDI), _HIGHEST_MIDI - 2)
    return SearchBox(span, low_midi, min(max(high_midi, low_midi + 2), _HIGHEST_MIDI))


def candidates(curve: PitchCurve, sound: Sound, span: Span) -> list[tuple[SearchBox, PitchCurve]]:
    """Other lines through the passage, the strongest first, each with the box that gives it."""
    if span.end_s - span.start_s > _LONGEST_CHOICE_S:
        raise AvaError(f"select {_LONGEST_CHOICE_S} s or less, or draw a box around the line.")
    boxes = [SearchBox(span, _LOWEST_MIDI, _HIGHEST_MIDI)]
    boxes += [SearchBox(span, low, low + 11) for low in range(33, _HIGHEST_MIDI - 11, 6)]
    lines = [(box, line_in(curve, sound, box)) for box in boxes]
    lines.sort(key=lambda line: -_strength(line[1]))
    chosen: list[tuple[SearchBox, PitchCurve]] = []
    for box, line in lines:
        others = (piece_of(curve, span), *(other for _, other in chosen))
        if line.voiced.float().mean() > 0.3 and all(_differ(line, other) for other in others):
            chosen.append((box, line))
    strong = (c for c in chosen if _strength(c[1]) > _MIN_STRENGTH_SHARE * _strength(chosen[0][1]))
    return [*strong][:_MOST_CANDIDATES]


def _strength(line: PitchCurve) -> float:
    """A line's strength: energy separates it from noise, and confidence from its own harmonics."""
    assert line.energy is not None
    assert line.confidence is not None
    return float((line.energy * line.voiced * (line.confidence + 0.05)).sum())


def _differ(line: PitchCurve, other: PitchCurve) -> bool:
    same = other.voiced & ((line.midi - other.midi).abs() < SAME_PITCH_ST)
    return bool(same[line.voiced].float().mean() < 0.6)


def line_in(curve: PitchCurve, sound: Sound, box: SearchBox) -> PitchCurve:
    heard = sound.cut(Span(box.span.start_s - _CONTEXT_S, box.span.end_s + _CONTEXT_S))
    low_hz, high_hz = midi_to_hz(torch.tensor(box[1:], dtype=torch.float32)).tolist()
    tracker = Tracker(sound.sample_rate, low_hz, high_hz, "melody", insistent=True)
    found = tracker.curve(tracker.stream([pad(heard.samples, (0, 1))]))
    line = on_grid(replace(found, start_s=heard.start_s), piece_of(curve, box.span))
    assert line.energy is not None
    return replace(line, f0_hz=line.f0_hz * (line.energy > _SILENCE_SHARE * line.energy.max()))


def piece_of(curve: PitchCurve, span: Span) -> PitchCurve:
    if not (piece := curve.during(span)).frames:
        raise AvaError("select a passage of the recording first.")
    return piece


def on_grid(curve: PitchCurve, grid: PitchCurve) -> PitchCurve:
    nearest = (
        ((grid.times_s - curve.start_s) / curve.hop_s).round().long().clamp(0, curve.frames - 1)
    )
    energy, confidence = (x if x is None else x[nearest] for x in (curve.energy, curve.confidence))
    return PitchCurve(curve.f0_hz[nearest], grid.hop_s, grid.start_s, energy, confidence)
