"""The pitch that a recording would have had in another style."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis, Span
from ava_torch.synthesis.expression import smoothstep
from ava_torch.synthesis.outline import outline
from ava_torch.synthesis.playing import QUICK, PlayedNote
from ava_torch.synthesis.smoothing import smooth
from ava_torch.transfer.align import NOT_THE_SAME_MELODY
from ava_torch.transfer.layers import Layers, draw, take_apart
from ava_torch.transfer.perform import Amounts, check_options, generators, perform, scaled
from ava_torch.transfer.style import Style

_STRAY_ST = 1.5
_BLEND_S = 0.008


def restyle(
    analysis: Analysis,
    style: Style | None,
    *,
    amount: float = 1.0,
    seed: int = 0,
    vibrato: bool = True,
    portamento: bool = True,
    note_for_note: Analysis | None = None,
) -> PitchCurve:
    """The curve to aim for, on the analysis's own grid. `ava_torch.synthesis.repitch` plays it.

    The notes keep their times, their tuning and their slow drift.

    Args:
        style: Replaces the recording's vibrato and transitions. ``None`` scales its own.
        amount: 0 gives plain notes, 1 the style as it is, and more exaggerates it.
        vibrato, portamento: If false, that side of the recording stays as it was played.
        note_for_note: Another performance of the same melody, to copy wherever the notes match.
    """
    check_options(amount, seed)
    if not analysis.notes:
        raise AvaError("the analysis has no notes to restyle. Use a recording of a melody.")
    if not (vibrato or portamento) or (style is None and amount == 1):
        return analysis.pitch
    curve = analysis.pitch.to("cpu")
    own = outline(analysis)
    layers = take_apart(analysis, own)
    amounts = Amounts(amount * vibrato, amount * portamento)
    pitch_midi = curve.midi.float()
    if style is None:
        notes = [scaled(note, amounts) for note in own]
    else:
        plain = [replace(note, glide=None, fall=None, shakes=()) for note in own]
        model = outline(note_for_note) if note_for_note else ()
        performance = perform(plain, style, amounts, generators(seed), model=model)
        if note_for_note and not performance.copied:
            raise AvaError(NOT_THE_SAME_MELODY)
        notes = performance.notes
    drawn = draw([_joined(note) for note in notes], curve)

    swing_st = _own_swing(analysis, layers, pitch_midi)
    line_midi = pitch_midi - swing_st
    if portamento:
        stray_st = line_midi - layers.melody_midi - layers.drift_st
        kept = min(amount, 1) if style is None else 0
        line_midi = line_midi + drawn.melody_midi - layers.melody_midi - (1 - kept) * stray_st
    if vibrato:
        swing_st = amount * swing_st if style is None else drawn.vibrato_st
    shift_st = (line_midi + swing_st - pitch_midi) * _trust(analysis, own, layers)
    f0_hz = analysis.pitch.f0_hz
    return replace(analysis.pitch, f0_hz=f0_hz * torch.exp2(shift_st / 12).to(f0_hz))


def _joined(note: PlayedNote) -> PlayedNote:
    """No finger changes note in no time."""
    return replace(note, glide=QUICK) if note.legato and not note.glide else note


def _own_swing(analysis: Analysis, layers: Layers, pitch_midi: Tensor) -> Tensor:
    """The recording's vibrato: in a held note, all that is faster than its drift."""
    curve = analysis.pitch.to("cpu")
    margins = [Span(v.start_s - 0.1, v.end_s + 0.1) for v in analysis.vibratos]
    held = smooth((layers.steady & curve.mask_of(margins)).float(), _BLEND_S / curve.hop_s)
    line_midi = layers.flat_midi.lerp(
        layers.melody_midi + layers.drift_st, (2 * held - 1).clamp(min=0)
    )
    return pitch_midi - line_midi


def _trust(analysis: Analysis, notes: Sequence[PlayedNote], layers: Layers) -> Tensor:
    """1 where the pitch is what the notes lead one to expect, and 0 where it is best left alone.

    Far from the notes, the tracker has slipped an octave or caught another string, or there is an
    ornament that the notes lack. To pull any of these onto the note would be heard as a fault.
    """
    curve = analysis.pitch.to("cpu")
    stray_st = (layers.flat_midi - layers.melody_midi).abs()
    return curve.mask_of(notes) * smoothstep(2 - stray_st / _STRAY_ST)
