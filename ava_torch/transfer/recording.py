"""The pitch that a recording would have had in another style."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis
from ava_torch.core.segments import cover, run_sums, select
from ava_torch.core.span import Span, overlapping
from ava_torch.synthesis.controls import (
    QUICK,
    PlayedNote,
    build_expression,
    draw_motion,
    frame_times_s,
)
from ava_torch.synthesis.decomposition import Decomposition
from ava_torch.synthesis.dynamics import draw_loudness
from ava_torch.synthesis.expression import render_melody, render_vibratos
from ava_torch.synthesis.harmonic import USUAL_LEVEL
from ava_torch.synthesis.smoothing import smooth
from ava_torch.transfer.copying import partners_in
from ava_torch.transfer.perform import Amounts, check_options, perform, scaled
from ava_torch.transfer.style import Style

# A pitch this far from a held note, or from one that is starting or ending, is an ornament.
_ORNAMENT_ST, _SLIP_ST = 1.0, 4.0
_TRANSITION_S = 0.03
_BLEND_S = 0.008
_SLIDE_S = 0.1
# Between notes with leans, the step itself is quicker, since the leans supply the rest of it.
_LEANING_JOIN = replace(QUICK, speed=500.0)
_GAIN_DB, _GAIN_S = (-24.0, 12.0), 0.015


def restyle(
    analysis: Analysis,
    style: Style | None,
    *,
    amount: float = 1.0,
    seed: int = 0,
    vibrato: bool = True,
    portamento: bool = True,
    note_for_note: Analysis | None = None,
    dynamics: bool = False,
) -> PitchCurve:
    """The pitch that a recording would have had in another style.

    The notes keep their times, their tuning, their slow drift and their trills.

    Args:
        analysis: Of the recording.
        style: Replaces its vibrato and transitions. ``None`` scales its own.
        amount: 0 gives plain notes, 1 the style as it is, and up to 5 exaggerates it.
        seed: Which performance. It makes the same choices at every amount.
        vibrato: If false, the vibrato stays as it was played.
        portamento: If false, so do the transitions.
        note_for_note: Another performance of the same melody, to copy wherever the notes match.
        dynamics: Whether the curve's ``energy`` gets the style's dynamics in place of its own.

    Returns:
        The curve to aim for, on the analysis's own grid. `ava_torch.synthesis.repitch` plays it.

    Examples:
        >>> aimed = restyle(analyze("plain.wav"), load_style("erhu"))
        >>> len(analyze(aimed).vibratos) > 10
        True
    """
    check_options(amount, seed)
    if not analysis.notes:
        raise AvaError("the analysis has no notes to restyle. Use a recording of a melody.")
    if not (vibrato or portamento or dynamics) or (style is None and amount == 1):
        return analysis.pitch
    parts = Decomposition(analysis)
    curve, own = parts.curve, parts.with_loudness if dynamics else parts.notes
    amounts = Amounts.of(amount, vibrato=vibrato, portamento=portamento, dynamics=dynamics)
    if style is None:
        notes = [scaled(note, amounts) for note in own]
    else:
        plain = [
            replace(note, transition=None, fall=None, returns=(), vibratos=(), loudness=None)
            for note in own
        ]
        partners = partners_in(note_for_note, plain) if note_for_note else None
        may_slide = _clear_of_trills(analysis, plain)
        notes = perform(plain, style, amounts, seed, may_slide=may_slide, partners=partners)
    shift_st = torch.zeros(curve.frames)
    if vibrato and style is None:
        shift_st += (amount - 1) * _vibrato_st(parts)
    elif vibrato:
        shift_st += vibrato_shift_st(parts, notes)
    if portamento:
        shift_st += melody_shift_st(parts, notes, max(1 - amount, 0) if style is None else 1)
    shift_st += _fine_motion_st(parts, notes)
    shift_st *= curve.mask_of(own)
    f0_hz = analysis.pitch.f0_hz
    aimed = replace(analysis.pitch, f0_hz=f0_hz * torch.exp2(shift_st / 12).to(f0_hz))
    if dynamics and (style is None or style.dynamics):
        return replace(aimed, energy=_restyled_energy(curve, own, notes).to(f0_hz))
    return aimed


def vibrato_shift_st(parts: Decomposition, notes: Sequence[PlayedNote]) -> Tensor:
    """The pitch shift that replaces the recording's vibratos with those of the notes."""
    vibratos = build_expression(notes, parts.curve.start_s).vibratos
    wanted_st = render_vibratos(vibratos, frame_times_s(parts.curve).float())
    return (wanted_st - _vibrato_st(parts)) * _outside_trills(parts)


def melody_shift_st(parts: Decomposition, notes: Sequence[PlayedNote], removed: float) -> Tensor:
    """The pitch shift that replaces the recording's transitions with those of the notes.

    The curve model misses some of how the recording moves. The shift also takes out the share
    ``removed`` of that residual.
    """
    melody = build_expression(
        [_with_quick_transition(note) for note in notes], parts.curve.start_s
    ).melody
    wanted_midi = render_melody(melody, frame_times_s(parts.curve).float()).pitch_midi
    missed_st = _centre_line(parts) - parts.melody_midi - parts.drift_st
    shift_st = wanted_midi - parts.melody_midi
    # An ornament may already be nearer to the new line than the model is, and must not be shifted
    # past it.
    left_st = shift_st - missed_st
    kept_st = shift_st.clamp(left_st.clamp(max=0), left_st.clamp(min=0))
    shift_st = (shift_st - removed * missed_st).lerp(kept_st, _ornament_weights(parts).to(kept_st))
    return shift_st * _outside_trills(parts)


