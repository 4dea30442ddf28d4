"""A vibrato's extent, from scaling the hand's motion to the pitch (Li et al. 2017, eq. 4)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ava_torch.core.curve import PitchCurve
from ava_torch.core.span import Span
from ava_torch.video.detect import rate_of
from ava_torch.video.frames import Array
from ava_torch.video.motion import Motion

MIN_CORRELATION = 0.5
"""Below this correlation the pitch does not follow the hand, and cannot give it a scale."""

# Picture and sound are often a frame or two apart.
_LAGS_S = np.linspace(-0.08, 0.08, 33)
_MIN_PITCH_S = 0.2
# An outlier exceeds this many times the median deviation. A sinusoid reaches 1.4 times.
_STRAY = 4.0
_WINDOW_CYCLES = 3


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


class _Fit(NamedTuple):
    gain_st: float
    lag_s: float
    correlation: float
    extent_st: float


def scale_motion(motion: Motion, curve: PitchCurve, span: Span) -> Scaling | None:
    """Fit the hand's motion to the pitch by least squares, which noise in the pitch cannot bias.

    The paper fits a whole note at once. The ratio and the lag between hand and pitch drift over
    that time, which makes the extent too small. Here the extent is the median of fits over a few
    cycles each. The result is ``None`` if the span has too little pitch or no motion.
    """
    piece = curve.crop(*map(int, curve.frames_of([span]))).to("cpu")
    usable, pitch_midi = piece.voiced.numpy(), piece.midi.numpy()
    rate_hz = rate_of(motion, span)
    if rate_hz is None or usable.sum() * curve.hop_s < _MIN_PITCH_S:
        return None
    cycle = round(1 / rate_hz / curve.hop_s)
    # The median follows drift and changes of note; the mean takes out the vibrato that it kept.
    deviation_st = pitch_midi - uniform_filter1d(median_filter(pitch_midi, 2 * cycle), cycle)
    # A few frames on another player's note would outweigh a narrow vibrato.
    usable &= np.abs(deviation_st) <= _STRAY * np.median(np.abs(deviation_st[usable]))

    near = motion.samples_of(Span(span.start_s + _LAGS_S[0], span.end_s + _LAGS_S[-1]))
    times_s = piece.times_s.numpy()[usable] - _LAGS_S[:, None]
    moved = np.interp(times_s, motion.times_of(near), motion.displacement[near])
    deviation_st = deviation_st[usable]
    whole = _fit(moved, deviation_st)
    windows = max(1, len(deviation_st) // (_WINDOW_CYCLES * cycle))
    edges = np.linspace(0, len(deviation_st), windows + 1).astype(int)
    fits = [_fit(moved[:, a:b], deviation_st[a:b]) for a, b in pairwise(edges)]
    extents_st = [fit.extent_st for fit in fits if fit.correlation >= MIN_CORRELATION]
    extent_st = float(np.median(extents_st)) if extents_st else whole.extent_st
    return Scaling(whole.gain_st, whole.lag_s, whole.correlation, rate_hz, extent_st)


def _fit(moved: Array, deviation_st: Array) -> _Fit:
    """Fit each lagged displacement, ``(lags, frames)``, to the pitch, and return the best fit."""
    moved = moved - moved.mean(1, keepdims=True)
    deviation_st = deviation_st - deviation_st.mean()
    power = np.square(moved).mean(1) + 1e-15
    gain_st = (moved * deviation_st).mean(1) / power
    explained_st = np.abs(gain_st) * np.sqrt(power)  # This is a root mean square.
    best = explained_st.argmax()
    correlation = explained_st[best] / (deviation_st.std() + 1e-9)
    return _Fit(
        *map(float, (gain_st[best], _LAGS_S[best], correlation, 2**0.5 * explained_st[best]))
    )
