"""The one rule for cutting an event at a note: a vibrato belongs to one held note."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ava_torch.core.events import SHORTEST_VIBRATO_S, VIBRATO
from ava_torch.core.history import with_cuts
from ava_torch.core.records import Analysis, Note, Region
from ava_torch.core.span import Span, length_s

# A vibrato that overlaps the next note by less than this is not cut.
_OVERLAP_S = 0.08
_ROUNDING_S = 1e-6


def is_held(span: Span) -> bool:
    """Whether a note, or a piece of a vibrato, is long enough for a vibrato of its own."""
    return length_s(span) >= SHORTEST_VIBRATO_S - _ROUNDING_S


def edges_between(notes: Iterable[Note]) -> set[float]:
    """Where one of these notes gives way to the next, even if both have the same pitch."""
    edges_s = set()
    for before, after in pairwise(notes):
        step_st = abs(after.pitch_midi - before.pitch_midi)
        has_slipped = step_st > 6 and abs(step_st - 12 * round(step_st / 12)) < 0.5
        if not has_slipped:
            edges_s |= {before.end_s, after.start_s}
    return edges_s


def cut_at(analysis: Analysis, edges_s: Iterable[float]) -> Analysis:
    """Cut the vibratos that no person has set. Pieces that are too short to be one are dropped."""
    ordered_s = sorted(edges_s)
    pieces: dict[Region, Sequence[Span]] = {}
    for vibrato in analysis.vibratos:
        first = bisect_left(ordered_s, vibrato.start_s + _OVERLAP_S)
        inside_s = ordered_s[first : bisect_left(ordered_s, vibrato.end_s - _OVERLAP_S)]
        if inside_s and not vibrato.edited:
            spans = (Span(*pair) for pair in pairwise([vibrato.start_s, *inside_s, vibrato.end_s]))
            pieces[vibrato] = list(filter(is_held, spans))
    return with_cuts(analysis, VIBRATO, pieces)
