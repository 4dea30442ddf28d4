"""Labels as any format gives them, before it is decided which kind of event each one is."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple


class Mark(NamedTuple):
    """A labelled stretch of time, or a point if it ends where it starts.

    ``slide_type`` is its cell in a table's column of that name.
    """

    start_s: float
    end_s: float
    text: str = ""
    tier: str = ""
    line: int | None = None
    confidence: float | None = None
    slide_type: str = ""


class Marks(NamedTuple):
    """The labels of a file, and its tiers, among them those that hold none.

    Attributes:
        tier_decides: Whether a tier that names a kind goes before a text that names another.
    """

    marks: list[Mark]
    tiers: list[str]
    tier_decides: bool = False


def numbered(names: Sequence[str]) -> list[str]:
    """The tier names, with duplicates numbered as ``vibrato #1`` and ``vibrato #2``."""
    totals, seen, apart = Counter(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        apart.append(f"{name} #{seen[name]}" if totals[name] > 1 else name)
    return apart
