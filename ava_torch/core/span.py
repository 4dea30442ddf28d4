"""A stretch of time, which curves and records both speak of."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    """The time from ``start_s`` up to ``end_s``."""

    start_s: float
    end_s: float
