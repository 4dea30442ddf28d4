"""The support-vector machine of Li et al. (2017, section 3.2.1), on its eight features."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from ava_torch.core.fitted import read_fitted
from ava_torch.ensemble.periodicity import RATE_RANGE_HZ, autocorrelation, is_peak
from ava_torch.video.frames import Array
from ava_torch.video.motion import HOP_S

NAME = "hand-svm"

_RATE_HZ = 30  # This is the paper's frame rate, so that the features mean the same for any video.
_LAGS = 10
# A floor at the flow's noise level, so that a very still axis does not look unusual.
_NOISE_FLOOR = 0.1


@dataclass(frozen=True, eq=False)
class HandSvm:
    """A fitted machine with a radial kernel, on features less ``mean`` and over ``scale``."""

    mean: Array
    scale: Array
    support: Array
    weights: Array
    gamma: Array
    bias: Array

    def margin(self, features: Array) -> Array:
        """Positive for vibrato: ``(segments, 8)`` to ``(segments,)``."""
        distance = cdist((features - self.mean) / self.scale, self.support, "sqeuclidean")
        return np.exp(-self.gamma * distance) @ self.weights + self.bias


@cache
def shipped_svm() -> HandSvm:
    fields = read_fitted(NAME)
    return HandSvm(**{name: np.array(fields[name]) for name in HandSvm.__dataclass_fields__})


def svm_features(velocity: Array) -> Array:
    """``(segments, 8)`` from a `Motion`'s velocity, cut into ``(segments, 2, samples)``.

    For each axis: the zero-crossing rates of the velocity and of its autocorrelation, the sum of
    the spectrum over the vibrato's band (its logarithm, per frame), and the number of peaks in
    the first ten lags of the autocorrelation.
    """
    velocity = velocity[..., :: round(1 / (_RATE_HZ * HOP_S))]
    frames = velocity.shape[-1]
    lagged = autocorrelation(velocity)
    rates_hz = np.fft.rfftfreq(frames, 1 / _RATE_HZ)
    in_band = (RATE_RANGE_HZ[0] <= rates_hz) & (rates_hz <= RATE_RANGE_HZ[1])
    band = np.abs(np.fft.rfft(velocity))[..., in_band].sum(-1) / frames
    peaks = is_peak(lagged[..., : _LAGS + 2]).sum(-1)
    return np.hstack([_crossings(velocity), _crossings(lagged), np.log(band + _NOISE_FLOOR), peaks])


def _crossings(values: Array) -> Array:
    return np.diff(values > 0).mean(-1)
