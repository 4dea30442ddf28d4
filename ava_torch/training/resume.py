"""Resume a training run that was killed.

Lightning's own checkpoints are pickles, which can run code when opened. These are safetensors.
"""

import logging
from pathlib import Path
from typing import Any

import lightning
import safetensors
import safetensors.torch
import torch
from torch import Tensor

from ava_torch.core.errors import file_error
from ava_torch.detector.network import Detector
from ava_torch.io.atomic import atomic_path
from ava_torch.training.schedule import Schedule

_FORMAT = "ava-training-progress"
_LOG = logging.getLogger(__name__)
_VERSION = "3"
_OLDER_VERSIONS = ("1", "2")
_REMEDY = "Delete it to start afresh, or choose another output"
_EVERY_STEPS = 25
_MOMENTS = ("step", "exp_avg", "exp_avg_sq")


class ProgressSaver(lightning.Callback):
    """Saves the weights and the optimiser every few steps, and restores them at the start.

    Args:
        run: Identifies the data and the schedule, which must be the same in order to carry on.

    Attributes:
        first_step: The steps already done.
    """

    def __init__(self, path: Path, run: str) -> None:
        self.path = path
        self.metadata = {"format": _FORMAT, "version": _VERSION, "run": run}
        self.saved = self._read() if path.exists() else {}
        self.first_step = int(self.saved.get("steps_done", 0))

    def _read(self) -> dict[str, Tensor]:
        try:
            with safetensors.safe_open(self.path, "pt") as file:
                metadata = file.metadata() or {}
        except (safetensors.SafetensorError, OSError) as error:
            raise file_error(self.path, "is not a readable record of training", _REMEDY) from error
        if metadata.get("format") == _FORMAT and metadata.get("version") in _OLDER_VERSIONS:
            # An older digest covers curves and starting weights that no longer exist, so it cannot
            # be checked.
            _LOG.warning(f"{self.path}: carrying on an older version's run, with today's data.")
        elif metadata != self.metadata:
            raise file_error(self.path, "is an unfinished run with other data or settings", _REMEDY)
        return safetensors.torch.load(self.path.read_bytes())

    def network(self, intended: Detector, schedule: Schedule) -> Detector:
        """The network to train.

        A run saved by an older version keeps that version's architecture.
        """
        if not self.saved:
            return intended
        with torch.random.fork_rng(devices=[]):
            candidates = (intended, Detector())
        for detector in candidates if self.first_step <= schedule.steps else ():
            shapes = {f"detector.{name}": x.shape for name, x in detector.state_dict().items()}
            if all(
                name in self.saved and self.saved[name].shape == shapes[name] for name in shapes
            ):
                return detector
        raise file_error(self.path, "is an unfinished run with other settings", _REMEDY)

    def on_train_start(self, trainer: lightning.Trainer, task: lightning.LightningModule) -> None:
        if not self.saved:
            return
        task.load_state_dict({name: self.saved[name] for name in task.state_dict()})
        for name, weight in task.named_parameters():
            if f"{name}/step" in self.saved:
                state = {key: self.saved[f"{name}/{key}"].to(weight.device) for key in _MOMENTS}
                trainer.optimizers[0].state[weight] = state | {"step": state["step"].cpu()}

    def on_train_batch_end(
        self,
        trainer: lightning.Trainer,
        task: lightning.LightningModule,
        _loss: Any,
        _batch: Any,
        _index: int,
    ) -> None:
        if trainer.is_global_zero and not trainer.global_step % _EVERY_STEPS:
            self.save(trainer, task)

    def save(self, trainer: lightning.Trainer, task: lightning.LightningModule) -> None:
        tensors = {"steps_done": torch.tensor(self.first_step + trainer.global_step)}
        tensors |= task.state_dict()
        for name, weight in task.named_parameters():
            state = trainer.optimizers[0].state.get(weight, {})
            tensors |= {f"{name}/{key}": value.contiguous() for key, value in state.items()}
        with atomic_path(self.path) as partial:
            partial.write_bytes(safetensors.torch.save(tensors, self.metadata))
