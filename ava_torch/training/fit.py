"""One training run, from examples to a checkpoint."""

import copy
import hashlib
import logging
import signal
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import lightning
import torch
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from torch.multiprocessing import ProcessExitedException

from ava_torch.core.errors import UsageError
from ava_torch.detector.checkpoint import save_detector
from ava_torch.detector.network import Architecture, Detector
from ava_torch.training.examples import Example
from ava_torch.training.lightning import DetectorData, DetectorTask
from ava_torch.training.resume import ProgressSaver
from ava_torch.training.schedule import Schedule
from ava_torch.training.stopping import StopOnSigterm

_LOG = logging.getLogger(__name__)


def train(
    examples: Sequence[Example],
    output: str | PathLike[str],
    *,
    start: Detector | Architecture | None = None,
    schedule: Schedule | None = None,
    accelerator: str = "cpu",
    processes: int = 1,
    show_progress: bool = False,
    teacher: Detector | None = None,
) -> Detector:
    """Train a detector, write it to ``output`` and return it.

    Until it ends, the run keeps its state in ``<output>.progress``. After a kill, the same call
    carries on from there and gives the same weights.

    Args:
        examples: Curves and their labels.
        output: The ``.safetensors`` file to write.
        start: A detector to fine-tune, which is not changed, or the architecture of a new one.
        schedule: How long and how hard to train.
        accelerator: ``cpu``, ``cuda`` or ``mps``. With ``cuda:N``, the cards from N on are used.
        processes: With more than one, train under DDP. Each process draws its own batches.
        show_progress: Whether to draw a bar in the terminal.
        teacher: A network to distil, in evaluation mode and on the device of the training.

    Returns:
        The trained network, in evaluation mode.

    Examples:
        >>> analysis = analyze("erhu.wav")
        >>> example = Example(analysis.pitch, analysis.vibratos, portamenti=None)
        >>> train([example], "mine.safetensors", schedule=Schedule(steps=2)).training
        False
    """
    schedule = schedule or Schedule()
    devices = _devices(accelerator, processes)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(schedule.seed)
        detector = copy.deepcopy(start) if isinstance(start, Detector) else Detector(start)
    data = DetectorData(examples, schedule)
    run = hashlib.sha256(repr((schedule, detector.architecture, processes)).encode())
    # The labels and their voicing identify the data; pitch may differ in its last bits by machine.
    for field in (*data.frames[1:4], detector.entry.weight.detach().cpu()):
        run.update(field.numpy().tobytes())
    progress = ProgressSaver(Path(f"{output}.progress"), run.hexdigest())
    data.first_step, detector = progress.first_step, progress.network(detector, schedule)
    fine_tune = isinstance(start, Detector)
    task = DetectorTask(
        detector, schedule, progress.first_step, fine_tune=fine_tune, teacher=teacher
    )

    stop = StopOnSigterm(progress.save)
    with quiet_lightning():
        trainer = lightning.Trainer(
            accelerator=accelerator.partition(":")[0],
            devices=devices,
            strategy=DDPStrategy(start_method="spawn") if processes > 1 else "auto",
            max_epochs=1,
            gradient_clip_val=1.0,
            callbacks=[progress, stop, TQDMProgressBar()] if show_progress else [progress, stop],
            enable_progress_bar=show_progress,
            enable_checkpointing=False,
            enable_model_summary=False,
            logger=False,
            # A cluster's variables describe its job, and not how many processes this run has.
            plugins=[LightningEnvironment()],
        )
        _fit(trainer, task, data, stop, progress.path)
    if trainer.is_global_zero:
        save_detector(detector.cpu(), output)
        progress.path.unlink(missing_ok=True)
    return detector.eval()


def _devices(accelerator: str, processes: int) -> int | list[int]:
    """Lightning's ``devices``: how many to use, or the numbers of the cards."""
    kind, _, number = accelerator.partition(":")
    first = int(number or 0)
    cards = {"cuda": torch.cuda.device_count() - first, "mps": 1}.get(kind, processes)
    if processes > max(cards, 1):
        counted = f"{cards} from {accelerator} on" if first else cards
        raise UsageError(
            f"each process needs a card, and there are {counted}. Use fewer processes."
        )
    return list(range(first, first + processes)) if kind == "cuda" and number else processes


def _fit(
    trainer: lightning.Trainer,
    task: DetectorTask,
    data: DetectorData,
    stop: StopOnSigterm,
    saved: Path,
) -> None:
    """Run the trainer, and raise if it was interrupted.

    On Ctrl+C, Lightning returns or exits (depending on its version) as if it had finished.
    """
    try:
        with stop.listening():
            trainer.fit(task, data)
    except (SystemExit, ProcessExitedException):
        # A worker that gets SIGTERM while it is starting dies, and has nothing to save yet.
        if not (trainer.interrupted or stop.requested):
            raise
    if stop.requested:
        _LOG.warning(f"stopped by a signal. The same command carries on from {saved}.")
        raise SystemExit(128 + signal.SIGTERM)
    if trainer.interrupted:
        raise KeyboardInterrupt


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence Lightning's banners, and its advice on workers, which these batches do not need."""
    logger = logging.getLogger("lightning.pytorch")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.")
            yield
    finally:
        logger.setLevel(level)
