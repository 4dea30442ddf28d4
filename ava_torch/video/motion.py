"""From a hand's steps to its rolling along the string (Li et al. 2017, eq. 1 to 3)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ava_torch.core.span import Span
from ava_torch.video.frames import Array
from ava_torch.video.hand import HandTrack

HOP_S = 1 / 120

_BODY_SAMPLES = 41  # This equals the paper's ten frames, or a third of a second.
_DIRECTION_S = 0.75


@dataclass(frozen=True, eq=False)
class Motion:
    """A hand's fine motion, in sizes of its box. Sample ``i`` is at ``start_s + i * HOP_S``.

    Attributes:
        velocity: ``(2, samples)``: right and down per second, less the body's motion.
        displacement: ``(samples,)``: along the principal direction; which way is up is unknown.
    """

    start_s: float
    velocity: Array
    displacement: Array

    def times_of(self, samples: slice) -> Array:
        return self.start_s + HOP_S * np.arange(*samples.indices(len(self.displacement)))

    def samples_of(self, span: Span) -> slice:
        edges = np.ceil((np.array([span.start_s, span.end_s]) - self.start_s) / HOP_S - 1e-6)
        return slice(*edges.clip(0, len(self.displacement)).astype(int).tolist())


def fine_motion(track: HandTrack) -> Motion:
    """Integrate the steps, remove the body's motion and project on the principal direction.

    The paper integrates last. The operations commute, and a path can be resampled where steps of
    uneven length cannot.
    """
    taken_s = track.times_s
    # Of a repeated picture, only the last copy is used.
    is_last = np.diff(taken_s, append=np.inf) > 0.25 / track.video.rate_hz
    times_s = np.arange(taken_s[0], taken_s[-1], HOP_S)
    path = CubicSpline(taken_s[is_last], track.steps.cumsum(0)[is_last])(times_s).T
    path -= uniform_filter1d(path, _BODY_SAMPLES, mode="nearest")
    velocity = np.gradient(path, HOP_S, axis=-1)
    return Motion(float(taken_s[0]), velocity, (path * _principal_direction(velocity)).sum(0))


def _principal_direction(velocity: Array) -> Array:
    """The direction of motion, ``(2, samples)``. It is local, as the instrument and camera turn.

    The mean of the squared complex velocity has twice the angle of the first principal component.
    Dividing by the speed keeps one shift of position from outvoting many small cycles.
    """
    z = velocity[0] + 1j * velocity[1]
    doubled = gaussian_filter1d(z**2 / (np.abs(z) + 1e-9), _DIRECTION_S / HOP_S)
    angle = np.unwrap(np.angle(doubled)) / 2
    return np.stack([np.cos(angle), np.sin(angle)])
