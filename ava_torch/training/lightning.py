"""The Lightning module and data module. They only wrap: `Detector` needs neither."""

from collections.abc import Sequence
from typing import Any

import lightning
import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader, Dataset

from ava_torch.core.errors import AvaError
from ava_torch.detector.chain import frame_loss
from ava_torch.detector.network import Detector, Findings
from ava_torch.training.augment import draw_batch
from ava_torch.training.examples import Example, LabelledFrames, string_together
from ava_torch.training.schedule import Schedule

# The sequence loss arises at boundaries alone, so it needs a weight to match the frames' loss.
_SEQUENCE_WEIGHT = 2.0
_TEACHER_WEIGHT = 2.0


class DetectorTask(lightning.LightningModule):
    """Trains ``detector`` in place, from ``first_step`` of the schedule to its end.

    Args:
        fine_tune: Keep the normalisation statistics, which a few minutes of labels would skew.
        teacher: A network in evaluation mode, whose belief about every frame is learned too.

    Examples:
        >>> task = DetectorTask(ava_torch.detector.Detector(), Schedule(learning_rate=0.001))
        >>> (optimizer,), _ = task.configure_optimizers()
        >>> optimizer.defaults["lr"]
        0.001
    """

    def __init__(
        self,
        detector: Detector,
        schedule: Schedule,
        first_step: int = 0,
        *,
        fine_tune: bool = False,
        teacher: Detector | None = None,
    ) -> None:
        super().__init__()
        self.detector = detector.train(not fine_tune)
        self.schedule = schedule
        self.first_step = first_step
        self.teach = teacher.forward if teacher else None  # Not a sub-module: it is never saved.

    def training_step(self, batch: LabelledFrames, _index: int) -> Tensor:
        with torch.no_grad():
            taught = self.teach and self.teach(batch.pitch_midi, batch.voiced, None, batch.energy)
        loss = detector_loss(self.detector, batch, taught)
        self.log("loss", loss, prog_bar=True, batch_size=len(batch.voiced))
        return loss

    def configure_optimizers(self) -> Any:
        weights = [p for p in self.detector.parameters() if p.requires_grad]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in weights if p.ndim == 4]},
            {"params": [p for p in weights if p.ndim != 4], "weight_decay": 0.0},
        ]
        optimizer = torch.optim.AdamW(
            groups,
            self.schedule.learning_rate,
            weight_decay=self.schedule.weight_decay,
            foreach=True,
        )
        scheduler = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: self.schedule.rate_factor(self.first_step + step)
        )
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]


def detector_loss(
    detector: Detector, batch: LabelledFrames, taught: Findings | None = None
) -> Tensor:
    """The loss per frame, summed over the two kinds. Unlabelled frames add nothing."""
    findings = detector(batch.pitch_midi, batch.voiced, None, batch.energy)
    states = (batch.vibrato, batch.portamento)
    total = batch.pitch_midi.new_zeros(())
    for chain, evidence, labels in zip(detector.chains, findings, states, strict=True):
        total = total + frame_loss(evidence, labels)
        if detector.architecture.hmm:
            total = total + _SEQUENCE_WEIGHT * chain.sequence_loss(evidence, labels)
    for evidence, target in zip(findings, taught or (), strict=False):
        surprise = cross_entropy(evidence.states, target.states.softmax(1), reduction="sum")
        total = total + _TEACHER_WEIGHT * surprise
    return total / batch.voiced.numel()


class DetectorData(lightning.LightningDataModule):
    """Augmented batches. Each depends only on the seed, the step and the process that draws it.

    Examples:
        >>> example = Example(PitchCurve(torch.full((500,), 440.0), 0.01), [], [])
        >>> loader = DetectorData([example], Schedule(steps=3, batch_size=4)).train_dataloader()
        >>> len(loader), len(next(iter(loader)).pitch_midi)
        (3, 4)
    """

    def __init__(
        self, examples: Sequence[Example], schedule: Schedule, first_step: int = 0
    ) -> None:
        super().__init__()
        examples = [example for example in examples if example.voiced_s * example.weight > 0]
        if not examples:
            raise AvaError("there is nothing to train on. Give labelled curves that have pitch.")
        self.frames, self.weight = string_together(examples)
        self.schedule = schedule
        self.first_step = first_step

    def train_dataloader(self) -> DataLoader[LabelledFrames]:
        processes = self.trainer.world_size if self.trainer else 1
        # Lightning deals the batches out in turn, so that each process takes one of every step.
        numbers = range(self.first_step * processes, self.schedule.steps * processes)
        return DataLoader(_Batches(self.frames, self.weight, self.schedule, numbers), None)


class _Batches(Dataset[LabelledFrames]):
    def __init__(
        self, frames: LabelledFrames, weight: Tensor, schedule: Schedule, numbers: range
    ) -> None:
        self.frames = frames
        self.cumulative = weight.double().cumsum(0)
        self.schedule = schedule
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: int) -> LabelledFrames:
        seed = np.random.SeedSequence((self.schedule.seed, self.numbers[index])).generate_state(1)
        generator = torch.Generator().manual_seed(int(seed[0]))
        share = torch.rand(self.schedule.batch_size, generator=generator, dtype=torch.float64)
        centres = torch.searchsorted(self.cumulative, share * self.cumulative[-1])
        return draw_batch(self.frames, centres, generator)
