"""The two tests for vibrato of Li et al. (2017, section 2.2), on pitch or on a hand's position."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

RATE_RANGE_HZ = (3.0, 9.0)


class Periodicity(NamedTuple):
    """The main oscillation of each segment.

    Attributes:
        rate_hz: Its rate; 0 if there is none.
        strength: How clear it is, up to 1; 0 if the rate is not that of a vibrato.
    """

    rate_hz: NDArray[Any]
    strength: NDArray[Any]


def autocorrelation(segments: NDArray[Any]) -> NDArray[Any]:
    """At each lag, the correlation of the overlapping parts, so that any sinusoid peaks at 1."""
    size = segments.shape[-1]
    centred = segments - segments.mean(-1, keepdims=True)
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * size)) ** 2)[..., :size]
    head = np.square(centred).cumsum(-1)[..., ::-1]
    tail = np.square(centred[..., ::-1]).cumsum(-1)[..., ::-1]
    return products / (np.sqrt(head * tail) + 1e-12)


def autocorrelation_peak(segments: NDArray[Any], hop_s: float) -> Periodicity:
    """The first peak of the autocorrelation after it has turned negative.

    Segments ``(..., samples)`` must hold two cycles. The strength is the height of the peak.
    """
    curve = autocorrelation(segments)[..., : segments.shape[-1] // 2 + 2]
    dipped = np.minimum.accumulate(curve, axis=-1)[..., 1:-1] < 0
    peaks = is_peak(curve) & dipped & (curve[..., 1:-1] > 0)
    lag, height = _vertex(curve, peaks.argmax(-1) + 1)
    return _zero_outside_rate_range(
        np.where(peaks.any(-1), 1 / (lag * hop_s), 0), height.clip(max=1)
    )


def spectral_peak(segments: NDArray[Any], hop_s: float) -> Periodicity:
    """The highest peak of the spectrum. The strength is the share of the variance it explains."""
    size = segments.shape[-1]
    centred = segments - segments.mean(-1, keepdims=True)
    magnitude = np.abs(np.fft.rfft(centred, 8 * size))
    place, height = _vertex(magnitude, magnitude[..., 1:-1].argmax(-1) + 1)
    share = 2 * height**2 / (size * np.square(centred).sum(-1) + 1e-12)
    return _zero_outside_rate_range(place / (8 * size * hop_s), share.clip(max=1))


def is_peak(curve: NDArray[Any]) -> NDArray[Any]:
    """True at the local maxima, for each sample but the first and the last."""
    return (curve[..., 1:-1] > curve[..., :-2]) & (curve[..., 1:-1] >= curve[..., 2:])


def _vertex(curve: NDArray[Any], index: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The place and height of the parabola through a peak and its neighbours."""
    around = np.take_along_axis(curve, np.asarray(index)[..., None] + np.arange(-1, 2), -1)
    left, top, right = np.moveaxis(around, -1, 0)
    shift = ((right - left) / 2 / np.maximum(2 * top - left - right, 1e-12)).clip(-0.5, 0.5)
    return index + shift, top + (right - left) * shift / 4


def _zero_outside_rate_range(rate_hz: NDArray[Any], strength: NDArray[Any]) -> Periodicity:
    low, high = RATE_RANGE_HZ
    return Periodicity(rate_hz, np.where((low <= rate_hz) & (rate_hz <= high), strength, 0))
