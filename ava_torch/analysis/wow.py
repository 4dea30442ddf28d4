"""A record's wow: the slow, even swing in pitch of a disc or a tape that does not run true.

A player's own drift starts afresh with each note. Wow is one sinusoid whose phase continues through
notes and rests, so it is found by fitting a sinusoid to all the held notes of a passage at once.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from ava_torch.core.curve import PitchCorrection, PitchCurve
from ava_torch.core.history import with_corrections
from ava_torch.core.records import Analysis, AnalysisWarning, Note
from ava_torch.core.span import Span

_CODE = "wow"
_DECIMALS = 4  # The shift of every frame is stored, to a hundredth of a cent.
# Above this range a steady swing could be the vibrato of a synthesiser.
_RATE_RANGE_HZ = (0.52, 2.5)
_VIBRATO_RANGE_HZ = (2.5, 9.0)
_DISCS_RPM = {"33": 100 / 3, "45": 45.0, "78": 78.0}
_DISC_TOLERANCE = 0.04
_LEAST_DEPTH_ST = 0.04
_LEAST_CYCLES = 2.0
_LEAST_NOTES = 3
# How far the wow must stand out of the spectrum around it. A few notes can fit a sinusoid by
# chance, so this threshold doubles at `_FEW_NOTES_S` of held notes, and climbs steeply below that.
_LEAST_PROMINENCE = 33.0
_FEW_NOTES_S = 7.0
# The first fit must reach this share of that threshold, which most passages do not.
_FIRST_FIT_SHARE = 0.65
_AROUND_HZ = 0.5
_MOST_LOCKING = 0.8
_LEAST_LOCKED_DEPTH_ST = 0.07

# A motor keeps its phase for about this long. Passages overlap by half.
_PASSAGE_S = 30.0
_STEP_S = 0.045
_HELD_S = 0.3
_FADE_S = 0.2  # Fading each note in and out keeps its vibrato and its attack out of the fit.
_STRAY_ST = 2.0

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


class Wow(NamedTuple):
    """``depth_st * cos(2π rate_hz t + phase)`` semitones, from ``start_s`` to ``end_s``."""

    start_s: float
    end_s: float
    rate_hz: float
    depth_st: float
    phase: float


class _Sinusoid(NamedTuple):
    """``prominence`` is its power over that of what it leaves unexplained at nearby rates."""

    rate_hz: float
    amplitude: complex
    wave_st: Floats
    power: float
    prominence: float


class _HeldNotePoints(NamedTuple):
    """Points in the held notes, in order: their step from the curve's start, and their note."""

    step: Indices
    note: Indices
    pitch_st: Floats
    weight: Floats

    def about_notes(self, values: NDArray[Any]) -> NDArray[Any]:
        """``(..., points)`` less the mean of each note, since its true pitch is not known."""
        return values - self.note_means(values)

    def note_means(self, values: NDArray[Any]) -> NDArray[Any]:
        first = self.first_points
        sums, weights = (np.add.reduceat(x, first, -1) for x in (values * self.weight, self.weight))
        return np.repeat(sums / weights, np.diff(first, append=len(self.note)), -1)

    @property
    def first_points(self) -> Indices:
        return np.flatnonzero(np.diff(self.note, prepend=-1))


def without_wow(analysis: Analysis) -> Analysis | None:
    """The analysis with the wow removed from its curve and a warning added, or ``None`` if none.

    The notes and the events are left as they were, and should be found again.
    """
    is_steadied = any(warning.code == _CODE for warning in analysis.warnings)
    if is_steadied or not (passages := find_wow(analysis)):
        return None
    curve = analysis.pitch
    shift_st = torch.from_numpy(-_swing_st(curve, passages).round(_DECIMALS)).float()
    correction = PitchCorrection(curve.start_s, curve.end_s, by="wow", shift_st=shift_st)
    warnings = sorted((*analysis.warnings, _warning(passages)), key=lambda w: w.start_s)
    return replace(with_corrections(analysis, [correction]), warnings=tuple(warnings))


