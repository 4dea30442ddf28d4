"""A vibrato's extent, from scaling the hand's motion to the pitch (Li et al. 2017, eq. 4)."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Span
from ava_torch.video.detect import MIN_DURATION_S, swing_of
from ava_torch.video.motion import Motion

# Picture and sound are often a frame or two apart.
_LAGS_S = np.linspace(-0.08, 0.08, 33)
_STRAY_ST = 1.5


class Scaling(NamedTuple):
    """The best fit of ``pitch(t) = gain_st * displacement(t - lag_s)``, around the note's centre.

    Attributes:
        correlation: How well the two agree, from 0 to 1.
        rate_hz: The motion's own.
    """

    gain_st: float
    lag_s: float
    correlation: float
    rate_hz: float
    extent_st: float


def scale_motion(motion: Motion, curve: PitchCurve, span: Span) -> Scaling | None:
    """Least squares, so that whatever else disturbs the pitch leaves the extent unbiased.

    ``None`` if the span has too little pitch or no motion.
    """
    start, stop = map(int, curve.frames_of([span]))
    piece = curve.crop(start, stop).to("cpu")
    usable, pitch_midi = piece.voiced.numpy(), piece.midi.numpy()
    swing = swing_of(motion, span)
    if swing is None or usable.sum() * curve.hop_s < MIN_DURATION_S * 2 / 3:
        return None
    # A median over two cycles follows drift and changes of note, but not the vibrato.
    centre_midi = median_filter(pitch_midi, round(2 / swing.rate_hz / curve.hop_s), mode="reflect")
    usable &= np.abs(pitch_midi - centre_midi) < _STRAY_ST
    deviation_st = (pitch_midi - centre_midi)[usable]

    near = motion.samples_of(Span(span.start_s + _LAGS_S[0], span.end_s + _LAGS_S[-1]))
    times_s = piece.times_s.numpy()[usable] - _LAGS_S[:, None]
    moved = np.interp(times_s, motion.times_of(near), motion.displacement[near])
    moved -= moved.mean(1, keepdims=True)
    power = np.square(moved).sum(1) + 1e-12
    gain_st = moved @ deviation_st / power
    correlation = np.abs(gain_st) * np.sqrt(power / (np.square(deviation_st).sum() + 1e-12))
    best = correlation.argmax()
    gain = float(gain_st[best])
    extent_st = abs(gain) * swing.amplitude
    return Scaling(gain, float(_LAGS_S[best]), float(correlation[best]), swing.rate_hz, extent_st)
