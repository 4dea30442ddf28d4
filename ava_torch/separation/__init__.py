"""Take a soloist out of a recording along their pitch curve, and put them back changed."""

from ava_torch.separation.line import Separation, separate
from ava_torch.separation.remixing import remix

__all__ = ["Separation", "remix", "separate"]
