"""Where grace notes get their time. Times are in quarter notes of the playing."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Protocol

from ava_torch.score.written import Marking, WrittenNote

_GRACE_LENGTH = Fraction(1, 8)
_MOST_STOLEN = Fraction(15, 16)  # The note that is stolen from is always heard.


class Timed(Protocol):
    written: WrittenNote
    start: Fraction
    end: Fraction


def make_room_for_graces(staff: Sequence[Timed]) -> None:
    """Give grace notes the time that the file asks for, or else a little just before their beat.

    At the very start there is no time before the beat, and they are played on it.
    """
    graces, starting, ending = defaultdict(list), defaultdict(list), defaultdict(list)
    for note in staff:
        if Marking.GRACE in note.written.markings:
            graces[note.start].append(note)
        else:
            starting[note.start].append(note)
            ending[note.end].append(note)
    for beat, group in graces.items():
        turns: dict[tuple[bool, int], list[Timed]] = defaultdict(list)
        for note in sorted(group, key=_grace_order):
            turns[_grace_order(note)].append(note)
        chords = list(turns.values())
        # Once one of them is on the beat, so are those after it.
        is_late = [bool(starting[beat]) and _is_on_the_beat(chord) for chord in chords]
        first_late = [*is_late, True].index(True)
        if early := chords[:first_late]:
            _play_before(beat, early, ending[beat], starting[beat])
        if late := chords[first_late:]:
            _play_on_the_beat(late, _of_their_voices(starting[beat], late))


def _play_before(
    beat: Fraction, chords: list[list[Timed]], ending: list[Timed], starting: list[Timed]
) -> None:
    shares = [max(note.written.playback.steals_previous for note in chord) for chord in chords]
    if is_stolen := bool(any(shares) and ending):
        ending = _of_their_voices(ending, chords)
    whole = min((note.end - note.start for note in ending or starting), default=Fraction(1))
    if is_stolen:
        lengths = _fitted([share * whole for share in shares], whole * _MOST_STOLEN)
    else:
        lengths = _fitted([_GRACE_LENGTH] * len(chords), whole / 2)
    start = max(beat - sum(lengths), Fraction(0))
    end = _place(chords, lengths, start)
    for note in ending:
        note.end = start
    for note in starting:
        note.start = end


def _play_on_the_beat(chords: list[list[Timed]], starting: list[Timed]) -> None:
    whole = min(min(note.written.length, note.end - note.start) for note in starting)
    shares = [max(note.written.playback.steals_following for note in chord) for chord in chords]
    added = [max(note.written.playback.adds for note in chord) for chord in chords]
    # The tempo map stretches the main note by the added time, and they take that share of it.
    shares = [s + adds / (whole + sum(added)) for s, adds in zip(shares, added, strict=True)]
    lengths = _fitted([share * whole for share in shares], whole * _MOST_STOLEN)
    end = _place(chords, lengths, starting[0].start)
    for note in starting:
        note.start = end


def _fitted(lengths: list[Fraction], room: Fraction) -> list[Fraction]:
    """The lengths, shortened to fit. A grace note for which none is given gets the usual one."""
    lengths = [length or _GRACE_LENGTH for length in lengths]
    scale = min(room / sum(lengths), Fraction(1))
    return [length * scale for length in lengths]


def _place(chords: list[list[Timed]], lengths: list[Fraction], start: Fraction) -> Fraction:
    """Play the chords one after another, and return where they end."""
    for chord, length in zip(chords, lengths, strict=True):
        for note in chord:
            note.start, note.end = start, start + length
        start += length
    return start


def _is_on_the_beat(chord: list[Timed]) -> bool:
    return any(n.written.playback.steals_following or n.written.playback.adds for n in chord)


def _of_their_voices(notes: list[Timed], chords: list[list[Timed]]) -> list[Timed]:
    voices = {note.written.voice for chord in chords for note in chord}
    return [note for note in notes if note.written.voice in voices] or notes


def _grace_order(grace: Timed) -> tuple[bool, int]:
    """A sort key that puts grace notes which close a bar before those which open the next."""
    return grace.written.position == grace.written.bar.start, grace.written.grace_order