def find_wow(analysis: Analysis) -> list[Wow]:
    """The wow of each passage that has one, from the curve and the notes."""
    curve = analysis.pitch
    notes = [note for note in analysis.notes if note.end_s - note.start_s >= _HELD_S]
    if len(notes) < _LEAST_NOTES:
        return []
    stride = max(round(_STEP_S / curve.hop_s), 1)
    step_s = stride * curve.hop_s
    held = _held_points(curve.to("cpu"), notes, analysis.portamenti, stride)
    halves = max(math.ceil(2 * (curve.end_s - curve.start_s) / _PASSAGE_S), 2)
    edges_s = np.linspace(curve.start_s, curve.end_s, halves + 1)
    edges = np.searchsorted(held.step, (edges_s - curve.start_s) / step_s)
    found = []
    for half in range(halves - 1):
        passage = _HeldNotePoints._make(field[edges[half] : edges[half + 2]] for field in held)
        if fit := _fit(passage, step_s):
            rate_hz, amplitude = fit.rate_hz, fit.amplitude
            # Each point is the mean of ``stride`` frames, and so lies in their middle.
            origin_s = curve.start_s + (step_s - curve.hop_s) / 2
            phase = float(np.angle(amplitude)) - 2 * np.pi * rate_hz * origin_s
            span_s = edges_s[[half, half + 2]].tolist()
            found.append(Wow(span_s[0], span_s[1], rate_hz, abs(amplitude), phase))
    return found


def _held_points(
    curve: PitchCurve, notes: Sequence[Note], portamenti: Sequence[Span], stride: int
) -> _HeldNotePoints:
    steps = curve.frames // stride
    f0_hz, sliding = (
        x.numpy()[: steps * stride].reshape(steps, stride)
        for x in (curve.f0_hz.detach(), curve.mask_of(portamenti))
    )
    start_s, end_s, note_midi = np.array([(n.start_s, n.end_s, n.pitch_midi) for n in notes]).T
    times_s = curve.start_s + curve.hop_s * stride * (np.arange(steps) + 0.5)
    note = (np.searchsorted(start_s, times_s) - 1).clip(min=0)
    pitch_st = 69 + 12 * np.log2(f0_hz.clip(min=1) / 440).mean(1) - note_midi[note]
    inside_s = np.minimum(times_s - start_s[note], end_s[note] - times_s)
    step = np.flatnonzero((inside_s > 0) & (np.abs(pitch_st) < _STRAY_ST) & ~sliding.any(1))
    fade = np.sin(np.pi / 2 * (inside_s[step] / _FADE_S).clip(max=1)) ** 2
    return _HeldNotePoints(step, note[step], pitch_st[step], fade)


def _fit(held: _HeldNotePoints, step_s: float) -> _Sinusoid | None:
    """The wow of a passage, if it has one that a player cannot have made."""
    if len(held.first_points) < _LEAST_NOTES:
        return None
    held_s = len(held.step) * step_s
    bar = _LEAST_PROMINENCE * (1 + (_FEW_NOTES_S / held_s) ** 3)
    weighted = _favour_steady_notes(held, held.pitch_st, step_s)
    wow = _strongest_sinusoid(weighted, _RATE_RANGE_HZ, step_s)
    if wow.prominence < _FIRST_FIT_SHARE * bar:
        return None

    # Even notes chop a synthesiser's steady vibrato into sidebands that are as slow as a wow.
    vibrato = _strongest_sinusoid(weighted, _VIBRATO_RANGE_HZ, step_s)
    if vibrato.power > wow.power:
        held = held._replace(pitch_st=held.pitch_st - vibrato.wave_st)
    # A deep wow makes the steadiest notes look unsteady, so they are judged again without it.
    weighted = _favour_steady_notes(held, held.pitch_st - wow.wave_st, step_s)
    wow = _strongest_sinusoid(weighted, _RATE_RANGE_HZ, step_s)

    # A gesture that a player makes on each of several even notes also repeats, but it stays in
    # phase with the notes' onsets.
    onsets_s = held.step[held.first_points] * step_s
    locking = abs(np.exp(2j * np.pi * wow.rate_hz * onsets_s).mean())
    is_disc = _disc_of(wow.rate_hz) is not None and abs(wow.amplitude) >= _LEAST_LOCKED_DEPTH_ST
    is_wow = (
        wow.prominence >= bar
        and abs(wow.amplitude) >= _LEAST_DEPTH_ST
        and held_s * wow.rate_hz >= _LEAST_CYCLES
        and (locking < _MOST_LOCKING or is_disc)
    )
    return wow if is_wow else None