def _outside_trills(parts: Decomposition) -> Tensor:
    """0 in the recording's own trills, which are left as they are, and 1 away from them."""
    trilled = parts.curve.mask_of(parts.analysis.trills).float()
    return 1 - (2 * smooth(trilled, 2 * _BLEND_S / parts.curve.hop_s)).clamp(0, 1).maximum(trilled)


def _clear_of_trills(analysis: Analysis, notes: Sequence[PlayedNote]) -> list[bool]:
    """Whether a slide into each note, or out of it into a rest, would keep clear of any trill."""

    def is_clear(edge_s: float) -> bool:
        return not overlapping(analysis.trills, Span(edge_s - _SLIDE_S, edge_s + _SLIDE_S))

    goes_on = [*(note.legato for note in notes[1:]), False]
    pairs = zip(notes, goes_on, strict=True)
    return [is_clear(note.start_s) and (legato or is_clear(note.end_s)) for note, legato in pairs]


def _vibrato_st(parts: Decomposition) -> Tensor:
    return parts.curve.midi.float() - _centre_line(parts)


def _restyled_energy(curve: PitchCurve, own: list[PlayedNote], wanted: list[PlayedNote]) -> Tensor:
    """The curve's energy, with the loudness of the wanted notes in place of its own."""
    times_s = curve.times_s.numpy()
    if curve.energy is not None:
        # The recording's amplitude vibrato is not in step with any model of it, so it is left
        # alone.
        own, wanted = ([replace(note, vibratos=()) for note in notes] for notes in (own, wanted))
    gain_db = torch.from_numpy(draw_loudness(wanted, times_s) - draw_loudness(own, times_s))
    # The gain is limited, since boosting a quiet edge would boost its noise. Rests keep their
    # level.
    gain_db = smooth(gain_db.clamp(*_GAIN_DB), _GAIN_S / curve.hop_s, curve.mask_of(own) + 0.02)
    near_notes = 2 * smooth(curve.mask_of(own).double(), 4 * _GAIN_S / curve.hop_s)
    gain_db = gain_db * near_notes.clamp(max=1)
    energy = torch.full_like(gain_db, USUAL_LEVEL) if curve.energy is None else curve.energy
    louder = energy * 10 ** (gain_db / 20)
    return louder * (energy.max() / louder.max()).clamp(max=1)


def _with_quick_transition(note: PlayedNote) -> PlayedNote:
    """Give a quick transition to a legato note without one, as no change is instant."""
    if note.transition or not note.legato:
        return note
    is_leaning = note.motion is not None and note.motion.lean_st.any()
    return replace(note, transition=_LEANING_JOIN if is_leaning else QUICK)


def _fine_motion_st(parts: Decomposition, notes: Sequence[PlayedNote]) -> Tensor:
    """The notes' fine motion, with only as much drift as the recording does not have already."""
    curve = parts.curve
    if not any(note.motion or note.trills for note in notes):
        return torch.zeros(curve.frames)
    runs = curve.frames_of(notes)
    powers = run_sums(parts.drift_st.square(), runs) / (runs.stop - runs.start).clamp(min=1)
    wanted = []
    for note, power in zip(notes, powers.tolist(), strict=True):
        if motion := note.motion:
            lacking = max(1 - power / max(float(np.mean(motion.drift_st**2)), 1e-12), 0) ** 0.5
            motion = motion._replace(drift_st=lacking * motion.drift_st)
        trills = () if overlapping(parts.analysis.trills, note) else note.trills
        wanted.append(replace(note, motion=motion, trills=trills))
    motion_st = torch.from_numpy(
        draw_motion(wanted, curve.start_s + frame_times_s(curve).double().numpy())
    )
    return motion_st.float() * (1 - _ornament_weights(parts).float()) * _outside_trills(parts)


def _centre_line(parts: Decomposition) -> Tensor:
    """The pitch without vibrato, which in a held note is all that is faster than its drift."""
    curve = parts.curve
    margins = [Span(v.start_s - 0.1, v.end_s + 0.1) for v in parts.analysis.vibratos]
    held = smooth((parts.steady & curve.mask_of(margins)).float(), _BLEND_S / curve.hop_s)
    line_midi = parts.melody_midi + parts.drift_st
    return parts.flat.midi.float().lerp(line_midi, (2 * held - 1).clamp(min=0))


def _ornament_weights(parts: Decomposition) -> Tensor:
    """1 where the pitch leaves the notes for a moment, and 0 elsewhere.

    That is a mordent or a grace note too short to be a note, another string, or a slip of the
    tracker. To pull any of these onto the note would be heard as a fault.
    """
    analysis, curve, flat_midi = parts.analysis, parts.curve, parts.flat.midi.float()
    reach = round(_TRANSITION_S / curve.hop_s)
    highest, lowest = (
        sign * max_pool1d(sign * parts.melody_midi[None], 2 * reach + 1, 1, reach)[0]
        for sign in (1, -1)
    )
    away_st = (flat_midi - flat_midi.clamp(lowest, highest)).abs() * curve.voiced
    edges_s = [edge_s for note in analysis.notes for edge_s in (note.start_s, note.end_s)]
    edges = [Span(edge_s - 2 * _TRANSITION_S, edge_s + 2 * _TRANSITION_S) for edge_s in edges_s]
    moving = curve.mask_of([*edges, *analysis.portamenti])
    far = away_st > torch.where(moving, _SLIP_ST, _ORNAMENT_ST)
    away = runs_of(away_st > _ORNAMENT_ST / 5)
    kept = cover(select(away, run_sums(far.float(), away) > 0), curve.frames)
    return (2 * smooth(kept.float(), _BLEND_S / curve.hop_s)).clamp(0, 1).maximum(kept)
