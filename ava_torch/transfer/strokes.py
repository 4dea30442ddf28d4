"""Strokes as sound and as one curve, and a curve as strokes."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Span
from ava_torch.core.segments import run_sums
from ava_torch.core.units import HOP_S
from ava_torch.io.midi import MidiNote
from ava_torch.io.midi_bends import Stroke
from ava_torch.synthesis.harmonic import harmonic_tone
from ava_torch.synthesis.outline import outline_glides
from ava_torch.transfer.score import MAX_REACH_ST, step_middles_s

_ATTACK_S, _RELEASE_S = 0.04, 0.05
_SWELL = 0.2  # A bow starts and ends a long note more softly than it plays the middle.
_LOUDEST_RMS, _PEAK = 0.25, 0.95


def strokes_to_audio(strokes: Sequence[Stroke], sample_rate: int, duration_s: float = 0) -> Tensor:
    """Play strokes on the built-in synthesiser: ``(samples,)``, of ``duration_s`` at least."""
    end_s = max(duration_s, *(stroke.end_s + _RELEASE_S for stroke in strokes))
    audio = torch.zeros(math.ceil(end_s * sample_rate))
    for stroke in strokes:
        first = round(stroke.start_s * sample_rate)
        times_s = np.arange(first / sample_rate, stroke.end_s + _RELEASE_S, HOP_S)
        controls = (stroke.pitch_at(times_s), _level(stroke, times_s))
        pitch_midi, level = (torch.from_numpy(control).float() for control in controls)
        tone = harmonic_tone(pitch_midi, level, HOP_S, sample_rate)[: len(audio) - first]
        audio[first : first + len(tone)] += tone
    return audio / (audio.abs().max() / _PEAK).clamp(min=1)


def _level(stroke: Stroke, times_s: np.ndarray) -> np.ndarray:
    """The bow: each note's velocity in turn, under one attack, one swell and one release."""
    middles_s = [(note.start_s + note.end_s) / 2 for note in stroke.notes]
    velocity = np.interp(times_s, middles_s, [note.velocity for note in stroke.notes]) / 127
    length_s = stroke.end_s - stroke.start_s
    along = (times_s - times_s[0]) / (times_s[-1] - times_s[0])
    swell = 1 - _SWELL * min(length_s, 2) * (1 - np.sin(np.pi * along**0.8))
    edges = ((times_s - times_s[0]) / _ATTACK_S, (times_s[-1] - times_s) / (_RELEASE_S * 1.2))
    attack, release = (np.sin(np.pi / 2 * edge.clip(0, 1)) ** 2 for edge in edges)
    return _LOUDEST_RMS * velocity**1.5 * swell * attack * release


def strokes_to_curve(strokes: Sequence[Stroke], duration_s: float = 0) -> PitchCurve:
    """The highest pitch that sounds at each time, from time 0."""
    frames = math.ceil(max(duration_s, *(stroke.end_s for stroke in strokes)) / HOP_S) + 1
    pitch_midi = np.full(frames, -np.inf)
    for stroke in strokes:
        index = np.arange(math.ceil(stroke.start_s / HOP_S), math.ceil(stroke.end_s / HOP_S))
        pitch_midi[index] = np.maximum(pitch_midi[index], stroke.pitch_at(index * HOP_S))
    highest = torch.from_numpy(pitch_midi).float()
    return PitchCurve.from_midi(highest, highest.isfinite(), HOP_S)


def curve_to_strokes(curve: PitchCurve, analysis: Analysis) -> list[Stroke]:
    """A curve on an analysis's grid, attacked again at each note that no portamento leads to."""
    curve = curve.to("cpu")
    played = [
        note for note in outline_glides(analysis.notes, analysis.portamenti) if note.end_s > 0
    ]
    chains: list[list[MidiNote]] = []
    for note, velocity in zip(played, _velocities(curve, played), strict=True):
        key = min(max(round(note.pitch_midi), 0), 127)
        written = MidiNote(
            max(note.start_s, 0), note.end_s, note.pitch_midi, key=key, velocity=velocity
        )
        slid = note.legato and note.glide and note.glide.is_slide
        if chains and slid and abs(note.pitch_midi - chains[-1][0].key) <= MAX_REACH_ST:
            chains[-1].append(written)
        else:
            chains.append([written])
    frames_s, pitch_midi = curve.times_s.numpy(), curve.midi.detach().numpy()
    strokes = []
    for chain in chains:
        times_s = chain[0].start_s + step_middles_s(chain[-1].end_s - chain[0].start_s)
        # The frames of this stroke alone: the next may start far away.
        own = slice(
            *np.searchsorted(
                frames_s, np.array([chain[0].start_s, chain[-1].end_s]) - curve.hop_s / 4
            )
        )
        strokes.append(Stroke(tuple(chain), np.interp(times_s, frames_s[own], pitch_midi[own])))
    return strokes


def _velocities(curve: PitchCurve, notes: Sequence[Span]) -> list[int]:
    """By General MIDI's square law, with the loudest note at 110."""
    if curve.energy is None:
        return [80] * len(notes)
    runs = curve.frames_of(notes)
    level = run_sums(curve.energy, runs) / (runs.stop - runs.start).clamp(min=1)
    return (110 * (level / level.max().clamp(min=1e-9)).sqrt()).round().clamp(min=1).int().tolist()
