"""Where a hand plays vibrato, and how fast."""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import find_objects, gaussian_filter1d, label, median_filter
from scipy.special import expit

from ava_torch.core.records import Vibrato
from ava_torch.core.span import Span
from ava_torch.ensemble.periodicity import RATE_RANGE_HZ, autocorrelation_peak, is_peak
from ava_torch.video.frames import Array
from ava_torch.video.motion import HOP_S, Motion
from ava_torch.video.svm import HandSvm, svm_features

WINDOW = round(0.75 / HOP_S)
"""The samples in a window when there are no notes. It holds two cycles of the slowest rate."""

MIN_DURATION_S = 0.3

_STRIDE = 6
_BATCH = 1024
_MIN_PEAK = 0.6
_MIN_AMPLITUDE = 0.004  # This is in sizes of the hand, and comes to a third of a millimetre.
_NEIGHBOURS = 9
_RATE_STEP = 0.18  # The smallest change of rate that splits a vibrato, as the logarithm of a ratio.
_TREMOR_SHARE = 0.15

Judge = Callable[[Array, Array], Array]
"""Displacements ``(segments, samples)`` and velocities ``(segments, 2, samples)`` to a confidence
for each segment, which is 0 if it has no vibrato."""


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
    found = [
        vibrato
        for (samples,) in find_objects(label(belief)[0])
        for vibrato in _even_stretches(motion, samples, float(belief[samples].mean()), fewest=5)
    ]
    return _without_tremors(motion, found)


def judge_notes(
    motion: Motion, notes: Sequence[Span], judge: Judge = by_autocorrelation
) -> list[Vibrato]:
    """Judge each note as a whole. A vibrato covers the part of the note that it fills."""
    found = []
    for note in notes:
        samples = motion.samples_of(note)
        if (size := samples.stop - samples.start) * HOP_S < MIN_DURATION_S:
            continue
        # Leave out the ends of the note, where the hand shifts position.
        inner = slice(samples.start + size // 10, samples.stop - size // 10)
        confidence = float(
            judge(motion.displacement[None, inner], motion.velocity[None, :, inner])[0]
        )
        if confidence and (parts := list(_even_stretches(motion, samples, confidence, fewest=3))):
            lengths_s = [part.end_s - part.start_s for part in parts]
            rate_hz = float(np.average([part.rate_hz or 0 for part in parts], weights=lengths_s))
            span = parts[0].start_s, parts[-1].end_s
            found.append(Vibrato(*span, confidence=confidence, rate_hz=rate_hz))
    return _without_tremors(motion, found)


def rate_of(motion: Motion, span: Span) -> float | None:
    """The rate of the motion in a span, if it holds a whole cycle."""
    turns_s, amplitudes = _half_cycles(motion, motion.samples_of(span))
    durations_s = np.diff(turns_s)
    if len(amplitudes) < 2 or (even := _are_even(durations_s, amplitudes)).sum() < 2:
        return None
    return _rate(durations_s[even])


def _rate(durations_s: Array) -> float:
    """The rate of the middle half of the cycles by length, as a hand starts and stops slowly."""
    cycles_s = np.sort(durations_s[1:] + durations_s[:-1])
    ends = len(cycles_s) // 4
    return float(1 / cycles_s[ends : len(cycles_s) - ends].mean())


def _without_tremors(motion: Motion, found: list[Vibrato]) -> list[Vibrato]:
    """Drop the vibratos that are faint beside this hand's usual one, as a hand is never still."""
    if not found:
        return found
    sizes = np.array([motion.displacement[motion.samples_of(v)].std() for v in found])
    usual = np.average(sizes, weights=[vibrato.end_s - vibrato.start_s for vibrato in found])
    return list(compress(found, sizes > _TREMOR_SHARE * usual))


def _half_cycles(motion: Motion, samples: slice) -> tuple[Array, Array]:
    """The times of the peaks and troughs, and half the distance from each to the next."""
    position = motion.displacement[samples]
    smooth = gaussian_filter1d(position, 0.015 / HOP_S, mode="nearest")
    turns = 1 + np.flatnonzero(is_peak(smooth) | is_peak(-smooth))
    return motion.start_s + HOP_S * (samples.start + turns), np.abs(np.diff(position[turns])) / 2


def _are_even(durations_s: Array, amplitudes: Array) -> Array:
    """True on half cycles like their neighbours.

    A shift is longer, and a fading vibrato smaller.
    """
    stretch = durations_s / median_filter(durations_s, _NEIGHBOURS, mode="mirror")
    least = max(_MIN_AMPLITUDE, 0.2 * np.median(amplitudes))
    return (stretch > 0.5) & (stretch < 1.7) & (amplitudes > least)


def _even_stretches(
    motion: Motion, samples: slice, confidence: float, fewest: int
) -> Iterator[Vibrato]:
    """Runs of at least ``fewest`` even half cycles, at one rate each."""
    turns_s, amplitudes = _half_cycles(motion, samples)
    if len(amplitudes) < fewest:
        return
    durations_s = np.diff(turns_s)
    first_s, last_s = motion.start_s + HOP_S * np.array([samples.start, samples.stop])
    # A stretch reaches halfway to the turn before it and to the one after.
    edges_s = np.concatenate([[first_s], turns_s[:-1] + durations_s / 2, [last_s]])
    for (run,) in find_objects(label(_are_even(durations_s, amplitudes))[0]):
        # A hand winds up before the note and runs down after it.
        full = run.start + np.flatnonzero(amplitudes[run] > 0.4 * np.median(amplitudes[run]))
        for start, stop in _split_at_rate_changes(durations_s, full[0], full[-1] + 1):
            rate_hz = _rate(durations_s[start:stop]) if stop - start >= fewest else 0.0
            if RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
                start_s = float(max(turns_s[start] - 0.25 / rate_hz, edges_s[start]))
                end_s = float(min(turns_s[stop] + 0.25 / rate_hz, edges_s[stop + 1]))
                yield Vibrato(start_s, end_s, confidence=confidence, rate_hz=rate_hz)


def _split_at_rate_changes(durations_s: Array, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Split half cycles where the rate steps: a vibrato may run on from one note into the next."""
    count, side = stop - start, _NEIGHBOURS + 1
    if count > 2 * side:
        before = np.arange(side, count - side + 1)
        total = durations_s[start:stop].cumsum()
        step = np.log(
            total[before - 1] / before * (count - before) / (total[-1] - total[before - 1])
        )
        best = (step**2 * before * (count - before)).argmax()
        if abs(step[best]) > _RATE_STEP:
            yield from _split_at_rate_changes(durations_s, start, start + before[best])
            yield from _split_at_rate_changes(durations_s, start + before[best] + 1, stop)
            return
    yield start, stop
