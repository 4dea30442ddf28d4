"""From notes and expression to a pitch curve, and from a curve to sound."""

from ava_torch.synthesis.expression import Expression, Melody, Rendering, Vibratos, render
from ava_torch.synthesis.fit import Fit, fit_expression
from ava_torch.synthesis.harmonic import HarmonicSynth, Resonance, Timbre, harmonic_tone, synthesize
from ava_torch.synthesis.instrument import Instrument
from ava_torch.synthesis.instrument_file import load_instrument, save_instrument
from ava_torch.synthesis.instrument_fit import fit_instrument
from ava_torch.synthesis.loss import ExpressionDistance, ExpressionLoss
from ava_torch.synthesis.mel import MelDistance
from ava_torch.synthesis.model import CurveModel
from ava_torch.synthesis.resampling import repitch

__all__ = [
    "CurveModel",
    "Expression",
    "ExpressionDistance",
    "ExpressionLoss",
    "Fit",
    "HarmonicSynth",
    "Instrument",
    "MelDistance",
    "Melody",
    "Rendering",
    "Resonance",
    "Timbre",
    "Vibratos",
    "fit_expression",
    "fit_instrument",
    "harmonic_tone",
    "load_instrument",
    "render",
    "repitch",
    "save_instrument",
    "synthesize",
]
