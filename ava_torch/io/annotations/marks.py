"""Labels as any format gives them, before it is decided which kind of event each one is."""

from typing import NamedTuple


class Mark(NamedTuple):
    """A labelled stretch of time, or a point if it ends where it starts."""

    start_s: float
    end_s: float
    text: str = ""
    tier: str = ""
    line: int | None = None
    confidence: float | None = None


class Marks(NamedTuple):
    """The labels of a file, and its tiers, among them those that hold none."""

    marks: list[Mark]
    tiers: list[str]
