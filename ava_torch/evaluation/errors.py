"""The six ways to get an event wrong (Molina et al. 2014; thesis 3.3.2)."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ava_torch.core.span import Span
from ava_torch.evaluation.scores import (
    OFFSET_RATIO,
    TOLERANCE_S,
    intervals_of,
    match_events,
    overlaps_s,
    share,
)

# This much overlap is required, so that barely touching a neighbour is not a split or a merge.
_MIN_OVERLAP = 0.4


@dataclass(frozen=True)
class ErrorTypes:
    """Counts of errors, which add up over recordings. One label can count under several.

    Attributes:
        only_bad_onset: Labels that were missed although a detection ends with them.
        only_bad_offset: Labels that were missed although a detection starts with them.
        split: Labels found as several detections.
        merged: Labels that share one detection with another label.
        spurious: Detections that overlap no label.
        not_detected: Labels that overlap no detection.
        labelled, detected: How many events there are on each side.

    Examples:
        >>> errors = error_types([Span(0, 2)], [Span(0, 0.9), Span(1.1, 2), Span(5, 6)])
        >>> errors.split, errors.spurious
        (1, 1)
    """

    only_bad_onset: int = 0
    only_bad_offset: int = 0
    split: int = 0
    merged: int = 0
    spurious: int = 0
    not_detected: int = 0
    labelled: int = 0
    detected: int = 0

    def __add__(self, other: "ErrorTypes") -> "ErrorTypes":
        return ErrorTypes(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def rates(self) -> dict[str, float]:
        """Each count as a share of the labels; ``spurious`` as a share of the detections."""
        return {
            "only_bad_onset": share(self.only_bad_onset, self.labelled),
            "only_bad_offset": share(self.only_bad_offset, self.labelled),
            "split": share(self.split, self.labelled),
            "merged": share(self.merged, self.labelled),
            "spurious": share(self.spurious, self.detected),
            "not_detected": share(self.not_detected, self.labelled),
        }


def error_types(
    reference: Sequence[Span], estimate: Sequence[Span], *, tolerance_s: float = TOLERANCE_S
) -> ErrorTypes:
    """Sort the errors of ``note_scores`` into the six types.

    Args:
        reference: The labels of one recording, in seconds.
        estimate: Its detections.
        tolerance_s: How far a start or an end may be off.

    Returns:
        How many events show each type.

    Examples:
        >>> error_types([Span(0, 2)], [Span(0, 0.9), Span(1.1, 2)]).split
        1
    """
    labels, detections = intervals_of(reference), intervals_of(estimate)
    label_s, detection_s = np.diff(labels), np.diff(detections).T
    shared_s = overlaps_s(reference, estimate)
    touches = shared_s > 0

    # Rounded as mir_eval rounds, so that a miss by exactly the tolerance is a hit in both.
    distance_s = np.abs(labels[:, None] - detections[None]).round(4)
    good_onset = distance_s[..., 0] <= tolerance_s
    good_offset = distance_s[..., 1] <= np.maximum(tolerance_s, OFFSET_RATIO * label_s)
    unmatched = touches.copy()
    for label, detection in match_events(reference, estimate, tolerance_s, OFFSET_RATIO):
        unmatched[label] = unmatched[:, detection] = False

    pieces = touches & (shared_s >= _MIN_OVERLAP * detection_s)
    split = (pieces.sum(1) > 1) & ((shared_s * pieces).sum(1) >= _MIN_OVERLAP * label_s[:, 0])
    members = touches & (shared_s >= _MIN_OVERLAP * label_s)
    merges = (members.sum(0) > 1) & ((shared_s * members).sum(0) >= _MIN_OVERLAP * detection_s[0])
    return ErrorTypes(
        only_bad_onset=int((unmatched & good_offset & ~good_onset).any(1).sum()),
        only_bad_offset=int((unmatched & good_onset & ~good_offset).any(1).sum()),
        split=int(split.sum()),
        merged=int((members & merges).any(1).sum()),
        spurious=int((~touches.any(0)).sum()),
        not_detected=int((~touches.any(1)).sum()),
        labelled=len(reference),
        detected=len(estimate),
    )
