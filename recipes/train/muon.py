"""An optimiser with which small networks learn in far fewer steps. It needs torch 2.9."""

import argparse
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import lightning
import torch
from torch import Tensor, nn

_REPORT_EVERY = 200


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


class MuonTask(lightning.LightningModule):
    """Trains a network on the sum of its `losses`. Now and then it prints them, and saves."""

    def __init__(
        self,
        network: nn.Module,
        outer: Collection[str],
        lr: float,
        steps: int,
        save: Callable[[nn.Module], None],
    ) -> None:
        super().__init__()
        self.network, self.outer, self.lr, self.steps, self.save = network, outer, lr, steps, save
        self.recent: list[Tensor] = []

    def losses(self, batch: Any) -> dict[str, Tensor]:
        raise NotImplementedError

    def configure_optimizers(self) -> tuple[list[Muon], list[dict[str, object]]]:
        optimiser = Muon(self.network, self.outer, self.lr)
        return [optimiser], [{"scheduler": plateau(optimiser, self.steps), "interval": "step"}]

    def training_step(self, batch: Any, step: int) -> Tensor:
        losses = self.losses(batch)
        self.recent.append(torch.stack(list(losses.values())).detach())
        if len(self.recent) == _REPORT_EVERY:
            means, self.recent = torch.stack(self.recent).mean(0), []
            named = (f"{name} {mean:.3f}" for name, mean in zip(losses, means, strict=True))
            print(step + 1, *named, flush=True)
            self.save(self.network)
        return sum(losses.values())

    def on_train_end(self) -> None:
        self.save(self.network)


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """A batch with few labelled values counts for less, so that they cannot swing the weights."""
    return (values * mask).sum() / (mask.sum() + 0.1 * mask.numel())


def fit(task: MuonTask, batches: Iterable[Any]) -> None:
    """Go through the batches once, on the CPU."""
    torch.set_flush_denormal(True)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    lightning.Trainer(accelerator="cpu", max_epochs=1, **quiet).fit(task, batches)


def read_options(
    description: str, output: Path, *, steps: int, learning_rate: float
) -> argparse.Namespace:
    """The command line of a recipe that trains on numbered clips, with that recipe's defaults."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("-o", "--output", type=Path, default=output)
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument("--learning-rate", type=float, default=learning_rate)
    parser.add_argument("--start", type=Path, help="weights to go on from, in place of random ones")
    parser.add_argument("--first-clip", type=int, default=0, help="to go on with other clips")
    parser.add_argument("--cache", type=Path, default=Path("runs/melody"))
    return parser.parse_args()
