"""A player's style: when they use vibrato and slides, and how."""

from dataclasses import dataclass

from ava_torch.transfer.distribution import Distribution

NOTE_LENGTHS_S = (0.125, 0.25, 0.5, 1.0, 2.0)
"""The lengths of note at which the chance of vibrato is given."""
INTERVALS_ST = (-12.0, -7.0, -5.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0, 5.0, 7.0, 12.0)
"""The intervals, falling and rising, at which the chance of a slide is given."""


@dataclass(frozen=True)
class Technique:
    """How often something is done, and how.

    Attributes:
        chance: Probabilities by the note's length in seconds or, for a slide between notes, by its
            interval in semitones. Straight lines join them.
    """

    chance: dict[float, float]
    parameters: Distribution


@dataclass(frozen=True, kw_only=True)
class Style:
    """What a player does with notes. A technique that they never showed is ``None``.

    docs/transfer.md defines the parameters of each.

    Attributes:
        portamento: Slides from one note to the next.
        scoop, fall: Slides out of a rest, and into one.
        drift_st: The RMS of a held note's slow wandering.
        dynamics: The loudness of a note, of each kind of start and end, and of its vibrato.
        instrument: The shipped instrument on which scores are played in this style, if any.
    """

    name: str = ""
    sources: tuple[str, ...] = ()
    credit: str = ""
    vibrato: Technique | None = None
    portamento: Technique | None = None
    scoop: Technique | None = None
    fall: Technique | None = None
    drift_st: float = 0.0
    dynamics: dict[str, Distribution] | None = None
    instrument: str = ""
