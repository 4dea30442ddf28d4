"""The pipeline: from a recording or a pitch curve to notes, vibratos and portamenti."""

from ava_torch.analysis.inputs import analyze, load_curve
from ava_torch.analysis.pipeline import analyze_curves, measure, measure_curves

__all__ = ["analyze", "analyze_curves", "load_curve", "measure", "measure_curves"]
