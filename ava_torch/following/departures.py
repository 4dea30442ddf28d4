"""What a performance does with the score's form, in bar numbers."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby, pairwise

from ava_torch.core.match import (
    Departure,
    DepartureKind,
    Match,
    MatchedNote,
    PlayedPassage,
    UnmatchedPassage,
)
from ava_torch.core.units import note_name
from ava_torch.core.wording import clock
from ava_torch.following.tuning import LEAST_DRIFT_ST
from ava_torch.score.form import JumpKind, Passage
from ava_torch.score.model import Score

_MOST_LISTED = 6
_SHORTEST_SECTION_BARS = 4


def first_bar(score: Score, position: Fraction) -> str:
    """The number of the bar in which something that starts at this position starts."""
    return score.bars[bisect_right(score.bars, position, key=lambda bar: bar.start) - 1].number


def movement_at(score: Score, position: Fraction) -> int | None:
    return score.bars[bisect_right(score.bars, position, key=lambda bar: bar.start) - 1].movement


def last_bar(score: Score, position: Fraction) -> str:
    """The number of the bar in which something that ends at this position ends."""
    index = bisect_left(score.bars, position, key=lambda bar: bar.start) - 1
    return score.bars[max(index, 0)].number


def departures_of(score: Score, order: Sequence[Passage]) -> tuple[Departure, ...]:
    """The departures from each movement that is played. To leave out a movement is none."""
    found = []
    for movement, passages in groupby(order, lambda passage: movement_at(score, passage.start)):
        own = list(passages)
        span = next(span for span in score.spans if own[0].start < span.end)
        found += [replace(one, movement=movement) for one in _departures(score, span, own)]
    return tuple(found)


def _departures(score: Score, span: Passage, order: Sequence[Passage]) -> list[Departure]:
    """The excerpt, then the written repeats and jumps, then the leaps that are not written."""

    def over(kind: DepartureKind, start: Fraction, end: Fraction) -> Departure:
        return Departure(
            kind=kind, first_bar=first_bar(score, start), last_bar=last_bar(score, end)
        )

    def is_played(start: Fraction, end: Fraction) -> bool:
        """Whether the performance goes from one position to the other, and on or to the end."""
        starts = any(passage.start <= start < passage.end for passage in order)
        passes = any(passage.start < end <= passage.end for passage in order)
        return starts and passes and (order[-1].end != end or end in endings)

    leaps = [(before.end, after.start) for before, after in pairwise(order)]
    fines = (jump.position for jump in score.form.jumps if jump.kind == JumpKind.FINE)
    endings = {span.end, *[p.end for p in score.order if p.end <= span.end][-1:], *fines}
    found = []
    if order[0].start > span.start or order[-1].end not in endings:
        found.append(over("excerpt", order[0].start, order[-1].end))
    for start, decided_at, end in sorted(_repeats(score)):
        if (end, start) in leaps:
            found.append(over("repeat taken", start, end))
        elif is_played(start, decided_at):
            found.append(over("repeat skipped", start, end))
    for jump in score.form.jumps:
        is_taken = (jump.position, jump.target) in leaps
        if jump.kind == JumpKind.BACK and (is_taken or is_played(jump.target, jump.position)):
            source, target = last_bar(score, jump.position), first_bar(score, jump.target)
            kind: DepartureKind = "jump taken" if is_taken else "jump skipped"
            found.append(Departure(kind=kind, first_bar=source, last_bar=target))
    written = score.form.leaps()
    for left_at, went_to in leaps:
        if left_at < went_to and (left_at, went_to) not in written:
            found.append(over("cut", left_at, went_to))
        elif left_at > went_to and (left_at, went_to) not in written:
            is_repeat = left_at in endings or _is_section(score, went_to, left_at)
            found.append(over("unwritten repeat" if is_repeat else "restart", went_to, left_at))
    return found


def _is_section(score: Score, start: Fraction, end: Fraction) -> bool:
    """Whether a passage is several whole bars long, as one that is repeated on purpose is."""
    starts = [bar.start for bar in score.bars]
    first, last = bisect_right(starts, start) - 1, bisect_right(starts, end) - 1
    to_barlines = score.bars[first].end - start, score.bars[last].end - end
    return last - first >= _SHORTEST_SECTION_BARS and to_barlines[0] == to_barlines[1]


def _repeats(score: Score) -> Iterator[tuple[Fraction, Fraction, Fraction]]:
    """Where each repeat starts, where a player who skips it leaves it, and where it ends."""
    for repeat in score.form.repeats:
        yield repeat.start, repeat.end, repeat.end
    for group in score.form.alternatives:
        for ending in group.endings:
            if ending.back_to is not None:
                yield ending.back_to, group.start, ending.end


def describe(match: Match) -> list[str]:
    """Say in plain sentences what was played, with bar numbers.

    Args:
        match: That of a followed analysis.

    Returns:
        The sentences, of which the first says what was played and how much of it was heard.

    Examples:
        >>> describe(follow(analyze("plain.wav"), "plain.mid").match)[0][:12]
        'Plays bars 1'
    """
    if not match.passages:
        return ["This part is not heard."]
    movements = groupby(match.passages, lambda passage: passage.movement)
    played = ", and ".join(_played_words(number, list(own)) for number, own in movements)
    heard = sum(note.status == "heard" for note in match.notes)
    sentences = [f"Plays {played}; {heard} of {len(match.notes)} written notes are heard."]
    if covered := sum(note.status == "covered" for note in match.notes):
        sentences.append(f"{covered} more lie in chords, of which one note at a time is tracked.")
    if wrong := [note for note in match.notes if note.status == "wrong"]:
        notes = "One note is" if len(wrong) == 1 else f"{len(wrong)} notes are"
        listed = _shortened_list([_wrong_words(note) for note in wrong], "; ")
        sentences.append(f"{notes} wrong: {listed}.")
    sentences += map(_departure_sentence, match.departures)
    if match.transposition_st:
        side = "higher" if match.transposition_st > 0 else "lower"
        sentences.append(f"It sounds {abs(match.transposition_st)} semitones {side} than written.")
    sentences += _pitch_sentences(match)
    if match.unmatched:
        spans = _shortened_list([_unmatched_words(passage) for passage in match.unmatched], ", ")
        sentences.append(f"Nothing in the score fits {spans}.")
    if count := len(match.octave_mends):
        places = "one place" if count == 1 else f"{count} places"
        sentences.append(f"The pitch was moved into the written octave in {places}.")
    if count := len(match.drawn):
        notes = "one note" if count == 1 else f"{count} notes"
        sentences.append(f"The score helped to find {notes} that the pitch tracker passed over.")
    return sentences


def _wrong_words(note: MatchedNote) -> str:
    assert note.played_midi is not None
    off_st = round(note.played_midi - note.written_midi)
    off = f"{_interval_words(off_st)} too {'high' if off_st > 0 else 'low'}"
    place = f"{_bars_of(note, note)}, beat {note.beat:.3g}"
    return f"{place} is {note_name(note.played_midi)}, {off}"


def _interval_words(interval_st: int) -> str:
    size = abs(interval_st)
    return {1: "a semitone", 12: "an octave"}.get(size, f"{size} semitones")


def _pitch_sentences(match: Match) -> Iterator[str]:
    """Say which passages are in another key or octave, and how far the tuning drifts."""
    heard = [note for note in match.notes if note.status == "heard"]
    passages: dict[int, list[str]] = {}
    for shift_st, run in groupby(heard, lambda note: note.shift_st):
        if shift_st:
            first, *later = run
            passages.setdefault(shift_st, []).append(_bars_of(first, [first, *later][-1]))
    for shift_st, places in passages.items():
        side = "higher" if shift_st > 0 else "lower"
        listed = _shortened_list(list(dict.fromkeys(places)), ", ")
        yield f"It goes {_interval_words(shift_st)} {side} in {listed}."
    if heard:
        low, high = (extreme(heard, key=lambda note: note.drift_st) for extreme in (min, max))
        if (drift_st := high.drift_st - low.drift_st) >= LEAST_DRIFT_ST:
            first, last = sorted((low, high), key=lambda note: note.start_s or 0)
            way = "sinks" if first is high else "rises"
            yield (
                f"The tuning {way} by {drift_st:.1f} semitones from {_bars_of(first, first)} to "
                f"{_bars_of(last, last)}, and each note's intonation is measured against the "
                "tuning around it."
            )


def _bars_of(first: MatchedNote, last: MatchedNote) -> str:
    where = f" of movement {first.movement}" if first.movement else ""
    time = f" (pass {first.pass_number})" if first.pass_number > 1 else ""
    return _bars(first.bar, last.bar) + where + time


def _played_words(movement: int | None, passages: Sequence[PlayedPassage]) -> str:
    listed = _shortened_list([_range(p.first_bar, p.last_bar) for p in passages], ", then ")
    bars = f"bar {listed}" if listed == passages[0].first_bar else f"bars {listed}"
    return f"movement {movement}, {bars}" if movement else bars


def _departure_sentence(departure: Departure) -> str:
    first, last = departure.first_bar, departure.last_bar
    where = f" of movement {departure.movement}" if departure.movement else ""
    bars, last = _bars(first, last) + where, last + where
    return {
        "excerpt": f"It is an excerpt: {bars}.",
        "repeat taken": f"The repeat of {bars} is taken.",
        "repeat skipped": f"The repeat of {bars} is skipped.",
        "jump taken": f"The jump back from bar {first} to bar {last} is taken.",
        "jump skipped": f"The jump back from bar {first} to bar {last} is skipped.",
        "cut": f"There is a cut of {bars}.",
        "unwritten repeat": f"It repeats {bars}, where the score has no repeat.",
        "restart": f"There is a restart: it breaks off in bar {last}, and goes back to "
        + ("play that bar again." if first == departure.last_bar else f"bar {first}."),
    }[departure.kind]


def _unmatched_words(passage: UnmatchedPassage) -> str:
    times = f"{clock(passage.start_s // 1)}-{clock(-(-passage.end_s // 1))}"
    if passage.first_bar is None or passage.last_bar is None:
        return times
    return f"{times} (in place of {_bars(passage.first_bar, passage.last_bar)})"


def _bars(first: str, last: str) -> str:
    return f"bar {first}" if first == last else f"bars {first}-{last}"


def _range(first: str, last: str) -> str:
    return first if first == last else f"{first}-{last}"


def _shortened_list(items: Sequence[str], separator: str) -> str:
    listed = separator.join(items[:_MOST_LISTED])
    return f"{listed} and {len(items) - _MOST_LISTED} more" if items[_MOST_LISTED:] else listed
