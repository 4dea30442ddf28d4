"""Bringing a soloist's analysis onto a score, with as little work as it needs."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Protocol

from torch import Tensor

from ava_torch.analysis.derivation import derive, with_score, without_score
from ava_torch.core.history import with_corrections
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span, apart, joined, shared_s
from ava_torch.following.follower import is_match_of, with_best_match
from ava_torch.following.listening import missed_notes
from ava_torch.following.octaves import heard_octaves
from ava_torch.io.scores import read_score
from ava_torch.io.text import PathLike
from ava_torch.score.model import Score

_PIN_REACH_S = 0.05


class Recording(Protocol):
    """Mono sound, on disk or in memory."""

    @property
    def sample_rate(self) -> float: ...

    def blocks(self) -> Iterable[Tensor]: ...


def follow(analysis: Analysis, score: Score | PathLike, *, part: int | None = None) -> Analysis:
    """Find which written note each note of a soloist's analysis is.

    The performance may skip repeats, be an excerpt, have cuts, restarts and wrong notes, drift in
    pitch, and change key. The score also parts repeated notes and mends octave errors, except where
    a person has set the notes or the pitch. Follow again after any correction: the pins of an
    earlier match are obeyed and kept.

    Args:
        analysis: Of a recording or of a pitch table.
        score: A score, or the path of a MIDI or MusicXML file.
        part: Which of its pitched parts is played, from 1. By default it is that of an earlier
            match, or else the one that fits best.

    Returns:
        The mended analysis, whose ``match`` lists the written notes in the order played.

    Raises:
        AvaError: If it is not a performance of the score.

    Examples:
        >>> first = follow(analyze("plain.wav"), "plain.mid").match.notes[0]
        >>> first.bar, first.beat, first.written_midi, first.status
        ('1', 1.0, 66.0, 'heard')
    """
    score = score if isinstance(score, Score) else read_score(score)
    earlier = analysis.match or analysis.earlier_match
    if analysis.match:
        changed = _notes_changed_since_match(analysis)
        spans = sorted([*apart(analysis.edited_notes, *changed), *changed], key=lambda s: s.start_s)
        analysis = replace(analysis, edited_notes=tuple(spans))
    if earlier and not is_match_of(earlier, score):
        # The notes that another score helped to find may not be in this one.
        analysis = without_score(analysis)
    elif analysis.match is None:
        match = partial(with_best_match, score=score, part=part)
        return with_facts(with_score(analysis, score, match))
    return with_facts(derive([analysis], score, part=part)[0])


def on_score(
    analysis: Analysis, score: Score, part: int | None, recording: Recording | None = None
) -> Analysis:
    """The analysis as every command shows it with this score. A current match is kept as it is.

    A new match is followed by a search of the recording for the written notes that it missed,
    and for the true octave of those that were tracked in another.
    """
    match = analysis.match
    if match and is_match_of(match, score) and part in (None, match.part):
        is_current = not (_notes_changed_since_match(analysis) or _has_new_pins(analysis))
        return with_facts(analysis) if is_current else follow(analysis, score, part=part)
    followed = follow(analysis, score, part=part)
    if recording is None:
        return followed
    assert followed.match is not None
    sample_rate = round(recording.sample_rate)
    missed = missed_notes(followed, recording.blocks(), sample_rate)
    octaves = heard_octaves(followed, recording.blocks(), sample_rate)
    if not missed and not octaves:
        return followed
    match = replace(followed.match, heard_octaves=(*followed.match.heard_octaves, *octaves))
    return follow(with_corrections(replace(followed, match=match), missed), score)


def _notes_changed_since_match(analysis: Analysis) -> list[Span]:
    """The notes that someone has changed without following again, such as in a text editor."""
    assert analysis.match is not None
    starts_s, ends_s = ({n.start_s for n in analysis.notes}, {n.end_s for n in analysis.notes})
    moved = joined(
        Span(written.start_s, written.end_s)
        for written in analysis.match.notes
        if written.start_s is not None and written.end_s is not None
        if written.start_s not in starts_s or written.end_s not in ends_s
    )
    changed = (note for note in analysis.notes if any(shared_s(note, span) for span in moved))
    return [Span(note.start_s, note.end_s) for note in changed]


def _has_new_pins(analysis: Analysis) -> bool:
    """Whether a pin has been added since the match was made."""
    assert analysis.match is not None
    heard = [(n.start_s, n.id) for n in analysis.match.notes if n.start_s is not None]
    for pin in analysis.match.pins:
        there = [name for start_s, name in heard if abs(start_s - pin.time_s) < _PIN_REACH_S]
        if there[:1] != ([pin.id] if pin.id else []):
            return True
    return False


def with_facts(analysis: Analysis) -> Analysis:
    """The result of a part repeats two figures of its match among its settings."""
    if "part" not in analysis.settings or (match := analysis.match) is None:
        return analysis
    tuning_st = round(match.transposition_st + match.tuning_st, 3)
    facts = {"tuning_st": tuning_st, "score_heard": round(match.heard_share, 3)}
    return replace(analysis, settings=analysis.settings | facts)
