"""The fine motion of a note, which is all that its slides and its vibrato leave unexplained.

It is a weighted sum of shapes, so that the same shapes measure it and draw it:

- a *lean* at each edge, towards or away from the neighbouring note;
- a *contour* over the whole note: an offset, a tilt and an arch;
- the *skew* of its vibrato, which is not quite a sinusoid;
- irregular motion in six bands, and more *roughness* where the note starts and ends. Only their
  strengths are kept. The motion is new noise every time, so no stretch of playing is stored.
"""

import math
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ava_torch.performer.decisions import BAND_EDGES_HZ, LEAN_KNOTS_S
from ava_torch.synthesis.controls import MOTION_HOP_S

Floats = NDArray[np.float64]

_LEAN_END_S = 0.18
_FULL_LEAN_NOTE_S = 0.3  # The leans of a shorter note are squeezed, so that they fit.
_TAPER_S, _MEASURED_TAPER_S = 0.035, 0.08
_ROUGH_S = 0.02
# A second difference, and the RMS that it leaves of the noise of `rough_shapes`.
_QUICK_FILTER, _QUICK_GAIN = (-1, 2, -1), math.sqrt(2)


def motion_times_s(length_s: float) -> Floats:
    """From a note's start to its end, about `MOTION_HOP_S` apart."""
    return np.linspace(0, length_s, max(round(length_s / MOTION_HOP_S), 3) + 1)


def lean_shapes(since_s: Floats) -> Floats:
    """``(frames, knots)`` for the start of a note. Reversed in time, they serve for its end."""
    squeeze = min(since_s[-1] / _FULL_LEAN_NOTE_S, 1)
    table = _lean_table()
    rows = np.rint(since_s / squeeze / _LEAN_END_S * (len(table) - 1)).astype(int)
    return table[rows.clip(max=len(table) - 1)]


@cache
def _lean_table() -> Floats:
    """Splines that are each 1 at one knot and 0 at the others, on a logarithmic time axis."""
    from scipy.interpolate import CubicSpline

    knots = np.log1p(np.array([*LEAN_KNOTS_S, _LEAN_END_S]) / 0.03)
    ends = ("natural", "clamped")
    spline = CubicSpline(knots, np.eye(len(knots))[:, :-1], bc_type=ends)
    return spline(np.log1p(np.linspace(0, _LEAN_END_S, 721) / 0.03))


def taper(since_s: Floats, reach_s: float = _TAPER_S) -> Floats:
    """A window that is 0 at the note's edges, where only the leans move the pitch."""
    return -np.expm1(-((np.minimum(since_s, since_s[::-1]) / reach_s) ** 2))


def contour_shapes(since_s: Floats) -> Floats:
    """An offset, a tilt and an arch over the note, ``(frames, 3)``."""
    return (
        np.polynomial.legendre.legvander(np.linspace(-1, 1, len(since_s)), 2)
        * taper(since_s)[:, None]
    )


def skew_shapes(vibrato_st: Tensor, extent_st: Tensor, rate_hz: Tensor) -> Tensor:
    """``(..., frames, 3)``: both phases of a vibrato's second harmonic, and its envelope.

    The first sharpens its peaks, the second makes it rise faster than it falls, and the third
    lifts it off the note, as pressing a string does.
    """
    speed = torch.gradient(vibrato_st, dim=-1)[0] / (math.tau * MOTION_HOP_S * rate_hz[..., None])
    shapes = (vibrato_st**2 - speed**2, 2 * vibrato_st * speed, vibrato_st**2 + speed**2)
    # Dividing by the envelope, and not by the mean extent, keeps a swell from growing them twice.
    envelope = (shapes[2] + (0.3 * extent_st[..., None]) ** 2 + 1e-8).sqrt()
    return torch.stack(shapes, -1) / envelope[..., None]


def _bands(since_s: Floats) -> NDArray[np.bool_]:
    """``(frames, bands)``: the cosines in each band. The first three are the contour's."""
    order = np.arange(len(since_s))
    band = np.searchsorted(BAND_EDGES_HZ, order / (2 * since_s[-1]), "right") - 1
    return (band[:, None] == np.arange(len(BAND_EDGES_HZ) - 1)) & (order[:, None] > 2)


def band_strengths(motion: Floats, since_s: Floats) -> list[float]:
    """The usual RMS in each band, away from the edges; 0 if the note is too short for the band.

    A click of the tracker's or a quick ornament is not usual, and must not roughen a whole note.
    """
    from scipy.fft import dct, idct

    window = taper(since_s, min(_MEASURED_TAPER_S, since_s[-1] / 4))
    spectrum = dct(motion * window, norm="ortho")[:, None] * _bands(since_s)
    inner = window > 0.5
    sizes = np.abs(idct(spectrum, norm="ortho", axis=0)[inner]) / window[inner, None]
    robust = np.median(sizes, 0) / 0.674  # The RMS of a normal variable with this median size.
    return np.minimum(np.sqrt(np.mean(sizes**2, 0)), robust).tolist()


def _onset_window(since_s: Floats) -> Floats:
    """Where the roughness of a note's start lies: 0 at the very edge, and at most 1."""
    return since_s / _ROUGH_S * np.exp(1 - since_s / _ROUGH_S)


def roughness(motion: Floats, since_s: Floats) -> list[float]:
    """How much more quick motion there is at the note's start, and at its end, than between."""
    quick = np.convolve(np.pad(motion, 1, "edge"), _QUICK_FILTER, "valid") ** 2
    power = _onset_window(since_s) ** 2
    usual = np.median(quick) / 0.455
    beyond = np.array([power @ (quick - usual), power[::-1] @ (quick - usual)]) / (power @ power)
    return (np.sqrt(beyond.clip(min=0)) / _QUICK_GAIN).tolist()


def rough_shapes(since_s: Floats, rng: np.random.Generator) -> Floats:
    """``(frames, 2)`` of new noise at the two edges, which `roughness` measures as about 1."""
    white = rng.standard_normal(len(since_s) + 1)
    onset = _onset_window(since_s) * np.minimum(since_s[::-1] / _ROUGH_S, 1)
    return np.stack((onset, onset[::-1]), -1) * (white[1:] + white[:-1])[:, None] / math.sqrt(2)


def band_shapes(since_s: Floats, rng: np.random.Generator) -> Floats:
    """``(frames, bands)`` of new noise, each of which `band_strengths` measures as about 1."""
    from scipy.fft import idct

    # Power falls with frequency within a band, as it does from band to band.
    weights = rng.standard_normal(len(since_s)) / np.arange(1, len(since_s) + 1)
    spectrum = weights[:, None] * _bands(since_s)
    spectrum *= math.sqrt(len(since_s)) / np.linalg.norm(spectrum, axis=0).clip(min=1e-12)
    return idct(spectrum, norm="ortho", axis=0) * taper(since_s)[:, None]


def fitted_weights(shapes: Floats, motion: Floats, trust: Floats) -> Floats:
    """Fit weights by least squares, shrunk where shapes overlap or the frames cannot be trusted."""
    weighted = shapes.T * trust
    gram = weighted @ shapes
    gram += np.diag(0.01 * gram.diagonal() + 0.02)
    return np.linalg.solve(gram, weighted @ motion).astype(np.float64)
