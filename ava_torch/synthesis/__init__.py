"""From notes and expression to a pitch curve, and from a curve to sound."""

from ava_torch.synthesis.expression import Expression, Melody, Rendering, Vibratos, render
from ava_torch.synthesis.fit import Fit, fit_expression
from ava_torch.synthesis.harmonic import HarmonicSynth, Resonance, Timbre, harmonic_tone, synthesize
from ava_torch.synthesis.mel import MelDistance
from ava_torch.synthesis.model import CurveModel
from ava_torch.synthesis.resampling import repitch

__all__ = [
    "CurveModel",
    "Expression",
    "Fit",
    "HarmonicSynth",
    "MelDistance",
    "Melody",
    "Rendering",
    "Resonance",
    "Timbre",
    "Vibratos",
    "fit_expression",
    "harmonic_tone",
    "render",
    "repitch",
    "synthesize",
]
