"""A person's corrections of the pitch. The notes and the events of the passage follow."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch.nn.functional import pad

from ava_torch.analysis.detection import find_regions
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.core.timeline import Timeline
from ava_torch.core.units import midi_to_hz
from ava_torch.editor.corrections import merge
from ava_torch.editor.detecting import settings_of
from ava_torch.editor.measuring import passage_around, remeasured
from ava_torch.editor.notes import with_vibratos_cut
from ava_torch.editor.sound import Sound
from ava_torch.editor.spans import apart, joined, shared_s
from ava_torch.io.limits import MAX_PITCH_HZ, MIN_PITCH_HZ
from ava_torch.pitch.tracker import Tracker

LOWEST_MIDI, HIGHEST_MIDI = 26, 109
_CONTEXT_S = 0.6
_LONGEST_CHOICE_S = 20
_MOST_CANDIDATES = 4
_WEAKEST = 0.1
_QUIET = 0.05  # Of the loudest that the line gets in the passage.


class Box(NamedTuple):
    """Where to look for a line."""

    span: Span
    low_midi: float
    high_midi: float


def box_of(span: Span, low_midi: float, high_midi: float) -> Box:
    """Within what can be tracked, and at least two semitones high."""
    low_midi = min(max(low_midi, LOWEST_MIDI), HIGHEST_MIDI - 2)
    return Box(span, low_midi, min(max(high_midi, low_midi + 2), HIGHEST_MIDI))


def shifted(analysis: Analysis, span: Span, octaves: int) -> Analysis:
    piece = _piece(analysis.pitch, span)
    f0_hz = piece.f0_hz * 2.0**octaves
    if not piece.voiced.any():
        raise AvaError("there is no pitch here to shift.")
    if f0_hz[piece.voiced].min() < MIN_PITCH_HZ or f0_hz.max() > MAX_PITCH_HZ:
        raise AvaError("that would be beyond hearing.")
    return _corrected(analysis, replace(piece, f0_hz=f0_hz))


def erased(analysis: Analysis, span: Span) -> Analysis:
    """Checked events go too, if most of their pitch does."""
    for kind in EVENT_KINDS.values():
        kept = (e for e in kind.of(analysis) if 2 * shared_s(e, span) <= e.end_s - e.start_s)
        analysis = kind.put(analysis, kept)
    piece = _piece(analysis.pitch, span)
    return _corrected(analysis, replace(piece, f0_hz=0 * piece.f0_hz))


def retracked(analysis: Analysis, sound: Sound, box: Box) -> Analysis:
    piece = _line_in(analysis.pitch, sound, box)
    if not piece.voiced.any():
        raise AvaError("no line was found in the box. Draw it around the lowest harmonic.")
    return _corrected(analysis, piece)


def candidates(curve: PitchCurve, sound: Sound, span: Span) -> list[tuple[Box, PitchCurve]]:
    """Other lines through the passage, the strongest first, each with the box that gives it."""
    if span.end_s - span.start_s > _LONGEST_CHOICE_S:
        raise AvaError(f"select {_LONGEST_CHOICE_S} s or less, or draw a box around the line.")
    boxes = [Box(span, LOWEST_MIDI, HIGHEST_MIDI)]
    boxes += [Box(span, low, low + 11) for low in range(33, HIGHEST_MIDI - 11, 6)]
    lines = [(box, _line_in(curve, sound, box)) for box in boxes]
    lines.sort(key=lambda line: -_strength(line[1]))
    chosen: list[tuple[Box, PitchCurve]] = []
    for box, line in lines:
        others = (_piece(curve, span), *(other for _, other in chosen))
        if line.voiced.float().mean() > 0.3 and all(_differ(line, other) for other in others):
            chosen.append((box, line))
    strong = (c for c in chosen if _strength(c[1]) > _WEAKEST * _strength(chosen[0][1]))
    return [*strong][:_MOST_CANDIDATES]


def with_corrections_of(corrected: Analysis, tracked: Analysis) -> Analysis:
    """The new curve, except where a person has set the old one."""
    curve = tracked.pitch
    for span in corrected.edited_pitch:
        curve = _spliced(curve, _on_grid(corrected.pitch, _piece(curve, span)))
    return corrected.with_pitch_of(replace(tracked, pitch=curve))


def _strength(line: PitchCurve) -> float:
    """Energy tells a line from the noise, and the network's belief from its own harmonics."""
    assert line.energy is not None
    assert line.confidence is not None
    return float((line.energy * line.voiced * (line.confidence + 0.05)).sum())


