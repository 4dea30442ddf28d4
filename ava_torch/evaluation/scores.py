"""Precision, recall and F of detected regions, by frames and by whole events (thesis 3.3.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.span import Span
from ava_torch.core.units import HOP_S

TOLERANCE_S = 0.1
OFFSET_RATIO = 0.2


def share(part: float, whole: float) -> float:
    """A ratio that is 0 when there is nothing to divide, as in mir_eval."""
    return part / whole if whole else 0.0


@dataclass(frozen=True)
class Scores:
    """Counts of frames or events. Add them to pool recordings: ``sum(scores, Scores())``.

    Examples:
        >>> scores = Scores(hits=6, false_alarms=2, misses=4)
        >>> scores.precision, scores.recall
        (0.75, 0.6)
    """

    hits: int = 0
    false_alarms: int = 0
    misses: int = 0

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(
            self.hits + other.hits,
            self.false_alarms + other.false_alarms,
            self.misses + other.misses,
        )

    @property
    def precision(self) -> float:
        return share(self.hits, self.hits + self.false_alarms)

    @property
    def recall(self) -> float:
        return share(self.hits, self.hits + self.misses)

    @property
    def f_measure(self) -> float:
        return share(2 * self.hits, 2 * self.hits + self.false_alarms + self.misses)

    @property
    def accuracy(self) -> float:
        """Dixon's accuracy (thesis eq. 4.10), which gives no credit for true negatives."""
        return share(self.hits, self.hits + self.false_alarms + self.misses)


def intervals_of(spans: Sequence[Span]) -> NDArray[np.float64]:
    """Starts and ends as mir_eval takes them, ``(spans, 2)``."""
    return np.array([(span.start_s, span.end_s) for span in spans], float).reshape(-1, 2)


def overlaps_s(reference: Sequence[Span], estimate: Sequence[Span]) -> NDArray[np.float64]:
    """The time that each pair shares, ``(reference, estimate)``."""
    first, second = intervals_of(reference)[:, None], intervals_of(estimate)[None]
    shared = np.minimum(first[..., 1], second[..., 1]) - np.maximum(first[..., 0], second[..., 0])
    return shared.clip(min=0)


def _frames_covered(spans: Sequence[Span], hop_s: float) -> int:
    """How many multiples of ``hop_s`` lie in any span, counted without building the grid."""
    edges = np.ceil(intervals_of(spans) / hop_s - 1e-6)
    start, stop = edges[edges[:, 0].argsort()].T
    reached = np.maximum.accumulate(np.concatenate([[-np.inf], stop]))[:-1]
    return int((stop - np.maximum(start, reached)).clip(min=0).sum())


def frame_scores(
    reference: Sequence[Span], estimate: Sequence[Span], *, hop_s: float = HOP_S
) -> Scores:
    """Compare frame by frame. Spans may overlap and come in any order.

    Args:
        reference: The labels of one recording, in seconds.
        estimate: Its detections.
        hop_s: The time between frames.

    Returns:
        The counts of frames, with their precision, recall and F.

    Examples:
        >>> frame_scores([Span(0, 1)], [Span(0.5, 2)], hop_s=0.1)
        Scores(hits=5, false_alarms=10, misses=5)
    """
    labelled, detected = _frames_covered(reference, hop_s), _frames_covered(estimate, hop_s)
    hits = labelled + detected - _frames_covered([*reference, *estimate], hop_s)
    return Scores(hits, detected - hits, labelled - hits)


def match_events(
    reference: Sequence[Span],
    estimate: Sequence[Span],
    tolerance_s: float,
    offset_ratio: float | None,
) -> list[tuple[int, int]]:
    """The largest one-to-one matching by onset and offset, as pairs of indices."""
    from mir_eval.transcription import match_notes

    # Giving every span the same pitch turns mir_eval's matching of notes into one of spans.
    return match_notes(
        intervals_of(reference),
        np.ones(len(reference)),
        intervals_of(estimate),
        np.ones(len(estimate)),
        onset_tolerance=tolerance_s,
        offset_ratio=offset_ratio,
        offset_min_tolerance=tolerance_s,
    )


def note_scores(
    reference: Sequence[Span],
    estimate: Sequence[Span],
    *,
    tolerance_s: float = TOLERANCE_S,
    offset_ratio: float | None = OFFSET_RATIO,
) -> Scores:
    """Compare whole events, the papers' "note level".

    Args:
        reference: The labels of one recording, in seconds.
        estimate: Its detections.
        tolerance_s: How far a start or an end may be off.
        offset_ratio: An end may also be off by this share of the label's duration. With
            ``None`` the ends are ignored.

    Returns:
        The counts of events, with their precision, recall and F.

    Examples:
        >>> note_scores([Span(0, 1)], [Span(0.05, 1.15), Span(2, 3)])
        Scores(hits=1, false_alarms=1, misses=0)
    """
    hits = len(match_events(reference, estimate, tolerance_s, offset_ratio))
    return Scores(hits, len(estimate) - hits, len(reference) - hits)
