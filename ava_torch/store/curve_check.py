"""Whether a recording is the one that a curve was tracked from, judged by the curve alone.

Analyses saved by release 1bd47e2 and earlier hold no digest of their sound. Tracking the recording
again would not help, because today's trackers give slightly different curves. So the recording is
probed along the curve, and what the tracker stored there is measured again:

- pYIN stores the RMS of the whole sound, which identifies it as well as a digest does.
- The melody tracker stores the RMS of the line's harmonics. In a rest it stores that of the
  likeliest pitch, which is not known, but is never far from the whole sound's.
- A part that was tracked by its score has only its share of those harmonics, so its pitch is
  compared too. Its rests say nothing about the sound.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis
from ava_torch.io.audio.files import AudioStream

_Floats = NDArray[np.floating]

_REACH = 4  # Frames on each side of a probe. The stored RMS was taken over the same window.
_STRIDE = 4  # Frames from one probe to the next.
_STRETCH = 21  # Probes in half a second. In every such stretch, most of them must fit.
_FEWEST_PROBES = 10
_LENGTH_SLACK = 3  # Frames.
_HARMONICS, _TOP_HZ = 10, 5000.0  # What the melody tracker counts in a line's RMS.
_HALL_PROBES = 9  # In a hall, it averages the line's power over this many.
_OCTAVES = np.array([1, 2, 0.5, 4, 0.25])  # Where the RMS of a corrected pitch may have been taken.
_QUIET = 0.02  # Of the usual RMS. It is added to each level, so that near silence always fits.

# The errors at which a probe no longer fits.
_WHOLE_SHARE, _LINE_DB = 0.001, 2.5
_REST_DB = 24.0, -5.0  # The sound of a rest may be far louder than what was stored, but not softer.
_PART_DB, _PART_CENTS = -10.0, 100.0
# A share of the probes, and how much better they fit, unless the sound is another channel or take.
_USUAL_LINE, _USUAL_PITCH = (0.6, 0.025), (0.8, 0.2)


class _Probes(NamedTuple):
    """What is measured around each probed frame, or NaN where it cannot be.

    Attributes:
        whole: The RMS of the sound, ``(probes,)``.
        line: That of the curve's harmonics, ``(octaves, probes)``.
        detuning_cents: How far those harmonics lie from the curve, ``(octaves, probes)``.
    """

    whole: _Floats
    line: _Floats
    detuning_cents: _Floats


def is_curve_of(analysis: Analysis, stream: AudioStream) -> bool:
    """Whether the recording has the curve's length, and fits it in every half second."""
    curve = analysis.pitch
    if curve.energy is None or "hand" in analysis.settings or not curve.energy.any():
        return False
    if analysis.sample_rate not in (None, stream.sample_rate):
        return False
    frames = np.arange(_REACH, curve.frames - _REACH, _STRIDE)
    mends = analysis.match.octave_mends if analysis.match else ()
    corrected = curve.mask_of([*analysis.edited_pitch, *mends]).numpy()[frames]
    # A passage that a person had tracked again got the melody tracker's RMS.
    by_line = corrected | (analysis.tracker != "pyin")
    probes = _probe(curve, stream, frames, np.where(corrected, len(_OCTAVES), by_line))
    if probes is None:
        return False

    energy = curve.energy.double().numpy()
    stored, usual = energy[frames], np.quantile(energy[energy > 0], 0.75)

    def excess_db(rms: _Floats) -> _Floats:
        return 20 * np.log10((rms + _QUIET * usual) / (stored + _QUIET * usual))

    # Each misfit is an error over its limit. It is NaN where the probe says nothing.
    whole_db, line_db = excess_db(probes.whole), excess_db(probes.line)
    if not analysis.tracker:
        detuned = probes.detuning_cents / _PART_CENTS
        misfit = np.fmin.reduce(detuned + (line_db / _PART_DB).clip(min=0))
        return _fits_usually(np.fmin.reduce(detuned), *_USUAL_PITCH) and _fits_throughout(misfit)

    # The stored level lies between the line's own and its average, by how loud the hall is.
    averaged_db = excess_db(_averaged(probes.line))
    beyond_db = np.maximum(np.minimum(line_db, averaged_db), -np.maximum(line_db, averaged_db))
    misfit = np.fmin.reduce(beyond_db) / _LINE_DB
    if "pyin" in analysis.tracker:
        as_whole = np.abs(probes.whole - stored) / (_WHOLE_SHARE * (stored + usual))
        misfit = np.where(as_whole < 1, 0, np.where(by_line, misfit, as_whole))
    in_rest = np.maximum(*(whole_db / limit_db for limit_db in _REST_DB))
    anywhere = np.where(np.isnan(misfit), in_rest, misfit)
    return _fits_usually(misfit, *_USUAL_LINE) and _fits_throughout(anywhere)


