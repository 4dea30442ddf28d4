"""Whether a recording is the one that a curve was tracked from, judged by the curve alone.

Analyses saved by release 1bd47e2 and earlier hold no digest of their sound. Tracking the recording
again would not help, because today's trackers give slightly different curves.
"""

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.records import Analysis
from ava_torch.io.audio.files import AudioStream

_Floats = NDArray[np.float64]

_REACH = 4  # Frames on each side of a probe. The stored RMS was taken over the same window.
_PROBE_STRIDE = 16  # Voiced frames from one probe to the next, so that each note has a few.
_FEWEST_PROBES = 5
_LENGTH_SLACK = 3  # Frames.
_HARMONICS = 6
# Each quantile of the probes' errors, and its limit. A few quiet frames always fit less well.
_LEVEL_ERRORS = {0.8: 3e-4, 0.98: 5e-3}
_PITCH_ERRORS_CENTS = {0.8: 20.0}


def is_curve_of(analysis: Analysis, stream: AudioStream) -> bool:
    """Whether the recording has the curve's length, and matches its level or pitch throughout.

    pYIN stores the RMS of the whole sound, which identifies it as well as a digest does. Other
    trackers store the soloist's level, so for them the recording's harmonics must follow the curve.
    """
    curve = analysis.pitch
    if curve.energy is None or "hand" in analysis.settings:
        return False
    if analysis.sample_rate not in (None, stream.sample_rate):
        return False
    hop = curve.hop_s * stream.sample_rate
    f0_hz, energy = curve.f0_hz.double().numpy(), curve.energy.numpy()
    steady = np.convolve(f0_hz > 0, np.ones(2 * _REACH + 1), "same") > 2 * _REACH
    untouched = steady & ~curve.mask_of(analysis.edited_pitch).numpy()
    by_level = analysis.tracker == "pyin" and untouched.sum() > _FEWEST_PROBES * _PROBE_STRIDE
    probes = np.flatnonzero(untouched if by_level else steady)[::_PROBE_STRIDE]
    starts = (curve.start_s * stream.sample_rate + (probes - _REACH) * hop).round().astype(int)
    size = round(2 * _REACH * hop)

    errors: list[float] = []
    position = 0
    for block in stream.blocks():
        samples = (block - block.mean()).double().numpy()
        inside = (starts >= position) & (starts + size <= position + len(samples))
        for frame, start in zip(probes[inside], starts[inside] - position, strict=True):
            window = samples[start : start + size]
            if by_level:
                errors.append(abs(np.sqrt(np.mean(window**2)) / max(energy[frame], 1e-12) - 1))
            else:
                pitches = f0_hz[frame - _REACH : frame + _REACH + 1] / stream.sample_rate
                errors.append(abs(_detuning_cents(window, pitches)))
        position += len(samples)
    surplus = (position / stream.sample_rate - curve.end_s) / curve.hop_s
    if len(errors) < _FEWEST_PROBES or abs(surplus) > _LENGTH_SLACK:
        return False
    limits = _LEVEL_ERRORS if by_level else _PITCH_ERRORS_CENTS
    return all(np.quantile(errors, share) < limit for share, limit in limits.items())


def _detuning_cents(window: _Floats, pitches: _Floats) -> float:
    """How far the harmonics lie from these pitches, which are in cycles per sample.

    Each harmonic is turned back by the phase that the pitches imply. What is left of its rotation
    from the start of the window to the end is its detuning.
    """
    places = np.linspace(0, len(window), len(pitches))
    cycles = np.interp(np.arange(len(window)), places, pitches).cumsum()
    harmonics = np.arange(1, _HARMONICS + 1)
    still = window * np.exp(-2j * np.pi * harmonics[:, None] * cycles)
    lag = len(window) // 8
    taper = np.hanning(len(window) - lag)
    turns = (still[:, lag:] @ taper) * (still[:, :-lag] @ taper).conj()
    ratios = np.angle(turns) / (2 * np.pi * harmonics * lag * pitches.mean())
    # A higher harmonic of the same power measures the pitch more finely.
    weights = np.abs(turns) * harmonics**2 * (harmonics * pitches.mean() < 0.5)
    if not weights.any():
        return 1200.0
    return float(1200 / np.log(2) * np.average(np.abs(ratios), weights=weights))
