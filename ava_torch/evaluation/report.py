"""All the scores of one kind of event, for a recording or pooled over many."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ava_torch.core.records import Vibrato
from ava_torch.core.span import Span
from ava_torch.evaluation.errors import ErrorTypes, error_types
from ava_torch.evaluation.parameters import ParameterAccuracy, parameter_accuracy
from ava_torch.evaluation.scores import TOLERANCE_S, Scores, frame_scores, note_scores


@dataclass(frozen=True)
class Evaluation:
    """Every metric. Add them to pool recordings: ``sum(evaluations, Evaluation())``.

    Examples:
        >>> recordings = [evaluate([Span(0, 1)], [Span(0, 1)]), evaluate([Span(0, 1)], [])]
        >>> sum(recordings, Evaluation()).notes.recall
        0.5
    """

    frames: Scores = field(default_factory=Scores)
    notes: Scores = field(default_factory=Scores)
    errors: ErrorTypes = field(default_factory=ErrorTypes)
    parameters: ParameterAccuracy = field(default_factory=ParameterAccuracy)

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(
            self.frames + other.frames,
            self.notes + other.notes,
            self.errors + other.errors,
            self.parameters + other.parameters,
        )

    def as_row(self) -> dict[str, float | None]:
        """The scores as one flat row of a table. A ratio with nothing to divide by is ``None``."""
        labelled, detected = self.errors.labelled, self.errors.detected
        row: dict[str, float | None] = {"labelled": labelled, "detected": detected}
        for level, scores in (("frame", self.frames), ("note", self.notes)):
            row[f"{level}_precision"] = scores.precision if detected else None
            row[f"{level}_recall"] = scores.recall if labelled else None
            row[f"{level}_f"] = scores.f_measure if labelled or detected else None
        row["dixon_accuracy"] = self.frames.accuracy if labelled or detected else None
        for name, rate in self.errors.rates.items():
            row[name] = rate if (detected if name == "spurious" else labelled) else None
        row["rate_accuracy"], row["extent_accuracy"] = self.parameters.rate, self.parameters.extent
        return row


def evaluate(
    reference: Sequence[Span], estimate: Sequence[Span], *, tolerance_s: float = TOLERANCE_S
) -> Evaluation:
    """Score the detections of one recording. Rate and extent need a `Vibrato` on both sides.

    Args:
        reference: The labels of one recording, in seconds.
        estimate: Its detections.
        tolerance_s: How far a start or an end may be off.

    Returns:
        The scores by frames and by events, the errors by type, and the measures' accuracy.

    Examples:
        >>> evaluate([Span(0, 1), Span(2, 3)], [Span(0.05, 1)]).notes.recall
        0.5
    """
    return Evaluation(
        frame_scores(reference, estimate),
        note_scores(reference, estimate, tolerance_s=tolerance_s),
        error_types(reference, estimate, tolerance_s=tolerance_s),
        parameter_accuracy(
            [event for event in reference if isinstance(event, Vibrato)],
            [event for event in estimate if isinstance(event, Vibrato)],
        ),
    )
