"""Training the detector. Only this package imports Lightning."""

from ava_torch.training.examples import Example
from ava_torch.training.fit import train
from ava_torch.training.lightning import DetectorData, DetectorTask
from ava_torch.training.schedule import Schedule

__all__ = ["DetectorData", "DetectorTask", "Example", "Schedule", "train"]