def _favour_steady_notes(
    held: _HeldNotePoints, motion_st: Floats, step_s: float
) -> _HeldNotePoints:
    """Give less weight to notes that wander, so that a few bent notes do not hide a wow."""
    kernel = np.hanning(2 * round(_FADE_S / step_s) + 1)
    slow_st = np.convolve(held.about_notes(motion_st), kernel / kernel.sum())[len(kernel) // 2 :]
    wander = held.note_means(slow_st[: len(held.step)] ** 2)
    return held._replace(weight=held.weight / (wander + np.median(wander) + 1e-6))


def _strongest_sinusoid(
    held: _HeldNotePoints, range_hz: tuple[float, float], step_s: float
) -> _Sinusoid:
    """The sinusoid that explains most: found in the spectrum, and refined by least squares."""
    size = 2 ** math.ceil(math.log2(3 * _PASSAGE_S / step_s))
    rates_hz = np.fft.rfftfreq(size, step_s)
    wanted = (rates_hz >= range_hz[0]) & (rates_hz <= range_hz[1])

    def power_of(values: Floats) -> Floats:
        spaced = np.bincount(held.step - held.step[0], values * held.weight)
        return np.abs(np.fft.rfft(spaced, size)) ** 2 * wanted

    pitch_st, times_s = held.about_notes(held.pitch_st), held.step * step_s
    power = power_of(pitch_st)
    nearby_hz = rates_hz[power.argmax()] + np.linspace(-0.5, 0.5, 21) / (np.ptp(times_s) + 1)
    # The normal equations for the real part of amplitude * wave, at each of those rates.
    waves = held.about_notes(np.exp(2j * np.pi * nearby_hz[:, None] * times_s))
    norm, skew, overlap = ((waves * x) @ held.weight for x in (waves.conj(), waves, pitch_st))
    amplitudes = 2 * np.conj(norm * overlap - skew * overlap.conj())
    amplitudes /= np.maximum(abs(norm) ** 2 - abs(skew) ** 2, 1e-12)
    best = (amplitudes * overlap).real.argmax()
    rate_hz, wave_st = float(nearby_hz[best]), (amplitudes[best] * waves[best]).real
    around = wanted & (np.abs(rates_hz - rate_hz) < _AROUND_HZ)
    floor = power_of(pitch_st - wave_st)[around].sum() / max(around.sum(), 1)
    prominence = power.max() / max(floor, 1e-12)
    return _Sinusoid(rate_hz, complex(amplitudes[best]), wave_st, power.max(), prominence)


def _swing_st(curve: PitchCurve, passages: list[Wow]) -> Floats:
    """The wow at each frame. Passages fade into each other where they overlap."""
    times_s = curve.times_s.numpy()
    swing_st, weight = np.zeros((2, curve.frames))
    for wow in passages:
        own = slice(*np.searchsorted(times_s, (wow.start_s, wow.end_s)))
        fade = np.minimum(times_s[own] - wow.start_s, wow.end_s - times_s[own]) + curve.hop_s
        phase = 2 * np.pi * wow.rate_hz * times_s[own] + wow.phase
        swing_st[own] += fade * wow.depth_st * np.cos(phase)
        weight[own] += fade
    return swing_st / weight.clip(min=1e-9)


def _disc_of(rate_hz: float) -> str | None:
    """The speed of the kind of disc that turns once in each cycle, if there is one."""
    errors = {name: abs(60 * rate_hz / rpm - 1) for name, rpm in _DISCS_RPM.items()}
    return next((name for name, error in errors.items() if error < _DISC_TOLERANCE), None)


def _warning(passages: list[Wow]) -> AnalysisWarning:
    rate_hz, depth_st = np.median([(wow.rate_hz, wow.depth_st) for wow in passages], 0)
    cause = f"a disc at {disc} rpm" if (disc := _disc_of(rate_hz)) else "a tape or a disc"
    message = (
        f"the pitch swings evenly by {depth_st:.2f} semitones each way at {rate_hz:.2f} Hz, like "
        f"the wow of {cause}; this swing was taken out of the curve before it was measured"
    )
    start_s, end_s = round(passages[0].start_s, 2), round(passages[-1].end_s, 2)
    return AnalysisWarning(start_s, end_s, code=_CODE, message=message)
