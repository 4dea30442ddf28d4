"""The type that a label file states for each slide: in a column, in its text, or in a tier."""

import re
from collections.abc import Sequence

from ava_torch.core.records import SLIDE_TYPES, Portamento
from ava_torch.io.annotations.marks import Mark, Marks
from ava_torch.io.text import PathLike, quoted, say_passed_over

# The name avoids the word "slide", because the tier would then be read back as portamenti.
TYPES_TIER = "types"

_TYPES = {name.casefold(): name for name in SLIDE_TYPES}
_STATED = re.compile(r"(?<![a-z])type[\s:=_]+(\w+)", re.IGNORECASE)
# Our own caption of a measured slide names its type only if it is partial.
_CONTINUOUS = re.compile(r"portamento\s+[-+−]\d+[.,]\d\s+st\s*$", re.IGNORECASE)


def typed_slides(slides: Sequence[Mark], labels: Marks, path: PathLike) -> list[Portamento]:
    """The slides among a file's labels, with their types. A type that is not known is reported."""
    tier = [mark for mark in labels.marks if mark.tier.casefold() == TYPES_TIER]
    names = [s.slide_type or _in_text(s.text) or _in_tier(s, tier) for s in slides]
    unknown = [name for name in names if name and name.casefold() not in _TYPES]
    listed = ", ".join(map(quoted, sorted({*unknown})[:5]))
    why = f"for being none of {', '.join(SLIDE_TYPES)}: {listed}"
    say_passed_over(path, len(unknown), "slide type", why)
    return [
        Portamento(s.start_s, s.end_s, confidence=s.confidence, slide_type=_TYPES.get(n.casefold()))
        for s, n in zip(slides, names, strict=True)
    ]


def _in_text(text: str) -> str:
    if stated := _STATED.search(text):
        return stated[1]
    return "continuous" if _CONTINUOUS.search(text) else ""


def _in_tier(slide: Mark, tier: Sequence[Mark]) -> str:
    """The text that overlaps the slide most. A person may have moved the edges of either."""

    def shared_s(mark: Mark) -> float:
        return min(mark.end_s, slide.end_s) - max(mark.start_s, slide.start_s)

    if (best := max(tier, key=shared_s, default=None)) is None:
        return ""
    shorter_s = min(mark.end_s - mark.start_s for mark in (best, slide))
    return best.text.strip() if 2 * shared_s(best) >= shorter_s else ""
