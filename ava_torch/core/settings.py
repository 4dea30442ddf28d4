"""The choices that decide an analysis. This module does not import torch."""

import math
import os
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from ava_torch.core.errors import UsageError

VIBRATO_METHODS = ("learned", "tree", "bayes")
PORTAMENTO_METHODS = ("learned", "rules", "gmm")
TRACKERS = ("auto", "pyin", "melody")
FMIN_HZ = 40.0
FMAX_HZ = 4000.0
# Wider than any vibrato, and finite so that it can be stored as JSON.
_NO_LIMIT_ST = 12.0


class TreeRanges(NamedTuple):
    """The rates and extents that the decision tree accepts, each as lowest and highest."""

    rate_hz: tuple[float, float]
    extent_st: tuple[float, float]


PRESETS = {
    "default": TreeRanges((3.0, 9.5), (0.02, 2.5)),
    "erhu": TreeRanges((4.0, 9.0), (0.1, 2.0)),
    "violin": TreeRanges((4.0, 10.0), (0.05, 1.0)),
    "voice": TreeRanges((3.0, 9.0), (0.15, 3.0)),
    "winds": TreeRanges((3.0, 9.0), (0.02, 0.6)),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to analyse.

    Attributes:
        vibrato: One of ``learned``, ``tree`` and ``bayes``.
        portamento: One of ``learned``, ``rules`` and ``gmm``.
        checkpoint: Weights for the learned methods, in place of the shipped ones.
        tracker: ``pyin`` for one clean line, ``melody`` for the leading line of anything else, or
            ``auto`` to choose between them.
        fmin_hz, fmax_hz: The range of the pitch tracker.
        preset: The tree's ranges: ``default``, ``erhu``, ``violin``, ``voice`` or ``winds``.
        rate_range_hz, extent_range_st: Lowest and highest for the tree, in place of the preset's.
        gmm_energy: Whether ``gmm`` listens to the energy as well as the pitch. It needs audio.

    Examples:
        >>> Settings(vibrato="tree", preset="erhu").tree_ranges.rate_hz
        (4.0, 9.0)
    """

    vibrato: str = "learned"
    portamento: str = "learned"
    checkpoint: str | None = None
    tracker: str = "auto"
    fmin_hz: float = FMIN_HZ
    fmax_hz: float = FMAX_HZ
    preset: str = "default"
    rate_range_hz: tuple[float, float] | None = None
    extent_range_st: tuple[float, float] | None = None
    gmm_energy: bool = False

    def __post_init__(self) -> None:
        self._check_choices()
        if _checked_range("the pitch range", (self.fmin_hz, self.fmax_hz), FMAX_HZ * 10)[0] == 0:
            raise UsageError(f"the lowest pitch must be above 0 Hz. The default is {FMIN_HZ:g}.")
        # Lists from JSON and paths become plain values, so that equal settings compare equal.
        for name, what, ceiling in (
            ("rate_range_hz", "the rate range", 20.0),
            ("extent_range_st", "the extent range", _NO_LIMIT_ST),
        ):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked_range(what, value, ceiling))
        if self.checkpoint is not None:
            object.__setattr__(self, "checkpoint", os.fspath(self.checkpoint))
        self._check_relevance()

    @property
    def tree_ranges(self) -> TreeRanges:
        preset = PRESETS[self.preset]
        return TreeRanges(
            self.rate_range_hz or preset.rate_hz, self.extent_range_st or preset.extent_st
        )

    def _check_choices(self) -> None:
        for what, value, choices in (
            ("vibrato method", self.vibrato, VIBRATO_METHODS),
            ("portamento method", self.portamento, PORTAMENTO_METHODS),
            ("tracker", self.tracker, TRACKERS),
            ("preset", self.preset, tuple(PRESETS)),
        ):
            if value not in choices:
                raise UsageError(f"unknown {what} {value!r}. Choose {', '.join(choices)}.")

    def _check_relevance(self) -> None:
        """Refuse an option that the chosen methods would silently ignore."""
        tuned = self.preset != "default" or self.rate_range_hz or self.extent_range_st
        if tuned and self.vibrato != "tree":
            raise UsageError(
                "a preset, a rate range and an extent range set the decision tree, but the "
                f"vibrato method is {self.vibrato}. Choose the method tree, or leave them out."
            )
        if self.gmm_energy and self.portamento != "gmm":
            raise UsageError(
                f"energy is an input of gmm, but the portamento method is {self.portamento}. "
                "Choose the method gmm, or leave it out."
            )
        if self.checkpoint is not None and "learned" not in (self.vibrato, self.portamento):
            raise UsageError(
                "a checkpoint serves the learned methods, and neither is chosen. "
                "Choose the method learned, or leave it out."
            )


def _checked_range(what: str, value: object, ceiling: float) -> tuple[float, float]:
    """Two numbers in order. An infinite upper end means ``ceiling``."""
    match value:
        case (Real() as first, Real() as second):
            low, high = float(first), ceiling if second == math.inf else float(second)
            if 0 <= low < high:
                return low, high
    raise UsageError(
        f"{what} cannot be {value!r}. Give two numbers that are not negative, the lower one first."
    )
