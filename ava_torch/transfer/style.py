"""A player's style: when they use vibrato and slides, and how."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import safetensors.torch
import torch

from ava_torch.core.records import SlideType
from ava_torch.performer.network import Performer
from ava_torch.transfer.distribution import Column, Distribution

NOTE_LENGTHS_S = (0.125, 0.25, 0.5, 1.0, 2.0)
"""The lengths of note at which the chance of vibrato is given."""
INTERVALS_ST = (-12.0, -7.0, -5.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 5.0, 7.0, 12.0)
"""The intervals, falling and rising, at which the chance of a slide is given."""
LEAPS_ST = (3.0, 5.0, 7.0, 12.0)
"""The sizes of interval at which the chance that a slide is partial is given."""


@dataclass(frozen=True)
class Technique:
    """How often something is done, and how.

    Attributes:
        chance: Probabilities by the note's length in seconds or, for a slide between notes, by its
            interval in semitones. Straight lines join them.

    Examples:
        >>> slides = load_style("erhu").portamento
        >>> 0.05 < slides.parameters.median("duration_s") < 0.5
        True
    """

    chance: dict[float, float]
    parameters: Distribution

    def chance_at(self, occasions: Column) -> Column:
        """The chance at any lengths or intervals."""
        return np.interp(occasions, list(self.chance), list(self.chance.values()))


@dataclass(frozen=True)
class StylePerformer:
    """A style's own copy of a performer, and what that does before the style's tables steer it.

    Attributes:
        weights: In the safetensors format, at half precision.
        usual_chances: For each choice, in the form of a `Technique`'s.
        usual_percentiles: For each parameter that a style may list, as ``table.parameter``.
        usual_drift_st: The style's ``drift_st`` when it was learned.

    Examples:
        >>> stored = StylePerformer.of(ava_torch.performer.Performer())
        >>> type(stored.weights), stored.usual_drift_st
        (<class 'bytes'>, 0.0)
    """

    weights: bytes = field(repr=False)
    usual_chances: dict[str, dict[float, float]] = field(default_factory=dict, repr=False)
    usual_percentiles: dict[str, tuple[float, ...]] = field(default_factory=dict, repr=False)
    usual_drift_st: float = 0.0

    @classmethod
    def of(cls, performer: Performer) -> Self:
        """Pack a performer that has one player."""
        weights = performer.state_dict()
        return cls(safetensors.torch.save({k: w.cpu().half() for k, w in weights.items()}))

    @property
    def network(self) -> Performer:
        """The network, in double precision so that no draw depends on the size of the batch."""
        return self._network

    @cached_property
    def _network(self) -> Performer:
        with torch.random.fork_rng(devices=[]), torch.device("cpu"):
            network = Performer().double()
        network.load_state_dict(safetensors.torch.load(self.weights))
        return network.eval()


@dataclass(frozen=True, kw_only=True)
class Style:
    """What a player does with notes. A technique that they never showed is ``None``.

    docs/styles.md defines the parameters of each.

    Attributes:
        portamento: Slides from one note to the next.
        partial_slides: For each of the types B, L and BL that the player showed, the chance that
            such a slide is of that type, by the size of its interval. The others are continuous.
        scoop, fall: Slides out of a rest, and into one.
        returning: Slides away from a note and back to it.
        drift_st: The RMS of a held note's slow wandering.
        dynamics: The loudness of a note, of each kind of start and end, and of its vibrato.
        instrument: The shipped instrument on which scores are played in this style, if any.
        performer: The network that plays it. Without one, each note is drawn from the tables alone.

    Examples:
        >>> style = load_style("erhu")
        >>> style.instrument, 5 < style.vibrato.parameters.median("rate_hz") < 8
        ('erhu', True)
    """

    name: str = ""
    sources: tuple[str, ...] = ()
    credit: str = ""
    vibrato: Technique | None = None
    portamento: Technique | None = None
    partial_slides: dict[SlideType, Technique] | None = None
    scoop: Technique | None = None
    fall: Technique | None = None
    returning: Technique | None = None
    drift_st: float = 0.0
    dynamics: dict[str, Distribution] | None = None
    instrument: str = ""
    performer: StylePerformer | None = None
