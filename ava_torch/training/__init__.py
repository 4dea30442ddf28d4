"""Training the detector and the performer. Only this package imports Lightning."""

from ava_torch.training.examples import Example
from ava_torch.training.fit import train
from ava_torch.training.lightning import DetectorData, DetectorTask
from ava_torch.training.performer import PerformerTask, train_performer
from ava_torch.training.schedule import Schedule

__all__ = [
    "DetectorData",
    "DetectorTask",
    "Example",
    "PerformerTask",
    "Schedule",
    "train",
    "train_performer",
]
