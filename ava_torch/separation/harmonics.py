"""The part of a sound that moves with a pitch curve.

Each harmonic is shifted down to 0 Hz along the curve, smoothed, and shifted back up. The line's own
partials are constant there, and survive the smoothing. A piano's steady partials rotate because of
the line's vibrato, and mostly cancel, even where they lie on one of its harmonics.

Samples are ``(rows, steps * STEP)`` at `RATE_HZ`. The pitch and the voicing are ``(rows, steps)``,
or one row for all.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.ops.precision import full_precision
from ava_torch.pitch.melody.harmonics import fundamental_angle
from ava_torch.separation.spectra import RATE_HZ, power_of

STEP = 64
"""The samples between two values of the pitch."""

_STEP_S = STEP / RATE_HZ
_HARMONICS = 24
# Standard deviations of Gaussian windows. The first two are the fundamental's: a higher harmonic
# strays further from the curve, so its windows are shorter by the square root of its number.
_LOOSE_S, _TIGHT_S, _SHORTEST_S = 0.02, 0.07, 0.007
_DRIFT_S = 0.05
_DRIFT_HARMONICS = 8
_MARGIN_STEPS = 64  # Five times the longest of those windows.


class HarmonicFits(NamedTuple):
    """Two estimates of the line, each ``(rows, samples)``.

    Attributes:
        loose: Follows quick changes in each harmonic, and takes in whatever is near it.
        tight: Follows only slow changes, and takes in little else.
    """

    loose: Tensor
    tight: Tensor


class _Carriers(NamedTuple):
    """The harmonics of a curve.

    Attributes:
        number: ``(harmonics, 1)``, from 1.
        waves: ``(rows, steps, cosines and then sines, STEP)``.
        sounding: ``(rows, harmonics, steps)``, 0 in rests and above the band.
        ramps: ``(2, STEP)``, which share a step's samples between the amplitudes at its two ends.
    """

    number: Tensor
    waves: Tensor
    sounding: Tensor
    ramps: Tensor


def sounding_pitch(samples: Tensor, f0_hz: Tensor, voiced: Tensor) -> Tensor:
    """Correct the curve to the pitch that really sounds in each row.

    The two can differ, because an analysis removes a record's wow from its curve and draws in the
    slides that it has heard.
    """
    # The low harmonics are least affected by an error in the curve, so they are used first, and
    # bring the higher ones within reach.
    for count in (_DRIFT_HARMONICS // 2, _DRIFT_HARMONICS):
        carriers = _carriers(f0_hz, voiced, count)
        turn = _drift_speed(_amplitudes(samples, carriers), carriers.number)
        f0_hz = f0_hz + (turn[:, 0] / (math.tau * _STEP_S)).clamp(-f0_hz / 16, f0_hz / 16)
    return f0_hz


@full_precision
def fit_harmonics(samples: Tensor, f0_hz: Tensor, voiced: Tensor) -> HarmonicFits:
    number, waves, sounding, ramps = carriers = _carriers(f0_hz, voiced, _HARMONICS)
    amplitude = _amplitudes(samples, carriers)

    # What is left of the curve's error is taken out before smoothing, and put back afterwards.
    lowest = slice(_DRIFT_HARMONICS)
    angle = number * _drift_speed(amplitude[:, lowest], number[lowest]).cumsum(-1)
    drift = torch.complex(angle.cos(), angle.sin())
    widths_s = torch.stack((_LOOSE_S / number.sqrt(), _TIGHT_S / number.sqrt()))
    steadied = (amplitude * drift.conj())[:, None]
    smooth = _smoothed(steadied, widths_s.clamp(min=_SHORTEST_S)) * (drift * sounding)[:, None]

    values = torch.cat((smooth.real, smooth.imag), 2).permute(0, 3, 1, 2)
    ends = torch.cat((values, pad(values[:, 1:], (0, 0, 0, 0, 0, 1))), 2)
    fits = ((ends @ waves).unflatten(2, (2, 2)) * ramps[:, None]).sum(2)
    return HarmonicFits(*(fit.flatten(1) for fit in fits.unbind(2)))


def _carriers(f0_hz: Tensor, voiced: Tensor, count: int) -> _Carriers:
    number = torch.arange(1, count + 1, dtype=f0_hz.dtype, device=f0_hz.device)[:, None]
    along = torch.arange(STEP, dtype=f0_hz.dtype, device=f0_hz.device) / STEP
    angle = fundamental_angle(f0_hz * _STEP_S, along)[:, :, None] * number
    return _Carriers(
        number,
        waves=torch.cat((angle.cos(), -angle.sin()), 2),
        sounding=voiced[:, None] * (number * f0_hz[:, None] < 0.49 * RATE_HZ),
        ramps=torch.stack((1 - along, along)),
    )


def _amplitudes(samples: Tensor, carriers: _Carriers) -> Tensor:
    """Complex, ``(rows, harmonics, steps)``."""
    halves = (samples.unflatten(-1, (-1, 1, STEP)) * carriers.ramps) @ carriers.waves.mT
    sums = halves[:, :, 0] + pad(halves[:, :-1, 1], (0, 0, 1, 0))
    return torch.complex(*(2 / STEP * sums).mT.chunk(2, 1)) * carriers.sounding


def _drift_speed(amplitude: Tensor, number: Tensor) -> Tensor:
    """The radians that the fundamental gains on the curve in each step, ``(rows, 1, steps)``.

    Where the curve is off, all the harmonics turn together, each as fast as its number.
    """
    amplitude = _smoothed(amplitude, number.new_tensor(_SHORTEST_S))
    turn = pad(amplitude[..., 1:] * amplitude[..., :-1].conj(), (1, 0))
    turn = _smoothed(turn, number.new_tensor(_DRIFT_S))
    strength = power_of(turn)
    floor = 1e-8 * strength.amax((1, 2), keepdim=True) + 1e-30
    # A loud harmonic counts for only a little more, since a piano may be what makes it loud.
    weight = (strength + floor) ** 0.125 * number
    speed = torch.atan2(turn.imag, turn.real + floor.sqrt())
    return (weight * speed).sum(1, True) / (weight * number).sum(1, True)


def _smoothed(values: Tensor, width_s: Tensor) -> Tensor:
    steps = values.shape[-1]
    size = steps + _MARGIN_STEPS
    rate_hz = torch.fft.fftfreq(size, _STEP_S, dtype=width_s.dtype, device=width_s.device)
    response = torch.exp(-0.5 * (math.tau * rate_hz * width_s).square().clamp(max=60))
    return torch.fft.ifft(torch.fft.fft(values, size) * response)[..., :steps]
