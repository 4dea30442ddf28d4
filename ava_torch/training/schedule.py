"""How long and how hard to train."""

import math
from dataclasses import dataclass

from ava_torch.core.errors import UsageError


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A run of ``steps`` batches of ``batch_size`` curves for each process, 4.5 s each.

    A performer's batches are of notes.

    Examples:
        >>> round(Schedule(steps=1000).rate_factor(500), 2)  # Halfway, the rate has halved.
        0.5
    """

    steps: int = 2000
    batch_size: int = 16
    learning_rate: float = 5e-3
    weight_decay: float = 0.05
    seed: int = 0

    def __post_init__(self) -> None:
        if self.steps < 1 or self.batch_size < 1 or not 0 < self.learning_rate <= 1:
            raise UsageError(
                "steps and batch size must be at least 1, and the learning rate above 0 up to 1."
            )
        if not 0 <= self.seed < 2**32:
            raise UsageError(f"the seed must be from 0 to {2**32 - 1}, not {self.seed}.")

    def rate_factor(self, step: int) -> float:
        """A short warm-up, then half a cosine down to zero."""
        progress = (step + 0.5) / self.steps
        return min(progress / 0.03, 1.0) * (1 + math.cos(math.pi * progress)) / 2


FINE_TUNING = Schedule(steps=300, learning_rate=5e-4)
