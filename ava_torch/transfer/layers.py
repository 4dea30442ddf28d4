"""A recording's pitch taken apart into layers that can be swapped one by one."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Span
from ava_torch.portamento.flatten import flatten_vibratos
from ava_torch.synthesis.expression import render_melody, render_vibratos
from ava_torch.synthesis.playing import PlayedNote, build_expression, frame_times_s
from ava_torch.synthesis.smoothing import smooth

_DRIFT_SIGMA_S = 0.1  # Passes 2 Hz by half, and nothing of a vibrato.
_STEADY_ST = 0.5
_EDGE_S = 0.03


class Drawn(NamedTuple):
    """What the curve model draws for some notes, on a curve's frames."""

    melody_midi: Tensor
    vibrato_st: Tensor


class Layers(NamedTuple):
    """Each is ``(frames,)``, on the CPU.

    Attributes:
        flat_midi: The pitch without the vibratos that the analysis found.
        melody_midi: The notes and their transitions, as the curve model draws them.
        drift_st: How the held notes wander from that.
        steady: Where a note is held.
    """

    flat_midi: Tensor
    melody_midi: Tensor
    drift_st: Tensor
    steady: Tensor


def draw(notes: Sequence[PlayedNote], curve: PitchCurve) -> Drawn:
    expression = build_expression(notes, curve.start_s)
    times_s = frame_times_s(curve).float()
    melody_midi = render_melody(expression.melody, times_s).pitch_midi
    return Drawn(melody_midi, render_vibratos(expression.vibratos, times_s))


def take_apart(analysis: Analysis, notes: Sequence[PlayedNote]) -> Layers:
    """The layers of an analysis, given its `outline`."""
    curve = analysis.pitch.to("cpu")
    flat_midi = flatten_vibratos(curve, analysis.vibratos).midi.float()
    melody_midi = draw(notes, curve).melody_midi
    middles = [
        Span(n.start_s + _EDGE_S, max(n.end_s, n.start_s + 2 * _EDGE_S) - _EDGE_S) for n in notes
    ]
    steady = curve.voiced & curve.mask_of(middles) & ~curve.mask_of(analysis.portamenti)
    steady &= (flat_midi - melody_midi).abs() < _STEADY_ST
    weight = steady + 0.01  # Far from any held note the drift returns to 0.
    away_st = (flat_midi - melody_midi) * steady
    drift_st = smooth(away_st, _DRIFT_SIGMA_S / curve.hop_s, weight)
    return Layers(flat_midi, melody_midi, drift_st, steady)
