"""What the stored files of each release were made from."""

import torch

from ava_torch import PitchCurve, Span
from ava_torch.training import Example, Schedule

SCHEDULE = Schedule(steps=27, batch_size=2)


def phrase():
    """A4 with a vibrato, a slide up, and C5 with another."""
    times_s = torch.arange(400, dtype=torch.float64) / 100
    first = 0.4 * torch.sin(12 * torch.pi * times_s) * ((times_s > 0.5) & (times_s < 1.5))
    second = 0.25 * torch.sin(10 * torch.pi * times_s) * ((times_s > 2.5) & (times_s < 3.5))
    pitch_midi = 69 + 3 * torch.sigmoid(30 * (times_s - 2)) + first + second
    return PitchCurve.from_midi(pitch_midi.float(), (times_s > 0.205) & (times_s < 3.805), 0.01)


def examples():
    return [Example(phrase(), [Span(0.5, 1.5), Span(2.5, 3.5)], [Span(1.85, 2.15)])]
