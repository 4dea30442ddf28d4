"""What a file says only for playback: how a note is timed, when it is left out, and swing."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import NOTE_VALUES, Item, exact, number_in, numbers_in
from ava_torch.score.form import Ending
from ava_torch.score.written import (
    AS_PRINTED,
    ORNAMENTS,
    Direction,
    Marking,
    Playback,
    WrittenNote,
)

_FORTE = 90  # MusicXML gives dynamics as a percentage of this velocity.
_TOUCHING = Fraction(1, 64)
_SPELT_OUT = {*ORNAMENTS, Marking.TREMOLO, Marking.TWO_NOTE_TREMOLO, Marking.ARPEGGIO}
_ORNAMENT_REACH_ST = 4


class Swing(NamedTuple):
    """The first of two notes of the length ``unit`` takes this ``share`` of their time."""

    unit: Fraction
    share: Fraction


def velocity_in(element: Element) -> int | None:
    """The velocity that the ``dynamics`` of a note or a sound ask for. Only 0 is silent."""
    if (percent := number_in(element.get("dynamics"))) is None or percent < 0:
        return None
    return min(max(round(percent * _FORTE / 100), 1), 127) if percent else 0


def swing_in(swing: Element) -> Swing | None:
    first, second = (number_in(swing.findtext(tag)) or 0 for tag in ("first", "second"))
    unit = NOTE_VALUES.get(swing.findtext("swing-type", "").strip(), NOTE_VALUES["eighth"])
    return Swing(unit, exact(first / (first + second))) if min(first, second) > 0 else None


def playback_of(item: Item) -> Playback:
    note = item.element

    def amount(element: Element | None, name: str, unit: Fraction | int) -> Fraction:
        text = None if element is None else element.get(name)
        return exact(number_in(text) or 0) / unit if text else Fraction(0)

    ties = {tie.get("type"): numbers_in(tie.get("time-only")) for tie in note.findall("tie")}
    grace, divisions = note.find("grace"), item.attributes.divisions
    return Playback(
        velocity=velocity_in(note),
        only_on=numbers_in(note.get("time-only")),
        tie_in_on=ties.get("stop", frozenset()),
        tie_out_on=ties.get("start", frozenset()),
        attack=amount(note, "attack", divisions),
        release=amount(note, "release", divisions),
        steals_previous=max(amount(grace, "steal-time-previous", 100), Fraction(0)),
        steals_following=max(amount(grace, "steal-time-following", 100), Fraction(0)),
        adds=max(amount(grace, "make-time", divisions), Fraction(0)),
    )


def starts_a_tie(note: Element) -> bool:
    kinds = {tie.get("type") for tie in (*note.findall("tie"), *note.iterfind("notations/tied"))}
    return "start" in kinds and "let-ring" not in kinds


def with_ties_ended(notes: Sequence[WrittenNote], starts: set[str]) -> list[WrittenNote]:
    """Tie on the next note of the same pitch, where a tie from one of ``starts`` has no stop."""
    if not starts:
        return list(notes)
    tied_to = {note.pitch_midi for note in notes if note.id in starts}
    by_pitch: dict[float, list[WrittenNote]] = defaultdict(list)
    for note in sorted((n for n in notes if n.length and n.pitch_midi in tied_to), key=_position):
        by_pitch[note.pitch_midi].append(note)
    stops = set()
    for note in (note for note in notes if note.id in starts and note.length):
        same, end = by_pitch[note.pitch_midi], note.position + note.length
        first = bisect_left(same, end - _TOUCHING, key=_position)
        following = same[first : bisect_right(same, end + _TOUCHING, key=_position)]
        if not any(Marking.TIE in other.markings for other in following):
            following.sort(key=lambda other: other.voice != note.voice)
            own = (o for o in following if o.staff == note.staff and o.position > note.position)
            if (stop := next(own, None)) and stop.bar.movement == note.bar.movement:
                stops.add(stop.id)
    return [replace(n, markings=n.markings | {Marking.TIE}) if n.id in stops else n for n in notes]


def without_spelling_out(notes: Sequence[WrittenNote]) -> list[WrittenNote]:
    """Leave out the hidden notes that spell out a printed ornament, which is played in any case."""
    hidden = sorted((note for note in notes if note.playback.is_hidden), key=_position)
    if not hidden:
        return list(notes)
    dropped: set[str] = set()
    trilled_to: dict[float, Fraction] = {}
    for note in sorted((note for note in notes if not note.playback.is_hidden), key=_position):
        end = note.position + note.length
        runs_on = Marking.TIE in note.markings and trilled_to.get(note.pitch_midi) == note.position
        if runs_on or Marking.TRILL in note.markings:
            trilled_to[note.pitch_midi] = end
        elif note.markings.isdisjoint(_SPELT_OUT):
            continue
        # The hidden notes of a tremolo between two notes have each pitch under the other as well.
        reach_st = 127 if Marking.TWO_NOTE_TREMOLO in note.markings else _ORNAMENT_REACH_ST
        first, stop = (bisect_left(hidden, edge, key=_position) for edge in (note.position, end))
        own = [h for h in hidden[first:stop] if abs(h.pitch_midi - note.pitch_midi) <= reach_st]
        # One hidden note of the same pitch is only a notehead that two voices share.
        if len(own) > 1 or any(other.position > note.position for other in own):
            dropped |= {other.id for other in own}
    return [note for note in notes if note.id not in dropped]


def with_swing(
    notes: Sequence[WrittenNote], swings: Mapping[Fraction, Swing | None]
) -> list[WrittenNote]:
    """Delay each offbeat, unless its voice has a tuplet or quicker notes in the same beat."""
    if not any(swings.values()):
        return list(notes)
    changes = sorted(swings)
    edges: dict[tuple[int, str], set[Fraction]] = defaultdict(set)
    for note in notes:
        edges[note.staff, note.voice] |= {note.position, note.position + note.length}
    voices = {voice: sorted(own) for voice, own in edges.items()}

    def delay(note: WrittenNote, edge: Fraction) -> Fraction:
        passed, bar = bisect_right(changes, edge), note.bar
        if not passed or not (swing := swings[changes[passed - 1]]):
            return Fraction(0)
        is_offbeat = (edge - bar.start + bar.missing) % (2 * swing.unit) == swing.unit
        own = voices[note.staff, note.voice]
        inside = bisect_left(own, edge + swing.unit) - bisect_right(own, edge - swing.unit)
        if not is_offbeat or inside > 1 or swing.unit >= Fraction(4, bar.time.unit):
            return Fraction(0)
        return (2 * swing.share - 1) * swing.unit

    def swung(note: WrittenNote) -> WrittenNote:
        if note.playback.attack or note.playback.release:
            return note
        attack, release = delay(note, note.position), delay(note, note.position + note.length)
        return replace(note, playback=replace(note.playback, attack=attack, release=release))

    return [swung(note) for note in notes]


def made_time(notes: Sequence[WrittenNote]) -> Iterator[Direction]:
    """Stretch each note whose grace notes add time, so that they and it get their full lengths."""
    added: dict[tuple[Fraction, str], dict[int, Fraction]] = defaultdict(dict)
    for note in (note for note in notes if note.playback.adds):
        added[note.position, note.voice][note.grace_order] = note.playback.adds
    for note in notes if added else ():
        if note.length and (graces := added.pop((note.position, note.voice), None)):
            stretch = float(1 + sum(graces.values()) / note.length)
            yield Direction(Marking.FERMATA, note.position, note.position + note.length, stretch)


def passes_at(
    position: Fraction, times: frozenset[int], endings: Sequence[Ending]
) -> frozenset[int]:
    """Which passes of a place these times through are. A second ending's first is the second."""
    for ending in endings if times else ():
        if ending.start <= position < ending.end and not times.isdisjoint(ending.numbers):
            return frozenset(n for n, time in enumerate(sorted(ending.numbers), 1) if time in times)
    return times


def with_passes(note: WrittenNote, endings: Sequence[Ending]) -> WrittenNote:
    if (playback := note.playback) is AS_PRINTED or not endings:
        return note
    only_on, tie_in_on, tie_out_on = (
        passes_at(note.position, times, endings)
        for times in (playback.only_on, playback.tie_in_on, playback.tie_out_on)
    )
    counted = replace(playback, only_on=only_on, tie_in_on=tie_in_on, tie_out_on=tie_out_on)
    return replace(note, playback=counted)


def _position(note: WrittenNote) -> Fraction:
    return note.position
