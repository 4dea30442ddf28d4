"""Measuring again after a correction, only as far as the correction can reach."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from ava_torch.analysis import measure
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, Regions
from ava_torch.core.span import Span

# No stage of the analysis looks across a rest of half this length.
_REST_S = 0.3

_Event = TypeVar("_Event", bound=Span)


def remeasured(analysis: Analysis, changed: Sequence[Span] = ()) -> Analysis:
    """With the parameters and notes that its regions imply.

    Given what ``changed``, only the passage between the rests around it is measured.
    """
    passage = _passage(analysis, changed) if changed else Span(-math.inf, math.inf)

    def inside(events: tuple[_Event, ...]) -> tuple[_Event, ...]:
        return tuple(event for event in events if passage.start_s <= event.start_s < passage.end_s)

    def spliced(events: tuple[_Event, ...], new: tuple[_Event, ...]) -> tuple[_Event, ...]:
        before = (event for event in events if event.start_s < passage.start_s)
        after = (event for event in events if event.start_s >= passage.end_s)
        return (*before, *new, *after)

    (start,), (stop,) = analysis.pitch.frames_of([passage])
    curve = analysis.pitch.crop(int(start), int(stop))
    new = measure(curve, Regions(inside(analysis.vibratos), inside(analysis.portamenti)))
    return replace(
        analysis,
        notes=spliced(analysis.notes, new.notes),
        vibratos=spliced(analysis.vibratos, new.vibratos),
        portamenti=spliced(analysis.portamenti, new.portamenti),
    )


def _passage(analysis: Analysis, changed: Sequence[Span]) -> Span:
    """From the middle of the last long rest before the change to that of the first after it."""
    curve = analysis.pitch
    busy = curve.voiced | curve.mask_of([*analysis.vibratos, *analysis.portamenti, *changed])
    start, stop = runs_of(~busy)
    middles = ((start + stop) // 2)[(stop - start) * curve.hop_s >= _REST_S]
    cuts_s = curve.times_s[middles].tolist()
    first_s, last_s = min(span.start_s for span in changed), max(span.end_s for span in changed)
    return Span(
        max((cut_s for cut_s in cuts_s if cut_s <= first_s), default=-math.inf),
        min((cut_s for cut_s in cuts_s if cut_s >= last_s), default=math.inf),
    )
