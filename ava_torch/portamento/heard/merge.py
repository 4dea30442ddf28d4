"""Joining the slides that were heard in the spectrum to those that were found in the curve."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from ava_torch.core.curve import HeardSlide
from ava_torch.core.records import Portamento, Region, SlideType

# The slide network sees about half a second, so a longer slide keeps the detector's region.
_LONGEST_HEARD_S = 0.55


def with_heard_slides(
    found: Sequence[Region], heard: Sequence[HeardSlide], *, adding: bool
) -> tuple[Region, ...]:
    """Merge the detector's slides with those that the slide network heard.

    A slide that both found takes the network's type, and covers the time that either gives it.

    Args:
        found, heard: Each in order, and with no overlaps of its own.
        adding: Whether to include the heard slides that the detector did not find.
    """
    starts_s, ends_s = [slide.start_s for slide in heard], [slide.end_s for slide in heard]
    slides = dict(enumerate(map(_as_region, heard)))
    regions: list[Region] = []
    confirmed: set[int] = set()
    for region in found:
        own = range(bisect_right(ends_s, region.start_s), bisect_left(starts_s, region.end_s))
        is_long = region.end_s - region.start_s > _LONGEST_HEARD_S * len(own)
        # The network hears a glide in pieces if a vibrato slows it down on its way.
        in_pieces = len(own) > 1 and all(heard[index].slide_type == "continuous" for index in own)
        if not own or is_long or in_pieces:
            regions.append(region)
            for index in own:
                slides.pop(index, None)
            continue
        confirmed.update(own)
        if len(own) == 1 and own[0] in slides:
            slides[own[0]] = _widened(slides[own[0]], region)
    regions += [slide for index, slide in slides.items() if adding or index in confirmed]
    return tuple(sorted(regions, key=lambda region: region.start_s))


def _as_region(slide: HeardSlide) -> Portamento:
    slide_type = cast(SlideType, slide.slide_type)
    return Portamento(slide.start_s, slide.end_s, confidence=slide.chance, slide_type=slide_type)


def _widened(slide: Portamento, region: Region) -> Portamento:
    start_s, end_s = min(slide.start_s, region.start_s), max(slide.end_s, region.end_s)
    return replace(slide, start_s=start_s, end_s=end_s)