def _differ(line: PitchCurve, other: PitchCurve) -> bool:
    same = other.voiced & ((line.midi - other.midi).abs() < 0.7)
    return bool(same[line.voiced].float().mean() < 0.6)


def _line_in(curve: PitchCurve, sound: Sound, box: Box) -> PitchCurve:
    heard = sound.cut(Span(box.span.start_s - _CONTEXT_S, box.span.end_s + _CONTEXT_S))
    low_hz, high_hz = midi_to_hz(torch.tensor(box[1:], dtype=torch.float32)).tolist()
    tracker = Tracker(sound.sample_rate, low_hz, high_hz, "melody", insistent=True)
    found = tracker.curve(tracker.stream([pad(heard.samples, (0, 1))]))
    line = _on_grid(replace(found, start_s=heard.start_s), _piece(curve, box.span))
    assert line.energy is not None
    return replace(line, f0_hz=line.f0_hz * (line.energy > _QUIET * line.energy.max()))


def _piece(curve: PitchCurve, span: Span) -> PitchCurve:
    if not (piece := curve.during(span)).frames:
        raise AvaError("select a passage of the recording first.")
    return piece


def _on_grid(curve: PitchCurve, grid: PitchCurve) -> PitchCurve:
    nearest = (
        ((grid.times_s - curve.start_s) / curve.hop_s).round().long().clamp(0, curve.frames - 1)
    )
    energy, confidence = (x if x is None else x[nearest] for x in (curve.energy, curve.confidence))
    return PitchCurve(curve.f0_hz[nearest], grid.hop_s, grid.start_s, energy, confidence)


def _spliced(curve: PitchCurve, piece: PitchCurve) -> PitchCurve:
    """What a person chose is in no doubt."""
    start = round((piece.start_s - curve.start_s) / curve.hop_s)
    new = {"f0_hz": piece.f0_hz, "energy": piece.energy, "confidence": torch.ones(piece.frames)}
    series = {
        name: torch.cat((old[:start], values, old[start + piece.frames :]))
        for name, values in new.items()
        if values is not None and (old := getattr(curve, name)) is not None
    }
    return replace(curve, **series)  # type: ignore[arg-type]


def _corrected(analysis: Analysis, piece: PitchCurve) -> Analysis:
    span = Span(piece.start_s, piece.end_s)
    analysis = replace(
        analysis,
        pitch=_spliced(analysis.pitch, piece),
        edited=True,
        edited_pitch=joined([*analysis.edited_pitch, span]),
        edited_notes=tuple(apart(analysis.edited_notes, span)),
        warnings=tuple(
            w for w in analysis.warnings if not span.start_s <= w.start_s < w.end_s <= span.end_s
        ),
    )
    passage = analysis.pitch.during(passage_around(analysis, [span]))
    (found,) = find_regions(Timeline.join([passage]), settings_of(analysis))
    near = Span(span.start_s - 0.05, span.end_s + 0.05)
    for kind in EVENT_KINDS.values():
        new = [region for region in kind.of(found) if shared_s(region, near)]
        old = [e for e in apart(kind.of(analysis), near, *new) if not e.edited]
        analysis = merge(analysis, kind, [*old, *new])
    return remeasured(with_vibratos_cut(analysis), [near])
