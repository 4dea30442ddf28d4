"""A person's corrections, and what becomes of them when the detector runs again.

Events of one kind never overlap. A span that a person sets trims or removes the others.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS, PORTAMENTO, EventKind
from ava_torch.core.records import Analysis, Portamento, Region, SlideType, stated_type
from ava_torch.core.span import Span, joined, length_s, remains, shared_s
from ava_torch.editor.measuring import remeasured
from ava_torch.portamento.heard.merge import with_heard_slides

SHORTEST_S = 0.02
_SAME_S = 1e-3


@dataclass(frozen=True)
class Correction:
    """Put ``after`` in place of the event at ``before``.

    With no ``before`` this adds an event, with no ``after`` it deletes one, and with both equal it
    confirms one.
    """

    kind: str
    before: Span | None
    after: Span | None

    @property
    def name(self) -> str:
        if self.before is None or self.after is None:
            return f"{'adding' if self.after else 'deleting'} a {self.kind}"
        return f"{'keeping' if self.before == self.after else 'moving'} a {self.kind}"


def correct(analysis: Analysis, correction: Correction) -> Analysis:
    """The analysis with one correction made, and measured again."""
    kind, before, after = EVENT_KINDS[correction.kind], correction.before, correction.after
    events = kind.of(analysis)
    old = _event_at(events, before, kind) if before else None
    regions = [event for event in events if event is not old]
    if old and after == before:
        kept = replace(old, edited=True)
        return replace(kind.put(analysis, [*regions, kept]), edited=True)
    if after:
        after = _clip_to_curve(after, analysis.pitch, kind)
        new = replace(_plain_region(after), confidence=old.confidence if old else None, edited=True)
        if old and (slide_type := stated_type(old)):
            new = _with_type(new, slide_type)
        regions = [new, *_trim_around(regions, [new])]
    gone = [
        _plain_region(event)
        for event in events
        if event is old or (after and shared_s(event, after))
    ]
    dismissed = [*kind.of(analysis.dismissed), *gone]
    # An event that was only nudged or trimmed, or was drawn again, does not count as dismissed.
    dismissed = [span for span in dismissed if not _matches(span, regions)]
    analysis = replace(analysis, dismissed=kind.put(analysis.dismissed, dismissed), edited=True)
    return remeasured(kind.put(analysis, regions), [*gone, *filter(None, [after])])


def retype(analysis: Analysis, span: Span, slide_type: SlideType | None) -> Analysis:
    """Measure the portamento at ``span`` as this type. With ``None``, it is detected again."""
    old = _event_at(analysis.portamenti, span, PORTAMENTO)
    if slide_type is None and analysis.settings.get("portamento") == "learned":
        heard = with_heard_slides([_plain_region(old)], analysis.pitch.heard_slides, adding=False)
        slide_type = stated_type(heard[0]) if len(heard) == 1 else None
    events = [_with_type(old, slide_type) if e is old else e for e in analysis.portamenti]
    return remeasured(replace(PORTAMENTO.put(analysis, events), edited=True), [old])


def merge(analysis: Analysis, kind: EventKind, found: Iterable[Region]) -> Analysis:
    """Replace the events of one kind with ``found``, except where a person has corrected them.

    The result is not yet measured.
    """
    kept = [event for event in kind.of(analysis) if event.edited]
    decided, reviewed = [*kept, *kind.of(analysis.dismissed)], kind.of(analysis.reviewed)
    fresh = [region for region in found if not _matches(region, decided, mutual=True)]
    fresh = [region for region in fresh if not _matches(region, reviewed)]
    return kind.put(analysis, [*kept, *_trim_around(fresh, [*decided, *reviewed])])


def review(analysis: Analysis, kind: EventKind, span: Span) -> Analysis:
    """Mark the events inside the span as checked, and record that it holds no others."""
    events = [
        replace(e, edited=True) if span.start_s <= e.start_s and e.end_s <= span.end_s else e
        for e in kind.of(analysis)
    ]
    seen = remains(span, [event for event in events if not event.edited], SHORTEST_S)
    passages = map(_plain_region, joined([*kind.of(analysis.reviewed), *seen]))
    reviewed = kind.put(analysis.reviewed, passages)
    return replace(kind.put(analysis, events), reviewed=reviewed, edited=True)


def relabel(analysis: Analysis, kind: EventKind, labels: Sequence[Span]) -> Analysis:
    """Replace all events of one kind by a person's labels, which count as checked."""
    regions = [Region(label.start_s, label.end_s, edited=True) for label in labels]
    if kind is PORTAMENTO:
        regions = [*map(_with_type, regions, map(stated_type, labels))]
    analysis = replace(analysis, dismissed=kind.put(analysis.dismissed, ()), edited=True)
    whole = Span(analysis.pitch.start_s, analysis.pitch.end_s)
    return review(remeasured(kind.put(analysis, regions)), kind, whole)


def _plain_region(span: Span) -> Region:
    return Region(span.start_s, span.end_s)


def _with_type(region: Region, slide_type: SlideType | None) -> Portamento:
    """The region as a checked portamento of this type, which is not yet measured."""
    return Portamento(
        region.start_s,
        region.end_s,
        confidence=region.confidence,
        edited=True,
        slide_type=slide_type,
    )


def _matches(span: Span, others: Sequence[Span], *, mutual: bool = False) -> bool:
    """Whether one of ``others`` covers half of ``span`` or, if mutual, is half covered by it."""
    for other in others:
        whole_s = min(length_s(span), length_s(other)) if mutual else length_s(span)
        if 2 * shared_s(span, other) > whole_s:
            return True
    return False


def _trim_around(regions: Iterable[Region], others: Sequence[Span]) -> list[Region]:
    """Trim each region to its longest piece outside ``others``. Slivers are dropped."""
    sides = (remains(region, others, SHORTEST_S) for region in regions)
    return [max(own, key=length_s) for own in sides if own]


def _event_at(events: Iterable[Region], span: Span, kind: EventKind) -> Region:
    for event in events:
        if max(abs(event.start_s - span.start_s), abs(event.end_s - span.end_s)) < _SAME_S:
            return event
    raise AvaError(
        f"that {kind.name} has been changed meanwhile. The page now shows what is saved."
    )


def _clip_to_curve(span: Span, curve: PitchCurve, kind: EventKind) -> Span:
    inside = Span(max(span.start_s, curve.start_s), min(span.end_s, curve.end_s))
    if not length_s(inside) >= SHORTEST_S:
        raise AvaError(
            f"a {kind.name} must cover {SHORTEST_S * 1000:.0f} ms of the recording or more."
        )
    return inside
