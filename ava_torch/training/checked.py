"""What a person has checked, and the part of it that is set aside to score a training run."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.curve import PitchCurve
from ava_torch.core.events import LEARNED_KINDS, EventKind
from ava_torch.core.masks import runs_of
from ava_torch.core.records import Analysis, Region, Regions
from ava_torch.core.span import Span
from ava_torch.detector.inference import detect
from ava_torch.detector.network import Detector
from ava_torch.evaluation import Scores, frame_scores
from ava_torch.training.examples import Example

# Keeping an event also confirms its edges, so this margin around it counts as checked.
_MARGIN_S = 0.1
_BLOCK_S = 5.0
_SET_ASIDE_EVERY = 5
_FEWEST_EVENTS = 10


class Split(NamedTuple):
    """The same examples twice, each labelled only where the other is not."""

    training: list[Example]
    aside: list[Example]


def checked_example(analysis: Analysis) -> Example:
    """An example that is labelled only where a person has checked it.

    That covers the events that they kept, drew or deleted, and the passages that they reviewed.

    If no detector looked for a kind, its events are a person's own labels and hold throughout.
    """
    curve, reviewed = analysis.pitch, Regions()
    example = Example(curve, None, None)
    for kind in LEARNED_KINDS.values():
        events, known = kind.of(analysis), torch.ones_like(curve.voiced)
        if kind.name in analysis.settings:
            events = [event for event in events if event.edited]
            margins = (Span(e.start_s - _MARGIN_S, e.end_s + _MARGIN_S) for e in events)
            known = curve.mask_of(
                [*margins, *kind.of(analysis.dismissed), *kind.of(analysis.reviewed)]
            )
            known &= ~curve.mask_of(event for event in kind.of(analysis) if not event.edited)
        if known.any():
            example = kind.put(example, events)
            reviewed = kind.put(reviewed, _regions(curve, known))
    return replace(example, reviewed=reviewed)


def labelled_s(example: Example, kind: EventKind) -> float:
    """The time with pitch in which it is known whether there is such an event."""
    return int((example.known(kind) & example.curve.voiced).sum()) * example.curve.hop_s


def with_label_weight(example: Example) -> Example:
    """Weight an example by its labelled share, so that a checked event always counts the same."""
    voiced = example.curve.voiced
    return replace(example, weight=int(_labelled(example).sum()) / max(int(voiced.sum()), 1))


def events_of(example: Example, kind: EventKind) -> list[Span]:
    """The example's events of this kind that lie in its labelled passages."""
    known, events = example.known(kind), kind.of(example) or ()
    runs = zip(events, *example.curve.frames_of(events), strict=True)
    return [event for event, start, stop in runs if known[start:stop].any()]


def set_aside(examples: Sequence[Example]) -> Split:
    """Set aside every fifth labelled block of five seconds, unless there are too few events."""
    kinds = LEARNED_KINDS.values()
    if sum(len(events_of(e, kind)) for e in examples for kind in kinds) < _FEWEST_EVENTS:
        return Split(list(examples), [])
    split, count = Split([], []), 0
    for example in examples:
        curve = example.curve
        busy = curve.mask_of(event for kind in kinds for event in kind.of(example) or ())
        block = ((curve.times_s - curve.start_s) // _BLOCK_S).long()
        block = block.masked_fill(busy, 0).cummax(0).values  # A stretch does not end in an event.
        labelled = block[_labelled(example)].unique()
        aside = torch.isin(block, labelled[(2 - count) % _SET_ASIDE_EVERY :: _SET_ASIDE_EVERY])
        count += len(labelled)
        for part, mask in zip(split, (~aside, aside), strict=True):
            known = (_regions(curve, example.known(kind) & mask) for kind in kinds)
            part.append(replace(example, reviewed=Regions(*known)))
    return split


def scores(detector: Detector, examples: Sequence[Example]) -> dict[str, Scores]:
    """The frame scores of each kind, over the frames that are labelled."""
    found = detect([example.curve for example in examples], detector)

    def one(example: Example, regions: Regions, kind: EventKind) -> Scores:
        def within(events: Iterable[Span]) -> tuple[Region, ...]:
            return _regions(example.curve, example.curve.mask_of(events) & example.known(kind))

        return frame_scores(within(kind.of(example) or ()), within(kind.of(regions)))

    return {
        name: sum((one(*pair, kind) for pair in zip(examples, found, strict=True)), Scores())
        for name, kind in LEARNED_KINDS.items()
    }


def _labelled(example: Example) -> Tensor:
    """The frames that have a pitch and a label of either kind."""
    known = torch.stack([example.known(kind) for kind in LEARNED_KINDS.values()])
    return known.any(0) & example.curve.voiced


def _regions(curve: PitchCurve, mask: Tensor) -> tuple[Region, ...]:
    edges_s = curve.start_s + curve.hop_s * torch.stack(runs_of(mask), -1).double()
    return tuple(Region(*pair) for pair in edges_s.tolist())
