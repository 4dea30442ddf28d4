"""The choices that decide an analysis. This module does not import torch."""

from dataclasses import dataclass

from ava_torch.core.errors import UsageError

VIBRATO_METHODS = ("learned", "tree", "bayes")
PORTAMENTO_METHODS = ("learned", "rules", "gmm")
FMIN_HZ = 40.0
FMAX_HZ = 4000.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to analyse.

    Attributes:
        vibrato: One of ``learned``, ``tree`` and ``bayes``.
        portamento: One of ``learned``, ``rules`` and ``gmm``.
        checkpoint: Weights for the learned methods, in place of the shipped ones.
        fmin_hz, fmax_hz: The range of the pitch tracker.
    """

    vibrato: str = "learned"
    portamento: str = "learned"
    checkpoint: str | None = None
    fmin_hz: float = FMIN_HZ
    fmax_hz: float = FMAX_HZ

    def __post_init__(self) -> None:
        for name, choices in (("vibrato", VIBRATO_METHODS), ("portamento", PORTAMENTO_METHODS)):
            if (value := getattr(self, name)) not in choices:
                raise UsageError(f"unknown {name} method {value!r}. Choose {', '.join(choices)}.")
