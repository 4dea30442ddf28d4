"""Harmonic masks: which voice each partial of a mixture belongs to (Duan and Pardo 2011)."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.units import midi_to_hz
from ava_torch.ensemble.spectrum import WINDOW_S, Partials

# Two harmonics closer than this make one peak, or pull each other's.
_RESOLUTION_HZ = 1.2 / WINDOW_S
_MISTUNING = 0.006
_UNCLAIMED = 1e-4


class Masks(NamedTuple):
    """``(voices, frames, partials)``, from 0 to 1.

    Attributes:
        share: What is left of a partial for a voice when the others have taken theirs.
        clear: Whether no other voice has a harmonic near it, so that its frequency can be trusted.
    """

    share: Tensor
    clear: Tensor


def harmonic_masks(partials: Partials, pitch_midi: Tensor, voiced: Tensor) -> Masks:
    """Divide partials among the voices ``(voices, frames)``.

    A shared partial goes mostly to the voice for which it is a lower harmonic, in proportion to the
    inverse square of the harmonic number. A partial that no voice claims is left to all of them.
    """
    frequency_hz, f0_hz = midi_to_hz(partials.pitch_midi), midi_to_hz(pitch_midi)[..., None]
    number = (frequency_hz / f0_hz).round().clamp(min=1)
    away = (frequency_hz - number * f0_hz) / (_RESOLUTION_HZ + _MISTUNING * frequency_hz)
    near = torch.exp(-away.square().clamp(max=30)) * voiced[..., None]
    claim = near / number.square()
    total = claim.sum(0)
    # High harmonics are too weak to disturb another voice.
    rivals = near / (1 + (number / 10) ** 4)
    return Masks(
        (claim + _UNCLAIMED) / (total + _UNCLAIMED), torch.exp(2 * (rivals - rivals.sum(0)))
    )
