"""A synthesiser learns a vibrato from sound, from a start at which a mel loss cannot."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch.synthesis import ExpressionLoss, MelDistance, harmonic_tone

SAMPLE_RATE, HOP_S = 8000, 0.005
TIMES_S = HOP_S * torch.arange(300)


class Vibrato(NamedTuple):
    rate_hz: float
    extent_st: float


START, TARGET = Vibrato(4.2, 0.15), Vibrato(6.8, 0.6)


def play(controls: Tensor, phase: float) -> Tensor:
    rate_hz, extent_st = controls
    pitch_midi = 64 + extent_st * torch.sin(2 * torch.pi * rate_hz * TIMES_S + phase)
    return harmonic_tone(pitch_midi, torch.full_like(TIMES_S, 0.1), HOP_S, SAMPLE_RATE)


def learn(loss: nn.Module, steps: int = 80) -> Vibrato:
    heard = play(torch.tensor(TARGET), phase=2.0)
    logs = torch.tensor(START).log().requires_grad_()
    optimiser = torch.optim.Adam([logs], 0.07, betas=(0.7, 0.99))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(play(logs.exp(), phase=0.0), heard).backward()
        optimiser.step()
        schedule.step()
    return Vibrato(*logs.exp().tolist())


if __name__ == "__main__":
    losses = (ExpressionLoss(SAMPLE_RATE), MelDistance(SAMPLE_RATE))
    learned = {type(loss).__name__: learn(loss) for loss in losses}
    for name, (rate_hz, extent_st) in ({"Start": START, "Target": TARGET} | learned).items():
        print(f"{name:15} {rate_hz:.2f} Hz, {extent_st:.2f} st")
