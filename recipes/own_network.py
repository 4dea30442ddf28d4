"""A network of your own that learns through the FDM, HMM and logistic layers.

It sees a vibrato and a slide under a hum, and learns a filter that cleans the curve. It never
sees a clean curve: it is told only the vibrato's rate, where the slide is, and its interval.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ava_torch import ops

HOP_S = 0.01
TIMES_S = torch.arange(100) * HOP_S


class Losses(NamedTuple):
    fdm: Tensor
    hmm: Tensor
    logistic: Tensor


class Listener(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.taps = nn.Parameter(torch.tensor([0.0, 0.0, 3.0, 0.0, 0.0]))
        self.emit = nn.Conv1d(1, 2, 9, padding=4)
        self.chain = ops.HMM(torch.tensor([[0.9, 0.1], [0.1, 0.9]]))

    def forward(self, pitch_st: Tensor, rate_hz: Tensor, interval_st: Tensor) -> Losses:
        padded = nn.functional.pad(pitch_st[:, None], (2, 2), mode="replicate")
        clean = nn.functional.conv1d(padded, self.taps.softmax(0)[None, None])

        modes = ops.fdm(clean[:, 0, 5:26], HOP_S, basis_size=2)
        fit = ops.fit_logistic(TIMES_S[50:], clean[:, 0, 50:], iterations=8)
        sliding = (TIMES_S - 0.75).abs() < 0.1
        emission = self.emit(clean.diff(prepend=clean[..., :1]))
        return Losses(
            fdm=(modes.frequency_hz[:, 0] - rate_hz).abs().mean(),
            hmm=self.chain.loss(emission, torch.stack((~sliding, sliding))).mean() / len(TIMES_S),
            logistic=(fit.rmse_st + (fit.parameters.upper_midi - interval_st).abs()).mean(),
        )


def make_batch(size: int = 16) -> tuple[Tensor, Tensor, Tensor]:
    """Half a second of vibrato and then a slide, with the rate and the interval of each."""
    rate_hz, interval_st = 5 + 2 * torch.rand(size), 2 + 3 * torch.rand(size)
    zero, one = torch.zeros(size), torch.ones(size)
    slide = ops.LogisticParameters(zero, interval_st, 30 * one, 0.75 * one, one)
    vibrato = 0.4 * torch.sin(2 * torch.pi * rate_hz[:, None] * TIMES_S) * (TIMES_S < 0.5)
    hum = torch.sin(2 * torch.pi * (30 * TIMES_S + torch.rand(size, 1)))
    noise = 0.3 * hum + 0.02 * torch.randn(size, len(TIMES_S))
    return ops.logistic_curve(TIMES_S, slide) + vibrato + noise, rate_hz, interval_st


def learn(steps: int = 40) -> tuple[Losses, Losses]:
    """The losses on one unseen batch, before and after training."""
    torch.manual_seed(0)
    listener, unseen = Listener(), make_batch(64)
    optimizer = torch.optim.Adam(listener.parameters(), 0.1)
    before = listener(*unseen)
    for _ in range(steps):
        optimizer.zero_grad()
        torch.stack(listener(*make_batch())).sum().backward()
        optimizer.step()
    return before, listener(*unseen)


if __name__ == "__main__":
    for name, before, after in zip(Losses._fields, *learn(), strict=True):
        print(f"{name:9} {before:.3f} -> {after:.3f}")
