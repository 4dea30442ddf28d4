"""Deriving an analysis again after a correction, only as far as the correction can reach."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ava_torch.analysis.derivation import derive
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span

# No stage of the analysis looks across a rest of half this length.
_REST_S = 0.3
_DERIVED = ("notes", "cuts", *(kind.plural for kind in EVENT_KINDS.values()))


def remeasured(analysis: Analysis, changed: Sequence[Span] = ()) -> Analysis:
    """`derive` without the score.

    Given what ``changed``, only the passage between the rests around it is derived. A match has
    changed the notes everywhere, so an analysis that has one is derived whole.
    """
    if analysis.match or not changed:
        return derive([analysis])[0]
    passage = passage_around(analysis, changed)

    def inside(name: str) -> tuple[Span, ...]:
        spans = getattr(analysis, name)
        return tuple(span for span in spans if passage.start_s <= span.start_s < passage.end_s)

    def spliced(name: str) -> tuple[Span, ...]:
        before = (span for span in getattr(analysis, name) if span.start_s < passage.start_s)
        after = (span for span in getattr(analysis, name) if span.start_s >= passage.end_s)
        return (*before, *getattr(new, name), *after)

    own: dict[str, Any] = {
        name: inside(name) for name in (*_DERIVED, "edited_notes", "corrections")
    }
    (new,) = derive([replace(analysis, pitch=analysis.pitch.during(passage), **own)])
    whole: dict[str, Any] = {name: spliced(name) for name in _DERIVED}
    return replace(analysis, **whole)


def passage_around(analysis: Analysis, changed: Sequence[Span]) -> Span:
    """The passage around a change, between the middles of the nearest long rests."""
    curve = analysis.pitch
    spans = [*changed, *(span for name in _DERIVED for span in getattr(analysis, name))]
    busy = curve.voiced | curve.mask_of(spans)
    start, stop = runs_of(~busy)
    middles = ((start + stop) // 2)[(stop - start) * curve.hop_s >= _REST_S]
    cuts_s = curve.times_s[middles].tolist()
    first_s, last_s = min(span.start_s for span in changed), max(span.end_s for span in changed)
    return Span(
        max((cut_s for cut_s in cuts_s if cut_s <= first_s), default=-math.inf),
        min((cut_s for cut_s in cuts_s if cut_s >= last_s), default=math.inf),
    )
