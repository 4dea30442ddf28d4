"""Where a path lies an octave below the line, so that its odd harmonics are not the line's.

A steady instrument may double the line an octave lower. Together they sound like one low tone with
weak odd harmonics. But the harmonics of one tone all have its vibrato, and here only the even ones
do. Or the note may lie above the network's pitches, and then the odd harmonics are missing.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.repair import leaps_of
from ava_torch.core.segments import moving_mean
from ava_torch.core.units import midi_to_hz
from ava_torch.pitch.melody.harmonics import Harmonics
from ava_torch.pitch.melody.spectra import TOP_HZ

_HARMONICS = 4
_CYCLE_REACH, _LEAST_FRAMES = 8, 13  # In frames of 11.6 ms.
_LEAST_SWING_ST = 0.05
_STEADY_SHARE = 0.35  # Of the swing of the even harmonics.
_LEAST_SHARE = 0.4  # Of a stretch. The swing cannot be judged near its ends.
_NO_FUNDAMENTAL = 0.003  # Of the second harmonic's power.


def is_octave_low(rough_midi: Tensor, voiced: Tensor, harmonics: Harmonics) -> Tensor:
    """A mask ``(batch, frames)``."""
    first, second = harmonics.power[:, -1, :2].unbind(1)
    is_too_high = (midi_to_hz(rough_midi) > TOP_HZ / 3) & (first < _NO_FUNDAMENTAL * second)
    return voiced & is_too_high | _is_on_doubling(rough_midi, voiced, harmonics)


def _is_on_doubling(rough_midi: Tensor, voiced: Tensor, harmonics: Harmonics) -> Tensor:
    """Each stretch between rests and leaps is judged whole."""
    own_midi = rough_midi[:, None] + harmonics.error_st[:, -1, :_HARMONICS]
    inside = voiced[:, None].expand_as(own_midi)
    off_centre_st = (own_midi - moving_mean(own_midi, inside, _CYCLE_REACH)).abs()
    swing_st = moving_mean(off_centre_st, inside, _CYCLE_REACH)
    odd_st, even_st = swing_st[:, 0::2].amax(1), swing_st[:, 1::2].amin(1)
    power = harmonics.power[:, -1, :_HARMONICS]
    even_are_louder = power[:, 1::2].sum(1) > power[:, 0::2].sum(1)
    shows = even_are_louder & (even_st > _LEAST_SWING_ST) & (odd_st < _STEADY_SHARE * even_st)

    stretch = pad(leaps_of(rough_midi * voiced)[:, 1:].cumsum(-1), (1, 0))

    def count(mask: Tensor) -> Tensor:
        totals = torch.zeros_like(rough_midi).scatter_add(-1, stretch, mask.to(rough_midi))
        return totals.gather(-1, stretch)

    return count(shows & voiced) >= (_LEAST_SHARE * count(voiced)).clamp(min=_LEAST_FRAMES)
