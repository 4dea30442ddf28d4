"""How well the rate and the extent of vibratos were measured (thesis 3.3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from ava_torch.core.records import Vibrato
from ava_torch.evaluation.scores import intervals_of, overlaps_s


@dataclass(frozen=True)
class ParameterAccuracy:
    """The accuracy of each labelled vibrato that was found. Add them to pool recordings.

    Examples:
        >>> (ParameterAccuracy(rates=(1.0,)) + ParameterAccuracy(rates=(0.5,))).rate
        0.75
    """

    rates: tuple[float, ...] = ()
    extents: tuple[float, ...] = ()

    def __add__(self, other: "ParameterAccuracy") -> "ParameterAccuracy":
        return ParameterAccuracy(self.rates + other.rates, self.extents + other.extents)

    @property
    def rate(self) -> float | None:
        """The mean, or ``None`` if nothing could be compared."""
        return fmean(self.rates) if self.rates else None

    @property
    def extent(self) -> float | None:
        return fmean(self.extents) if self.extents else None


def parameter_accuracy(
    reference: Sequence[Vibrato], estimate: Sequence[Vibrato]
) -> ParameterAccuracy:
    """One minus the relative error of ``rate_hz`` and ``extent_st``, floored at 0 (eq. 3.31).

    A detection stands for a label if half of it lies in the label, or if it merges that label with
    others, covering half of each. Several detections of one label are averaged. Labels and
    detections without a partner are left out.

    Args:
        reference: The true vibratos of one recording.
        estimate: Those that were detected and measured.

    Returns:
        The accuracy, from 0 to 1, of each label that was found.

    Examples:
        >>> parameter_accuracy([Vibrato(0, 1, rate_hz=8)], [Vibrato(0, 1, rate_hz=6)]).rate
        0.75
    """
    shared_s = overlaps_s(reference, estimate)
    inside = shared_s >= np.diff(intervals_of(estimate)).T / 2
    covered = shared_s >= np.diff(intervals_of(reference)) / 2
    partners = (shared_s > 0) & (inside | (covered & (covered.sum(0) > 1)))

    def accuracies(name: str) -> tuple[float, ...]:
        found = []
        for label, row in zip(reference, partners, strict=True):
            values = [getattr(estimate[index], name) for index in row.nonzero()[0]]
            values = [value for value in values if value is not None]
            if values and (truth := getattr(label, name)):
                found.append(max(0.0, 1 - abs(fmean(values) - truth) / truth))
        return tuple(found)

    return ParameterAccuracy(accuracies("rate_hz"), accuracies("extent_st"))
