"""Take a soloist out of a recording along their pitch curve, and keep the accompaniment."""

from ava_torch.separation.line import Separation, separate

__all__ = ["Separation", "separate"]
