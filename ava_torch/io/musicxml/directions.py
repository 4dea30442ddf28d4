"""What is written above and below a staff: tempi, dynamics, and words on how to play."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.dynamics import ACCENTS, VELOCITIES, Hairpin
from ava_torch.io.musicxml.measures import NOTE_VALUES, Item, PartBar, dotted, exact, number_in
from ava_torch.io.musicxml.signs import is_jump
from ava_torch.io.musicxml.words import PLUCKING, VIBRATOS, meanings
from ava_torch.io.text import quoted
from ava_torch.score.written import Bar, Direction, Marking, OtherMarking

_PACES = {
    r"\b(rit|ritard\w*|riten\w*|rall|rallent\w*|allarg\w*)\b|渐慢": Marking.RITARDANDO,
    r"\b(accel|acceler\w*|stringendo|affrett\w*)\b|\bstring\.|渐快": Marking.ACCELERANDO,
    r"\b(a|in) tempo\b|\btempo (i|1|primo)|原速": None,
}
_PACE_BARS = 4  # How long a rit. or an accel. lasts if nothing ends it.
_SLOWEST_QUARTER_US = 2**24 - 1  # That a MIDI file can hold.
_PLAYED_SOUNDS = ("dacapo", "dalsegno", "tocoda", "fine", "segno", "coda", "pizzicato")
_OTHER_SIGNS = {"pedal": "pedal", "scordatura": "scordatura", "string-mute": "mute"}


@dataclass
class Directions:
    """Those of one part, each by its position."""

    quarters_s: dict[Fraction, float] = field(default_factory=dict)
    levels: dict[Fraction, int] = field(default_factory=dict)
    hairpins: list[Hairpin] = field(default_factory=list)
    accents: set[Fraction] = field(default_factory=set)
    plucking: dict[Fraction, Marking | None] = field(default_factory=dict)
    vibratos: dict[Fraction, Marking | None] = field(default_factory=dict)
    paces: dict[Fraction, Marking | None] = field(default_factory=dict)
    fermatas: list[Direction] = field(default_factory=list)
    others: list[OtherMarking] = field(default_factory=list)


def directions_of(measures: Sequence[PartBar], bars: Sequence[Bar]) -> Directions:
    found = Directions()
    spanners: list[tuple[Fraction, Element, bool]] = []
    for measure, bar in zip(measures, bars, strict=False):
        for item in measure.items:
            element, position = item.element, _position(item, bar)
            for mark in element.iterfind("*/dynamics/*"):
                _read_dynamic(found, mark, position, bar)
            if element.find(".//fermata") is not None:
                position = bar.end if element.tag == "barline" else position
                found.fermatas.append(Direction(Marking.FERMATA, position, position + item.length))
            if element.tag in ("direction", "sound"):
                changes_pace = _read_direction(found, element, position, bar)
                lines = (line for line in element.iter() if line.tag in ("wedge", "dashes"))
                spanners += [(position, line, changes_pace) for line in lines]
    _read_spanners(found, spanners)
    return found


def _position(item: Item, bar: Bar) -> Fraction:
    """An ``<offset>`` moves what is printed, and what sounds only if it says so."""
    offset = item.element.find("offset")
    shift = Fraction(0)
    if offset is not None and (offset.get("sound") == "yes" or item.element.tag == "sound"):
        shift = exact(number_in(offset.text) or 0.0) / item.attributes.divisions
    return min(max(bar.start + item.offset + shift, bar.start), bar.end)


def _read_dynamic(found: Directions, mark: Element, position: Fraction, bar: Bar) -> None:
    name = (mark.text or "").strip() if mark.tag == "other-dynamics" else mark.tag
    if name in VELOCITIES:
        found.levels[position] = VELOCITIES[name]
    if name in ACCENTS:
        found.accents.add(position)
    elif name and name not in VELOCITIES:
        found.others.append(OtherMarking(quoted(name), bar.number))


def _read_direction(found: Directions, element: Element, position: Fraction, bar: Bar) -> bool:
    """Take note of its tempo and its words, and say whether those begin a rit. or an accel."""
    words = " ".join("".join(w.text or "" for w in element.iter("words")).split())[:200]
    sound = {name: value for s in element.iter("sound") for name, value in s.items()}
    is_understood = is_jump(words) or not sound.keys().isdisjoint(_PLAYED_SOUNDS)
    tables = ((PLUCKING, found.plucking), (VIBRATOS, found.vibratos), (_PACES, found.paces))
    for table, changes in tables:
        if matched := meanings(words, table):
            changes[position], is_understood = matched[0], True
    if "pizzicato" in sound:
        found.plucking[position] = Marking.PIZZICATO if sound["pizzicato"] == "yes" else None
    rates = (number_in(sound.get("tempo")), _metronome_rate(element))
    if rate := next((rate for rate in rates if rate and rate > 0), None):
        quarter_us = min(max(round(60e6 / max(rate, 1)), 1), _SLOWEST_QUARTER_US)
        found.quarters_s.setdefault(position, quarter_us / 1e6)
    names = [name for tag, name in _OTHER_SIGNS.items() if element.find(f"*/{tag}") is not None]
    if not rate and element.find("*/metronome") is not None:
        names.append("a metronome mark without a number")
    if not (rate or is_understood) and any(letter.isalpha() for letter in words):
        names.append(quoted(words))
    found.others += [OtherMarking(name, bar.number) for name in names]
    return bool(words and found.paces.get(position))


def _metronome_rate(direction: Element) -> float | None:
    """In quarter notes a minute. Of ``c. 60`` or ``60-66``, the first number counts."""
    for mark in direction.iterfind("*/metronome"):
        number = re.search(r"\d+([.,]\d+)?", mark.findtext("per-minute", ""))
        unit = NOTE_VALUES.get(mark.findtext("beat-unit", "").strip())
        if number and unit and (rate := number_in(number[0])):
            return rate * float(dotted(unit, len(mark.findall("beat-unit-dot"))))
    return None


def _read_spanners(found: Directions, spanners: list[tuple[Fraction, Element, bool]]) -> None:
    """Hairpins, and the dashes that show how long a rit. or an accel. lasts."""
    begun: dict[tuple[str, str], tuple[Fraction, str, bool]] = {}
    for position, line, changes_pace in sorted(spanners, key=lambda spanner: spanner[0]):
        name, kind = (line.tag, line.get("number", "1")), line.get("type", "")
        if kind == "stop" and name in begun:
            start, kind, changes_pace = begun.pop(name)
            if line.tag == "wedge":
                found.hairpins.append(Hairpin(start, position, 1 if kind == "crescendo" else -1))
            elif changes_pace:
                found.paces.setdefault(position, None)
        elif kind in ("start", "crescendo", "diminuendo"):
            begun[name] = (position, kind, changes_pace)


def changes_of_pace(parts: Sequence[Directions], bars: Sequence[Bar]) -> Iterator[Direction]:
    """Each rit. and accel., until the next word or mark of tempo in any part."""
    paces = {position: pace for part in reversed(parts) for position, pace in part.paces.items()}
    marked = {position for part in parts for position in part.quarters_s}
    stops, starts = sorted({*paces, *marked, bars[-1].end}), [bar.start for bar in bars]
    for position in stops[:-1]:
        # Where a tempo is given with the words, the score's own tempi play them.
        if (pace := paces.get(position)) and position not in marked:
            last = bars[min(bisect_right(starts, position) - 1 + _PACE_BARS, len(bars)) - 1]
            stop = stops[bisect_right(stops, position)]
            is_ended = stop in paces and paces[stop] is None
            yield Direction(pace, position, stop if is_ended else min(stop, last.end))
