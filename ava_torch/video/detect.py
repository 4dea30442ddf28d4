"""Where a hand plays vibrato, and how fast."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import find_objects, gaussian_filter1d, label
from scipy.special import expit

from ava_torch.core.records import Span, Vibrato
from ava_torch.ensemble.periodicity import RATE_RANGE_HZ, autocorrelation_peak, is_peak
from ava_torch.video.frames import Array
from ava_torch.video.motion import HOP_S, Motion
from ava_torch.video.svm import HandSvm, svm_features

WINDOW = round(0.75 / HOP_S)
"""The samples that are judged together where there are no notes: two cycles of the slowest rate."""

MIN_DURATION_S = 0.3

_STRIDE = 6
_BATCH = 1024
_MIN_PEAK = 0.6
_MIN_SWING = 0.004  # in sizes of the hand: a third of a millimetre
_MIN_HALF_CYCLES = 4

Judge = Callable[[Array, Array], Array]
"""Displacements ``(segments, samples)`` and velocities ``(segments, 2, samples)`` to a confidence
for each segment, which is 0 if it has no vibrato."""


class Swing(NamedTuple):
    """The mean rate of a stretch of motion, and half its mean distance from peak to trough."""

    rate_hz: float
    amplitude: float


def by_autocorrelation(displacement: Array, velocity: Array) -> Array:
    """The paper's unsupervised judge."""
    strength = autocorrelation_peak(displacement, HOP_S).strength
    return strength * (strength >= _MIN_PEAK)


def by_svm(svm: HandSvm) -> Judge:
    """The paper's supervised judge."""

    def judge(displacement: Array, velocity: Array) -> Array:
        margin = svm.margin(svm_features(velocity))
        return expit(2 * margin) * (margin > 0)

    return judge


def find_vibratos(motion: Motion, judge: Judge = by_autocorrelation) -> list[Vibrato]:
    """Judge a sliding window, and place the edges by the half cycles. Only the rate is measured."""
    size = min(WINDOW, len(motion.displacement))
    displacement = sliding_window_view(motion.displacement, size)[::_STRIDE]
    velocity = sliding_window_view(motion.velocity, size, axis=1).swapaxes(0, 1)[::_STRIDE]
    batches = [slice(start, start + _BATCH) for start in range(0, len(displacement), _BATCH)]
    confidence = np.concatenate([judge(displacement[b], velocity[b]) for b in batches])
    belief = np.zeros_like(motion.displacement)
    for start in np.flatnonzero(confidence):
        window = belief[start * _STRIDE :][:size]
        np.maximum(window, confidence[start], out=window)
    return [
        vibrato
        for (samples,) in find_objects(label(belief)[0])
        for vibrato in _even_stretches(motion, samples, float(belief[samples].mean()))
    ]


def judge_notes(
    motion: Motion, notes: Sequence[Span], judge: Judge = by_autocorrelation
) -> list[Vibrato]:
    """One verdict for each note, and for a vibrato the part of the note that it fills."""
    found = []
    for note in notes:
        samples = motion.samples_of(note)
        if (size := samples.stop - samples.start) * HOP_S < MIN_DURATION_S:
            continue
        inner = slice(samples.start + size // 10, samples.stop - size // 10)  # clear of the shifts
        confidence = float(
            judge(motion.displacement[None, inner], motion.velocity[None, :, inner])[0]
        )
        if confidence and (parts := list(_even_stretches(motion, samples, confidence, fewest=3))):
            lengths_s = [part.end_s - part.start_s for part in parts]
            rate_hz = float(np.average([part.rate_hz or 0 for part in parts], weights=lengths_s))
            span = parts[0].start_s, parts[-1].end_s
            found.append(Vibrato(*span, confidence=confidence, rate_hz=rate_hz))
    return found


def swing_of(motion: Motion, span: Span) -> Swing | None:
    """The rate and size of the motion in a span, if it holds a whole cycle."""
    turns_s, half_swings = _half_cycles(motion, motion.samples_of(span))
    if len(half_swings) < 2:
        return None
    durations_s = np.diff(turns_s)
    if not (even := _are_even(durations_s, half_swings)).any():
        return None
    return Swing(float(0.5 / durations_s[even].mean()), float(half_swings[even].mean()))


def _half_cycles(motion: Motion, samples: slice) -> tuple[Array, Array]:
    """The times of the peaks and troughs, and half the distance from each to the next."""
    position = motion.displacement[samples]
    smooth = gaussian_filter1d(position, 0.015 / HOP_S, mode="nearest")
    turns = 1 + np.flatnonzero(is_peak(smooth) | is_peak(-smooth))
    return motion.start_s + HOP_S * (samples.start + turns), np.abs(np.diff(position[turns])) / 2


def _are_even(durations_s: Array, half_swings: Array) -> Array:
    """Which half cycles are like the others. A shift is longer, and a dying shake is smaller."""
    stretch = durations_s / np.median(durations_s)
    least = max(_MIN_SWING, 0.2 * np.median(half_swings))
    return (stretch > 0.5) & (stretch < 1.7) & (half_swings > least)


def _even_stretches(
    motion: Motion, samples: slice, confidence: float, fewest: int = _MIN_HALF_CYCLES
) -> Iterator[Vibrato]:
    turns_s, half_swings = _half_cycles(motion, samples)
    if len(half_swings) < fewest:
        return
    first_s, last_s = motion.start_s + HOP_S * np.array([samples.start, samples.stop])
    for (run,) in find_objects(label(_are_even(np.diff(turns_s), half_swings))[0]):
        count, start_s, end_s = run.stop - run.start, turns_s[run.start], turns_s[run.stop]
        rate_hz = float(count / 2 / (end_s - start_s))
        if count >= fewest and RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
            # The motion sets out a quarter of a cycle before its first turn.
            span = max(start_s - 0.25 / rate_hz, first_s), min(end_s + 0.25 / rate_hz, last_s)
            yield Vibrato(*map(float, span), confidence=confidence, rate_hz=rate_hz)
