"""Pitch and time units. Names carry them everywhere: ``_s``, ``_hz``, ``_st`` and ``_midi``."""

import torch
from torch import Tensor

HOP_S = 256 / 44100
"""The papers' frame step, about 5.8 ms."""

ENERGY_WINDOW_S = 8 * HOP_S
"""The time over which a curve's energy is taken."""

_NOTE_NAMES = ("C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B")


def hz_to_midi(frequency_hz: Tensor) -> Tensor:
    """MIDI note numbers of positive frequencies; 440 Hz is 69."""
    return 69 + 12 * torch.log2(frequency_hz / 440)


def midi_to_hz(pitch_midi: Tensor) -> Tensor:
    """Frequencies of MIDI note numbers."""
    return 440 * torch.exp2((pitch_midi - 69) / 12)


def note_name(pitch_midi: float) -> str:
    """The nearest note's name; 60 is C4."""
    octave, step = divmod(round(pitch_midi), 12)
    return f"{_NOTE_NAMES[step]}{octave - 1}"
