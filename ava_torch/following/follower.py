"""Matching a soloist's notes to a score, and a person's corrections of the result."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from ava_torch.core.errors import UsageError
from ava_torch.core.match import Match, Pin
from ava_torch.core.records import Analysis, Note
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.following.line import part_digest, parts_to_follow
from ava_torch.following.matching import Placing, with_match
from ava_torch.following.route import Chart
from ava_torch.following.solo import find_route
from ava_torch.following.verdict import check_fit
from ava_torch.score.form import Passage
from ava_torch.score.model import Part, Score
from ava_torch.score.unfold import unfold

_SNAP_S = 0.05
_FINEST_DIVISION = 10**5


def with_best_match(analysis: Analysis, score: Score, part: int | None) -> Analysis:
    """Match the notes of a soloist's analysis to those of a part. Its events are not touched."""
    parts = dict(enumerate(parts_to_follow(score), 1))
    if part is not None and part not in parts:
        raise UsageError(f"the score has no part {part}. Choose from 1 to {len(parts)}.")
    earlier = analysis.earlier_match
    if part is None and earlier and is_match_of(earlier, score):
        part = earlier.part
    if not analysis.notes:
        raise ScoreMismatch("no notes were found in it")

    attempts = []
    for number in [part] if part else parts:
        pins = _pins_for(parts[number], earlier)
        cut = replace(analysis, notes=_cut_at(analysis.notes, pins))
        found = find_route(Chart(score, [parts[number]]), cut.notes, pins)
        attempts.append((found, number, cut, pins))
    found, number, analysis, pins = max(attempts, key=lambda attempt: attempt[0].route.gain)
    if not found.route.order:
        raise ScoreMismatch("no passage of the score is heard in it")
    followed = with_match(analysis, Placing(score, parts[number], number, *found), pins)
    check_fit(followed, parts[number])
    return followed


def pin(analysis: Analysis, time_s: float, written_id: str | None) -> Analysis:
    """Move a wrong match: say which written note starts at a time. Then `follow` again.

    The notes around it move to agree. To take a pin back, leave it out of ``match.pins``.

    Args:
        analysis: One that has been followed.
        time_s: The start of a heard note, or a time inside one at which it is to be parted.
        written_id: A written note's ``id``, or ``None`` if the heard note is not in the score.
            Which pass it is follows from the notes around it.

    Returns:
        The analysis, marked as edited. The pin replaces any at that time, and any that held the
        same written note in the same passage.

    Examples:
        >>> followed = follow(analyze("plain.wav"), "plain.mid")
        >>> third = followed.match.notes[2]
        >>> pinned = follow(pin(followed, third.start_s + 0.1, third.id), "plain.mid")
        >>> round(pinned.match.notes[2].start_s - third.start_s, 1)
        0.1
    """
    if (match := analysis.match) is None:
        raise UsageError("this analysis has no match to correct. Follow it onto its score first.")
    near = [note for note in analysis.notes if note.start_s - _SNAP_S <= time_s < note.end_s]
    if not near:
        raise UsageError(f"no note is heard at {time_s:.2f} s. Choose a time inside a note.")
    start_s = min((note.start_s for note in near), key=lambda start_s: abs(start_s - time_s))
    new = Pin(time_s=start_s if abs(start_s - time_s) <= _SNAP_S else time_s, id=written_id)

    def passage_of(held: Pin) -> int:
        return sum(passage.start_s <= held.time_s for passage in match.passages[1:])

    def is_replaced(old: Pin) -> bool:
        is_same_note = old.id is not None and old.id == new.id
        if is_same_note and passage_of(old) == passage_of(new):
            return True
        return abs(old.time_s - new.time_s) < _SNAP_S

    pins = sorted([*(p for p in match.pins if not is_replaced(p)), new], key=lambda p: p.time_s)
    return replace(analysis, edited=True, match=replace(match, pins=tuple(pins)))


def is_match_of(match: Match, score: Score) -> bool:
    """Whether a match was made with this score, or with one that has the same notes in its part.

    Args:
        match: That of a followed analysis.
        score: Any score that was read from a file.

    Returns:
        False if the analysis must be followed again before its ids mean anything in this score.

    Examples:
        >>> match = follow(analyze("plain.wav"), "plain.mid").match
        >>> is_match_of(match, ava_torch.transfer.read_score("plain.mid"))
        True
    """
    parts = parts_to_follow(score)
    return 0 < match.part <= len(parts) and part_digest(parts[match.part - 1]) == match.score


def as_played(score: Score, match: Match) -> Score:
    """The score with just the passages of a performance, in its order and at the written tempo.

    Args:
        score: The one that was followed.
        match: That of the followed analysis.

    Returns:
        A score whose notes have the ``id`` and ``pass_number`` of the match's.

    Examples:
        >>> score = ava_torch.transfer.read_score("plain.mid")
        >>> match = follow(analyze("plain.wav"), score).match
        >>> [note.id for note in as_played(score, match).notes] == [n.id for n in match.notes]
        True
    """
    order = [
        Passage(*(Fraction(edge).limit_denominator(_FINEST_DIVISION) for edge in (p.start, p.end)))
        for p in match.passages
    ]
    return unfold(replace(score, parts=parts_to_follow(score)), order)


def _pins_for(part: Part, earlier: Match | None) -> tuple[Pin, ...]:
    """The earlier pins that still hold: those whose id names the same pitch in the same bar."""
    if earlier is None or not earlier.pins:
        return ()
    if part_digest(part) == earlier.score:
        return earlier.pins
    before = {(note.id, note.bar, note.written_midi) for note in earlier.notes}
    same = {n.id for n in part.written if (n.id, n.bar.number, n.pitch_midi) in before}
    return tuple(held for held in earlier.pins if held.id is None or held.id in same)


def _cut_at(notes: Sequence[Note], pins: Sequence[Pin]) -> tuple[Note, ...]:
    """Split the notes so that one starts at every pin."""
    cut = []
    for note in notes:
        for held in pins:
            if note.start_s + _SNAP_S / 4 < held.time_s < note.end_s - _SNAP_S / 4:
                cut.append(replace(note, end_s=held.time_s))
                note = replace(note, start_s=held.time_s)
        cut.append(note)
    return tuple(cut)
