"""Fit the curve model to a recording's pitch: analysis by synthesis, starting from the analysis."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.records import Analysis, Note
from ava_torch.core.span import Span
from ava_torch.synthesis.controls import Transition, build_expression, frame_times_s
from ava_torch.synthesis.decomposition import (
    Decomposition,
    overlapping,
    transition_of,
    with_transitions,
)
from ava_torch.synthesis.expression import Expression, Vibratos, render
from ava_torch.synthesis.model import CurveModel

_LEARNING_RATE = 0.15
_TOLERANCE_ST = 0.05  # Smaller errors count by their square, larger ones by their size.
_MARGIN_S = 0.04  # A vibrato is already under way where its region starts.
_MIN_PIECE_S = 0.04
_SMOOTHNESS = 0.01
_PIECE = 2**16  # Frames whose gradients are held at once.


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, whose time 0 is ``curve.start_s``, and its curve on the analysis's grid.

    Examples:
        >>> analysis = analyze("erhu.wav.ava.json")
        >>> fit = fit_expression(analysis, steps=5)
        >>> fit.curve.frames == analysis.pitch.frames, fit.median_error_cents < 20
        (True, True)
    """

    expression: Expression
    curve: PitchCurve
    median_error_cents: float


def fit_expression(
    analysis: Analysis, *, steps: int = 100, progress: Callable[[float], None] = lambda _: None
) -> Fit:
    """Adjust the analysis's notes, slides and vibratos, and a drift, until they draw its curve.

    Args:
        analysis: The starting point, which must have notes.
        steps: Of Adam, on the absolute error in pitch.
        progress: Told the share of the steps that is done.

    Returns:
        The parameters, their curve on the analysis's grid, and its error in cents.

    Examples:
        >>> fit_expression(analyze("erhu.wav")).median_error_cents < 5
        True
    """
    if not analysis.notes:
        raise AvaError("the analysis has no notes to fit. Use a recording with a pitched melody.")
    curve = analysis.pitch
    like = curve.f0_hz
    times_s = frame_times_s(curve)
    sounding = curve.mask_of(analysis.notes)
    heard = sounding & curve.voiced
    model = CurveModel(_first_guess(analysis).to(like.device, like.dtype))
    _optimise(model, times_s[heard], curve.midi.detach()[heard], steps, progress)
    expression = model.requires_grad_(False).expression
    pitch_midi = render(expression, times_s).pitch_midi
    fitted = PitchCurve.from_midi(pitch_midi, sounding, curve.hop_s, curve.start_s, curve.energy)
    return Fit(expression, fitted, 100 * float((pitch_midi - curve.midi)[heard].abs().median()))


@torch.enable_grad()
def _optimise(
    model: CurveModel,
    times_s: Tensor,
    pitch_midi: Tensor,
    steps: int,
    progress: Callable[[float], None],
) -> None:
    optimiser = torch.optim.Adam(model.parameters(), betas=(0.85, 0.95), eps=1e-3)
    for step in range(steps):
        warm, cool = (step + 1) / 5, 1.5 * (1 - step / steps)
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(warm, 1, cool)
        optimiser.zero_grad()
        for piece_s, piece_midi in zip(
            times_s.split(_PIECE), pitch_midi.split(_PIECE), strict=True
        ):
            error_st = model(piece_s).pitch_midi - piece_midi
            (error_st.square() + _TOLERANCE_ST**2).sqrt().sum().backward()
        roughness = model.extent.diff().square().sum() + model.phase.diff(n=2).square().sum()
        (_SMOOTHNESS * (roughness + model.drift.square().sum())).backward()
        optimiser.step()
        progress((step + 1) / steps)


def _first_guess(analysis: Analysis) -> Expression:
    parts = Decomposition(analysis)
    curve, flat, flat_midi = parts.curve, parts.flat, parts.flat.midi
    notes = with_transitions(list(_pieces(analysis, flat)), analysis.portamenti)
    start, stop = curve.frames_of(notes)
    edges_midi = zip(
        flat_midi[start.clamp(max=curve.frames - 1)].tolist(),
        flat_midi[stop - 1].tolist(),
        strict=True,
    )
    for index, (note, (first_midi, last_midi)) in enumerate(zip(notes, edges_midi, strict=True)):
        # Every note beside a rest may bend, whether or not a portamento was found there.
        transition = note.transition or Transition(
            speed=60, reach_st=2 * (first_midi - note.pitch_midi)
        )
        fall = note.fall or Transition(speed=60, reach_st=2 * (last_midi - note.pitch_midi))
        is_last = index + 1 == len(notes) or not notes[index + 1].legato
        notes[index] = replace(note, transition=transition, fall=fall if is_last else None)
    notes[0] = replace(notes[0], vibratos=tuple(_vibratos(parts)))
    return build_expression(notes, curve.start_s)


def _pieces(analysis: Analysis, flat: PitchCurve) -> Iterator[Note]:
    """The notes, split at each slide that lies inside a note and did not start a new one."""
    flat_midi = flat.midi
    for note in analysis.notes:
        cuts_s = [note.start_s]
        for slide in overlapping(analysis.portamenti, note):
            transition = transition_of(slide)
            if not (transition and note.start_s < slide.start_s and slide.end_s < note.end_s):
                continue
            cut_s = transition.halfway_s if slide.jump_s is None else slide.jump_s
            if cut_s - cuts_s[-1] >= _MIN_PIECE_S and (
                note.end_s - cut_s >= _MIN_PIECE_S or not transition.is_partial
            ):
                cuts_s.append(cut_s)
        if len(cuts_s) == 1:
            yield note
            continue
        spans = [Span(*edges) for edges in pairwise([*cuts_s, note.end_s])]
        for span, start, stop in zip(spans, *flat.frames_of(spans), strict=True):
            if stop > start:
                yield Note(span.start_s, span.end_s, float(flat_midi[start:stop].median()))


def _vibratos(parts: Decomposition) -> Iterator[Vibratos]:
    vibratos = [vibrato for vibrato in parts.analysis.vibratos if vibrato.rate_hz]
    free_s = -math.inf
    for index, vibrato in enumerate(vibratos):
        next_s = vibratos[index + 1].start_s if index + 1 < len(vibratos) else math.inf
        start_s = max(vibrato.start_s - _MARGIN_S, free_s)
        end_s = min(vibrato.end_s + _MARGIN_S, (vibrato.end_s + next_s) / 2)
        if end_s > start_s:
            yield parts.vibrato(Span(start_s, end_s), vibrato.rate_hz or 0.0)
            free_s = end_s
