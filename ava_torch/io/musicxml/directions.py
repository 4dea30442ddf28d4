"""What is written above and below a staff: tempi, dynamics, and words on how to play."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.dynamics import ACCENTS, VELOCITIES, Hairpin
from ava_torch.io.musicxml.measures import NOTE_VALUES, Item, PartBar, dotted, exact, number_in
from ava_torch.io.musicxml.signs import is_jump
from ava_torch.io.musicxml.words import (
    PLUCKING,
    VIBRATOS,
    Resume,
    meanings,
    resume_asked,
    stretch_asked,
    words_of,
)
from ava_torch.io.text import quoted
from ava_torch.score.tempo import storable
from ava_torch.score.written import Bar, Direction, Marking

# How many times its length a note is held, by the shape of its fermata.
_HOLDS = {
    "double-angled": 1.25,
    "angled": 1.5,
    "half-curve": 1.5,
    "square": 3,
    "double-dot": 3,
    "double-square": 4,
}
_USUAL_HOLD = 2
_PLAYED_SOUNDS = ("dacapo", "dalsegno", "tocoda", "fine", "segno", "coda", "pizzicato")
_OTHER_SIGNS = {"pedal": "pedal", "scordatura": "scordatura", "string-mute": "mute"}


@dataclass
class Directions:
    """The directions of one part, by position.

    ``stretches`` gives, for each rit. and accel., how many times as long a beat becomes.
    """

    quarters_s: dict[Fraction, float] = field(default_factory=dict)
    levels: dict[Fraction, int] = field(default_factory=dict)
    hairpins: list[Hairpin] = field(default_factory=list)
    accents: set[Fraction] = field(default_factory=set)
    plucking: dict[Fraction, Marking | None] = field(default_factory=dict)
    vibratos: dict[Fraction, Marking | None] = field(default_factory=dict)
    stretches: dict[Fraction, float] = field(default_factory=dict)
    resumes: dict[Fraction, Resume] = field(default_factory=dict)
    ends_of_dashes: set[Fraction] = field(default_factory=set)
    double_bars: set[Fraction] = field(default_factory=set)
    fermatas: list[Direction] = field(default_factory=list)
    others: list[tuple[str, Bar]] = field(default_factory=list)


def directions_of(measures: Sequence[PartBar], bars: Sequence[Bar]) -> Directions:
    found = Directions()
    spanners: list[tuple[Fraction, Element, bool]] = []
    for before, bar in pairwise(bars):
        if bar.movement != before.movement:
            found.plucking[bar.start] = found.vibratos[bar.start] = None
    for measure, bar in zip(measures, bars, strict=False):
        for item in measure.items:
            element, position = item.element, _position(item, bar)
            for mark in element.iterfind("*/dynamics/*"):
                _read_dynamic(found, mark, position, bar)
            if element.tag == "barline":
                position = bar.start if element.get("location") == "left" else bar.end
                if element.findtext("bar-style", "").strip() in ("light-light", "light-heavy"):
                    found.double_bars.add(position)
            if (fermata := element.find(".//fermata")) is not None:
                hold = _HOLDS.get((fermata.text or "").strip(), _USUAL_HOLD)
                end = min(position + item.length, bar.end)
                found.fermatas.append(Direction(Marking.FERMATA, position, end, hold))
            if element.tag in ("direction", "sound"):
                changes_pace = _read_direction(found, element, position, bar)
                lines = (line for line in element.iter() if line.tag in ("wedge", "dashes"))
                spanners += [(position, line, changes_pace) for line in lines]
    _read_spanners(found, spanners)
    return found


def _position(item: Item, bar: Bar) -> Fraction:
    """Where a direction takes effect. An ``<offset>`` counts only if it is marked as sounding."""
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
        found.others.append((quoted(name), bar))


def _read_direction(found: Directions, element: Element, position: Fraction, bar: Bar) -> bool:
    """Record a direction's tempo and words, and return whether it begins a rit. or an accel."""
    words = words_of(element)
    sound = {name: value for s in element.iter("sound") for name, value in s.items()}
    is_understood = is_jump(words) or not sound.keys().isdisjoint(_PLAYED_SOUNDS)
    for table, changes in ((PLUCKING, found.plucking), (VIBRATOS, found.vibratos)):
        if matched := meanings(words, table):
            changes[position], is_understood = matched[0], True
    if stretch := stretch_asked(words):
        found.stretches[position], is_understood = stretch, True
    if resume := resume_asked(words):
        found.resumes[position] = resume
        is_understood = is_understood or resume != Resume.NEW_TEMPO
    if "pizzicato" in sound:
        found.plucking[position] = Marking.PIZZICATO if sound["pizzicato"] == "yes" else None
    rates = (number_in(sound.get("tempo")), _metronome_rate(element))
    if rate := next((rate for rate in rates if rate and rate > 0), None):
        found.quarters_s.setdefault(position, storable(60 / max(rate, 1)))
    names = [name for tag, name in _OTHER_SIGNS.items() if element.find(f"*/{tag}") is not None]
    if not rate and element.find("*/metronome") is not None:
        names.append("a metronome mark without a number")
    if not (rate or is_understood) and any(letter.isalpha() for letter in words):
        names.append(quoted(words))
    found.others += [(name, bar) for name in names]
    return position in found.stretches


def _metronome_rate(direction: Element) -> float | None:
    """The metronome mark in quarter notes a minute. ``c. 60`` and ``60-66`` both give 60."""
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
                found.ends_of_dashes.add(position)
        elif kind in ("start", "crescendo", "diminuendo"):
            begun[name] = (position, kind, changes_pace)
