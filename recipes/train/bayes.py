"""Fit the densities of the ``bayes`` vibrato method: ``python -m recipes.train.bayes``."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor

from ava_torch.core.segments import buckets, cover
from ava_torch.core.timeline import Timeline
from ava_torch.vibrato.bayes import NAME, BayesRule, Densities, log_extent
from ava_torch.vibrato.detect import oscillations
from recipes.datasets import Labelled, moon
from recipes.scoring import tracked_excerpts, write_fitted

# The paper has 0.25, which here finds too little. Chosen on Huang and Pardue.
THRESHOLD = 0.13
_POINTS = 61
_FOLDS = 4


def fit(recordings: Sequence[Labelled]) -> BayesRule:
    """Estimate the four densities from every window in which the FDM finds a mode."""
    rates_hz, extents, labels = [], [], []
    for recording in recordings:
        timeline = Timeline.join([recording.curve])
        labelled = cover(timeline.locate([recording.vibratos or ()]), timeline.frames)
        for bucket in buckets(timeline.unbroken):
            modes = oscillations(timeline, bucket)
            rates_hz.append(modes.rate_hz[modes.found])
            extents.append(log_extent(modes)[modes.found])
            labels.append(labelled[bucket.frames[:, modes.centre]][modes.found])
    is_vibrato = torch.cat(labels)
    return BayesRule(
        rate_hz=_densities(torch.cat(rates_hz), is_vibrato, 2.0, 20.0),
        log_extent=_densities(torch.cat(extents), is_vibrato, -3.0, 1.0),
        threshold=THRESHOLD,
    )


def _densities(values: Tensor, is_vibrato: Tensor, low: float, high: float) -> Densities:
    step = (high - low) / (_POINTS - 1)
    nearest = ((values - low) / step).round().clamp(0, _POINTS - 1).long()

    def kernel_density(points: Tensor, floor: float) -> list[float]:
        smooth = gaussian_filter1d(points.bincount(minlength=_POINTS).double().numpy(), 1.0)
        return np.round(smooth / (len(points) * step) + floor, 6).tolist()

    # Where neither kind of window was ever seen, the floor says that it is no vibrato.
    other = kernel_density(nearest[~is_vibrato], 1e-4)
    return Densities(low, high, kernel_density(nearest[is_vibrato], 0), other)


def training_set() -> list[Labelled]:
    """Moon for the strings, and the Excerpts for winds, voices and this project's own tracker."""
    return moon() + tracked_excerpts()


def held_out() -> dict[str, BayesRule]:
    """For each recording, by name, a rule fitted without its performer.

    Performers are dealt into four folds in their order, so each of Moon's is in a fold of its own.
    """
    recordings = training_set()
    performers = list(dict.fromkeys(recording.performer for recording in recordings))
    rules = {}
    for fold in range(_FOLDS):
        unseen = performers[fold::_FOLDS]
        rule = fit([r for r in recordings if r.performer not in unseen])
        rules |= {r.name: rule for r in recordings if r.performer in unseen}
    return rules


if __name__ == "__main__":
    write_fitted(NAME, asdict(fit(training_set())))
