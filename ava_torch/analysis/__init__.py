"""The pipeline: from a recording or a pitch curve to notes, vibratos and portamenti."""

from ava_torch.analysis.derivation import derive, take_back
from ava_torch.analysis.load import analyze, load_curve
from ava_torch.analysis.pipeline import analyze_curves, measure, measure_curves
from ava_torch.analysis.result import Result
from ava_torch.video.box import Box

__all__ = [
    "Box",
    "Result",
    "analyze",
    "analyze_curves",
    "derive",
    "load_curve",
    "measure",
    "measure_curves",
    "take_back",
]