def _fits_usually(misfit: _Floats, share: float, limit: float) -> bool:
    known = misfit[~np.isnan(misfit)]
    return len(known) >= _FEWEST_PROBES and bool(np.quantile(known, share) < limit)


def _fits_throughout(misfit: _Floats) -> bool:
    return bool(np.convolve(misfit > 1, np.ones(_STRETCH)).max() < _STRETCH / 2)


def _averaged(rms: _Floats) -> _Floats:
    """The RMS over the probes around each, or NaN if any of them is."""
    padded = np.pad(rms, ((0, 0), (_HALL_PROBES // 2,) * 2), constant_values=np.nan)
    return np.sqrt(sliding_window_view(padded**2, _HALL_PROBES, axis=1).mean(-1))


def _probe(
    curve: PitchCurve, stream: AudioStream, frames: NDArray[np.int_], octaves: NDArray[np.int_]
) -> _Probes | None:
    """Measure each frame's line in so many `_OCTAVES`. None if the lengths differ."""
    rate = stream.sample_rate
    hop = curve.hop_s * rate
    starts = (curve.start_s * rate + (frames - _REACH) * hop).round().astype(int)
    size, f0_hz = round(2 * _REACH * hop), curve.f0_hz.double().numpy()
    whole = np.full(len(frames), np.nan)
    line, detuning_cents = np.full((2, len(_OCTAVES), len(frames)), np.nan)
    position = 0
    for block in stream.blocks():
        samples = (block - block.mean()).numpy()
        inside = (starts >= position) & (starts + size <= position + len(samples))
        for probe in np.flatnonzero(inside):
            window = samples[starts[probe] - position :][:size]
            whole[probe] = np.sqrt(np.mean(window**2))
            pitches_hz = f0_hz[frames[probe] - _REACH : frames[probe] + _REACH + 1]
            for octave in range(octaves[probe] if pitches_hz.all() else 0):
                found = _measure_line(window, _OCTAVES[octave] * pitches_hz, rate)
                line[octave, probe], detuning_cents[octave, probe] = found
        position += len(samples)
    surplus = (position / rate - curve.end_s) / curve.hop_s
    return _Probes(whole, line, detuning_cents) if abs(surplus) <= _LENGTH_SLACK else None


def _measure_line(window: _Floats, pitches_hz: _Floats, rate: int) -> tuple[float, float]:
    """The RMS of the harmonics of these pitches, and how many cents they lie from them.

    Each harmonic is turned back by the phase that the pitches imply. What is left of its rotation
    from the start of the window to the end is its detuning.
    """
    places = np.linspace(0, len(window), len(pitches_hz))
    cycles = np.interp(np.arange(len(window)), places, pitches_hz / rate).cumsum()
    count = int(np.clip(min(_TOP_HZ, rate / 2) / pitches_hz.mean(), 1, _HARMONICS))
    harmonics = np.arange(1, count + 1, dtype=np.float32)
    angle = harmonics[:, None] * (2 * np.pi * (cycles % 1)).astype(np.float32)
    cosine, sine = window * np.cos(angle), window * np.sin(angle)

    def amplitudes(span: slice) -> NDArray[np.complexfloating]:
        taper = _hann(cosine[0, span].size)
        return cosine[:, span] @ taper - 1j * (sine[:, span] @ taper)

    lag = len(window) // 8
    turns = amplitudes(slice(lag, None)) * amplitudes(slice(-lag)).conj()
    ratios = np.angle(turns) / (2 * np.pi * harmonics * lag * pitches_hz.mean() / rate)
    # A higher harmonic of the same power measures the pitch more finely.
    weights = np.abs(turns) * harmonics**2
    if not weights.any():
        return 0.0, 1200.0
    rms = np.sqrt(2) * np.linalg.norm(amplitudes(slice(None)))
    return float(rms), float(1200 / np.log(2) * np.average(np.abs(ratios), weights=weights))


@lru_cache(maxsize=4)
def _hann(size: int) -> _Floats:
    """A Hann window whose sum is 1."""
    taper = np.hanning(size).astype(np.float32)
    return taper / taper.sum()
