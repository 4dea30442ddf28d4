"""Score detections and measurements against labels, with the papers' metrics."""

from ava_torch.evaluation.errors import ErrorTypes, error_types
from ava_torch.evaluation.parameters import ParameterAccuracy, parameter_accuracy
from ava_torch.evaluation.report import Evaluation, evaluate
from ava_torch.evaluation.scores import Scores, frame_scores, note_scores

__all__ = [
    "ErrorTypes",
    "Evaluation",
    "ParameterAccuracy",
    "Scores",
    "error_types",
    "evaluate",
    "frame_scores",
    "note_scores",
    "parameter_accuracy",
]
