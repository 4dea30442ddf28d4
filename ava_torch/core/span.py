"""A stretch of time, and functions that compare, join and cut such stretches."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

_NEAR_S = 0.03


@dataclass(frozen=True)
class Span:
    """The time from ``start_s`` up to ``end_s``.

    Examples:
        >>> PitchCurve(torch.full((100,), 440.0), hop_s=0.01).during(Span(0.2, 0.5)).frames
        30
    """

    start_s: float
    end_s: float


AnySpan = TypeVar("AnySpan", bound=Span)


def length_s(span: Span) -> float:
    return span.end_s - span.start_s


def shared_s(a: Span, b: Span) -> float:
    return max(min(a.end_s, b.end_s) - max(a.start_s, b.start_s), 0)


def overlapping(spans: Sequence[AnySpan], span: Span) -> Sequence[AnySpan]:
    """Those of the spans, which are in order, that share some time with ``span``."""
    indices = indices_overlapping(spans, span)
    return spans[indices.start : indices.stop]


def indices_overlapping(spans: Sequence[Span], span: Span) -> range:
    first = bisect_right(spans, span.start_s, key=lambda own: own.end_s)
    return range(first, bisect_left(spans, span.end_s, key=lambda own: own.start_s))


def share_in(span: Span, others: Iterable[Span]) -> float:
    """How much of a span lies in the others, which do not overlap, from 0 to 1."""
    return sum(shared_s(span, other) for other in others) / max(length_s(span), 1e-9)


def touches(span: Span, others: Sequence[Span]) -> bool:
    """Whether a span is in or near any of ``others``, which are in order and do not overlap."""
    index = bisect_right(others, span.start_s - _NEAR_S, key=lambda other: other.end_s)
    return index < len(others) and others[index].start_s < span.end_s + _NEAR_S


def apart(spans: Iterable[AnySpan], *others: Span) -> list[AnySpan]:
    """The spans that overlap none of the others."""
    return [span for span in spans if not any(shared_s(span, other) for other in others)]


def joined(spans: Iterable[Span]) -> tuple[Span, ...]:
    """The spans in order of time, with those that touch or overlap merged."""
    whole: list[Span] = []
    for span in sorted(spans, key=lambda span: span.start_s):
        if whole and span.start_s <= whole[-1].end_s:
            whole[-1] = Span(whole[-1].start_s, max(whole[-1].end_s, span.end_s))
        else:
            whole.append(Span(span.start_s, span.end_s))
    return tuple(whole)


def remains(span: AnySpan, others: Sequence[Span], least_s: float) -> list[AnySpan]:
    """The pieces of a span that lie outside the others.

    A cut piece under ``least_s`` is dropped.
    """
    pieces = [span]
    for other in others:
        if shared_s(span, other):
            before = (replace(p, end_s=min(p.end_s, other.start_s)) for p in pieces)
            after = (replace(p, start_s=max(p.start_s, other.end_s)) for p in pieces)
            pieces = [piece for piece in (*before, *after) if length_s(piece) >= least_s]
    return sorted(pieces, key=lambda piece: piece.start_s)
