"""An optimiser with which small networks learn in far fewer steps. It needs torch 2.9."""

from collections.abc import Callable, Collection
from typing import Any

import torch
from torch import nn


class Muon(torch.optim.AdamW):
    """Muon for hidden layers; Adam for vectors, and for weights with an ``outer`` name."""

    def __init__(self, network: nn.Module, outer: Collection[str], lr: float) -> None:
        # Muon takes matrices: these share their memory with the kernels.
        self.matrices = {
            weight: weight.detach().flatten(1)
            for name, weight in network.named_parameters()
            if weight.ndim > 1 and not any(word in name for word in outer)
        }
        self.hidden = torch.optim.Muon(
            self.matrices.values(), adjust_lr_fn="match_rms_adamw", weight_decay=0.05
        )
        rest = [weight for weight in network.parameters() if weight not in self.matrices]
        super().__init__(rest, lr, weight_decay=0, foreach=True)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = super().step(closure)
        for weight, matrix in self.matrices.items():
            matrix.grad, weight.grad = weight.grad.flatten(1), None
        self.hidden.param_groups[0]["lr"] = self.param_groups[0]["lr"]
        self.hidden.step()
        return loss


def plateau(optimiser: Muon, steps: int) -> torch.optim.lr_scheduler.LambdaLR:
    """A short warm-up, a level stretch, and a straight line down to 0."""
    return torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / 60, 1, (1 - step / steps) / 0.7)
    )
