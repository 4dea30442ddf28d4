"""The pitch that a recording would have had in another style."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, Span
from ava_torch.core.segments import cover, run_sums, select
from ava_torch.synthesis.outline import outline
from ava_torch.synthesis.playing import QUICK, PlayedNote
from ava_torch.synthesis.smoothing import smooth
from ava_torch.transfer.align import NOT_THE_SAME_MELODY
from ava_torch.transfer.layers import Layers, draw, take_apart
from ava_torch.transfer.perform import Amounts, check_options, generators, perform, scaled
from ava_torch.transfer.style import Style

_ORNAMENT_ST, _SLIP_ST = 1.0, 4.0  # From a held note, and from one that is starting or ending.
_TRANSITION_S = 0.03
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
    shift_st = torch.zeros_like(swing_st)
    if vibrato:
        shift_st += (amount * swing_st if style is None else drawn.vibrato_st) - swing_st
    if portamento:
        # The curve model misses some of how the recording moves. That goes with its transitions.
        missed_st = pitch_midi - swing_st - layers.melody_midi - layers.drift_st
        removed = (1 - _ornaments(analysis, layers)) * (max(1 - amount, 0) if style is None else 1)
        shift_st += drawn.melody_midi - layers.melody_midi - removed * missed_st
    shift_st *= curve.mask_of(own)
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


def _ornaments(analysis: Analysis, layers: Layers) -> Tensor:
    """1 where the pitch leaves the notes for a moment, and 0 elsewhere.

    That is a trill or a grace note too short to be a note, another string, or a slip of the
    tracker. To pull any of these onto the note would be heard as a fault.
    """
    curve = analysis.pitch.to("cpu")
    reach = round(_TRANSITION_S / curve.hop_s)
    highest, lowest = (
        sign * max_pool1d(sign * layers.melody_midi[None], 2 * reach + 1, 1, reach)[0]
        for sign in (1, -1)
    )
    away_st = (layers.flat_midi - layers.flat_midi.clamp(lowest, highest)).abs() * curve.voiced
    edges_s = [edge_s for note in analysis.notes for edge_s in (note.start_s, note.end_s)]
    edges = [Span(edge_s - 2 * _TRANSITION_S, edge_s + 2 * _TRANSITION_S) for edge_s in edges_s]
    moving = curve.mask_of([*edges, *analysis.portamenti])
    far = away_st > torch.where(moving, _SLIP_ST, _ORNAMENT_ST)
    away = runs_of(away_st > _ORNAMENT_ST / 5)
    kept = cover(select(away, run_sums(far.float(), away) > 0), curve.frames)
    return (2 * smooth(kept.float(), _BLEND_S / curve.hop_s)).clamp(0, 1).maximum(kept)
