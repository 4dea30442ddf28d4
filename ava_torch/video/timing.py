"""When each picture was really taken.

Many videos were converted between frame rates by dropping or repeating pictures, and their time
stamps do not show it. From 30 to 24 a second, every fourth step is twice as long. Anything that
moves steadily, such as the bow, then seems to oscillate at 6 Hz, like a perfect vibrato. The steady
motion reveals the pattern, and using the true times removes the false oscillation.
"""

from fractions import Fraction

import numpy as np
from scipy.ndimage import rank_filter, uniform_filter1d

from ava_torch.video.frames import Array

# Pictures taken for each picture stored, among 15, 20, 24, 25, 30, 50 and 60 a second.
_CONVERSIONS = ("5/4", "6/5", "3/2", "5/3", "5/2", "4/5", "5/6", "2/3")
_STEADY_S = 0.5
_VOTE_S = 2.0
_FLOW_NOISE_PX = 0.15
_CUT_RATIO = 2.0
_MIN_CUT_LEVELS = 4.0
_PERIOD = 60  # Every pattern repeats within this many frames.


def _delays() -> Array:
    """How late each picture was taken, in frames, under each pattern; the first is no pattern."""
    frame = np.arange(_PERIOD)
    rows = [np.zeros(_PERIOD)]
    for ratio in map(Fraction, _CONVERSIONS):
        delay = frame * ratio.numerator // ratio.denominator / float(ratio) - frame
        rows += [np.roll(delay - delay.mean(), phase) for phase in range(ratio.denominator)]
    return np.array(rows)


def capture_times(times_s: Array, flow: Array, rate_hz: float) -> Array:
    """Correct time stamps ``(frames,)`` by the flow ``(frames, ..., 2)`` into each picture."""
    stamped = np.diff(times_s, prepend=times_s[0] - 1 / rate_hz) * rate_hz
    observed = _relative_steps(flow.reshape(len(flow), -1, 2), round(_STEADY_S * rate_hz))
    frame = np.arange(len(times_s))
    delays = _delays()
    now, before = delays[:, frame % _PERIOD], delays[:, (frame - 1) % _PERIOD]
    misfit = np.abs(observed - (stamped + now - before)).clip(max=1)
    # Average over neighbouring frames, since the pattern slips now and then: 29.97 is not quite 30.
    misfit = uniform_filter1d(misfit, round(_VOTE_S * rate_hz), axis=1)
    return np.maximum.accumulate(times_s + now[misfit.argmin(0), frame] / rate_hz)


def _relative_steps(flow: Array, window: int) -> Array:
    """How far steadily moving things went in each frame, as a multiple of their usual step."""
    usual = uniform_filter1d(flow, window, axis=0)
    steady = np.square(usual).sum(-1)
    total = uniform_filter1d(np.square(flow).sum(-1), window, axis=0) + _FLOW_NOISE_PX**2
    weight = (steady / total) ** 2 / total
    # The added 1 is a weak prior for an even step, which decides when nothing moves steadily.
    return (1 + (weight * (flow * usual).sum(-1)).sum(1)) / (1 + (weight * steady).sum(1))


def find_cuts(change: Array) -> Array:
    """True where a picture changes far more than those around it do."""
    # Compare with the second largest change nearby. If the largest is a cut, that one is the long
    # step of a converted video.
    around = rank_filter(change, -2, size=9, mode="constant")
    return change > np.maximum(_CUT_RATIO * around, _MIN_CUT_LEVELS)


def repeated_share(change: Array) -> float:
    """The share of pictures that only repeat the one before, where anything moves at all."""
    around = rank_filter(change, -3, size=25, mode="constant")
    moving = around > 0.5 * np.quantile(around, 0.9)
    return float(np.mean(change[moving] < 0.1 * around[moving])) if moving.any() else 0.0
