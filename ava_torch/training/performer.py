"""Training the performer. The Lightning module only wraps: `Performer` does not need it."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import lightning
import numpy as np
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch import Tensor
from torch.utils.data import DataLoader

from ava_torch.core.errors import UsageError
from ava_torch.performer.lesson import Lesson
from ava_torch.performer.loss import curve_loss, decision_loss, has_curve
from ava_torch.performer.network import Performer
from ava_torch.training.fit import quiet_lightning
from ava_torch.training.schedule import Schedule

PERFORMER_SCHEDULE = Schedule(steps=3000, batch_size=192, learning_rate=6e-3, weight_decay=0.1)

_ANONYMOUS_SHARE = 0.15  # Of the notes are played by "anyone", who so learns from everyone.
# Drawing curves costs several times as much as the likelihood, and so is done less often.
_CURVES_EVERY, _CURVE_NOTES, _CURVE_WEIGHT = 5, 48, 1.0


class _Batch(NamedTuple):
    rows: Tensor
    player: Tensor


class PerformerTask(lightning.LightningModule):
    """Trains ``performer`` in place. It draws its own batches, so give the trainer no data.

    Args:
        lessons: By the name of their player, who must be one of the performer's.
        weights: How much a player's notes count, if not 1. Those who have many count for less each.

    Examples:
        >>> lesson = ava_torch.performer.read_lesson(analyze("erhu.wav.ava.json"))
        >>> task = PerformerTask(ava_torch.performer.Performer(["me"]), {"me": lesson})
        >>> task.performer.players, task.performer.training
        (('anyone', 'me'), True)
    """

    def __init__(
        self,
        performer: Performer,
        lessons: Mapping[str, Lesson],
        schedule: Schedule = PERFORMER_SCHEDULE,
        weights: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        if not lessons or not set(lessons) <= set(performer.players):
            raise UsageError(f"give lessons for some of {', '.join(performer.players)}.")
        self.performer, self.schedule = performer.train(), schedule
        self.lesson = Lesson.joined(list(lessons.values()))
        counts = torch.tensor([len(lesson.notes) for lesson in lessons.values()])
        players = torch.tensor([performer.players.index(name) for name in lessons])
        shares = torch.tensor([(weights or {}).get(name, 1.0) for name in lessons])
        self.players = players.repeat_interleave(counts)
        self.chances = (shares / (counts + 200).sqrt()).repeat_interleave(counts)
        self.curve_chances = self.chances * has_curve(self.lesson)

    def train_dataloader(self) -> DataLoader[int]:
        return DataLoader(range(self.schedule.steps), batch_size=None)  # type: ignore[arg-type]

    def training_step(self, step: int) -> Tensor:
        rng = np.random.default_rng([self.schedule.seed, step])
        batch = self._draw(self.chances, self.schedule.batch_size, rng)
        loss = decision_loss(self.performer, self.lesson.rows(batch.rows), batch.player)
        self.log("decisions", loss, prog_bar=True, batch_size=1)
        if step % _CURVES_EVERY == 0 and self.curve_chances.any():
            batch = self._draw(self.curve_chances, _CURVE_NOTES, rng)
            curves = curve_loss(self.performer, self.lesson.rows(batch.rows), batch.player, rng)
            self.log("curves", curves, prog_bar=True, batch_size=1)
            loss = loss + _CURVE_WEIGHT * curves
        return loss

    def configure_optimizers(self) -> Any:
        named = dict(self.performer.named_parameters())
        decays = [name for name in named if name.endswith(("weight", "head", "memory"))]
        groups: list[dict[str, Any]] = [
            {"params": [named[name] for name in decays]},
            {"params": [w for name, w in named.items() if name not in decays], "weight_decay": 0.0},
        ]
        schedule = self.schedule
        optimizer = torch.optim.AdamW(
            groups, schedule.learning_rate, weight_decay=schedule.weight_decay, foreach=True
        )
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, schedule.rate_factor)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]

    def _draw(self, chances: Tensor, count: int, rng: np.random.Generator) -> _Batch:
        bounds = chances.double().cumsum(0)
        index = torch.searchsorted(bounds, torch.from_numpy(rng.random(count)) * bounds[-1])
        is_anonymous = torch.from_numpy(rng.random(count) < _ANONYMOUS_SHARE)
        return _Batch(index, self.players[index].masked_fill(is_anonymous, 0).to(self.device))


def train_performer(
    lessons: Mapping[str, Lesson],
    *,
    start: Performer | None = None,
    schedule: Schedule = PERFORMER_SCHEDULE,
    weights: Mapping[str, float] | None = None,
    show_progress: bool = False,
) -> Performer:
    """Train a performer on the CPU.

    The loss is the likelihood of the real players' decisions, plus the distance from the curves
    that it plays, which are drawn by the differentiable curve model, to the real ones.

    Args:
        lessons: Each player's, by name. `Lesson.joined` makes one of several.
        start: A performer to train further, which is not changed. It must know these players.
        schedule: How long and how hard to train. Its batches are of notes.
        weights: How much a player's notes count, if not 1.
        show_progress: Whether to draw a bar in the terminal.

    Returns:
        The trained network, in evaluation mode.

    Examples:
        >>> lesson = ava_torch.performer.read_lesson(analyze("erhu.wav"))
        >>> train_performer({"me": lesson}, schedule=Schedule(steps=2)).players
        ('anyone', 'me')
    """
    with torch.random.fork_rng(devices=[]), quiet_lightning():
        torch.manual_seed(schedule.seed)
        performer = copy.deepcopy(start) if start else Performer(list(lessons))
        task = PerformerTask(performer, lessons, schedule, weights)
        if not start:
            performer.standardise(task.lesson.values, task.lesson.known)
        trainer = lightning.Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=1,
            gradient_clip_val=20.0,
            enable_progress_bar=show_progress,
            enable_checkpointing=False,
            enable_model_summary=False,
            logger=False,
            plugins=[LightningEnvironment()],
        )
        try:
            trainer.fit(task)
        except SystemExit:
            if not trainer.interrupted:
                raise
    if trainer.interrupted:
        raise KeyboardInterrupt
    return performer.eval()
