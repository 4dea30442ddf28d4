"""What is written above and below a staff: tempi, dynamics, and words on how to play."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.dynamics import ACCENTS, VELOCITIES, Hairpin
from ava_torch.io.musicxml.measures import Item, PartBar, exact, number_in, numbers_in
from ava_torch.io.musicxml.metronome import marked_rate, playback_rate, worded_rate
from ava_torch.io.musicxml.playback import Swing, swing_in, velocity_in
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
from ava_torch.score.written import Bar, Direction, Marking, PassTempo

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
_PLAYED_CHANGES = (".//swing", ".//midi-program", ".//instrument-sound")


@dataclass
class Directions:
    """The directions of one part, by position.

    Attributes:
        worded_s: The tempi that are given only as text.
        has_swing: Whether the part itself asks for swing, or for none.
        stretches: For each rit. and accel., how many times as long a beat becomes.
        others: The name of each thing that is not played, and its bar.
    """

    quarters_s: dict[Fraction, float] = field(default_factory=dict)
    worded_s: dict[Fraction, float] = field(default_factory=dict)
    pass_tempi: list[PassTempo] = field(default_factory=list)
    swings: dict[Fraction, Swing | None] = field(default_factory=dict)
    has_swing: bool = False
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
            found.swings[bar.start] = None
    for measure, bar in zip(measures, bars, strict=False):
        for item in measure.items:
            if item.element.tag == "note" and item.element.find("notations") is None:
                continue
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
    offset = item.element.find("sound/offset")
    is_sounding = offset is not None or item.element.tag == "sound"
    offset = item.element.find("offset") if offset is None else offset
    shift = Fraction(0)
    if offset is not None and (is_sounding or offset.get("sound") == "yes"):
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
    is_understood |= any(element.find(path) is not None for path in _PLAYED_CHANGES)
    if bar.movement and bar.number in ("0", "1") and re.fullmatch(r"[IVX]+\.?", words):
        is_understood = True  # It is the movement's heading.
    for table, changes in ((PLUCKING, found.plucking), (VIBRATOS, found.vibratos)):
        if matched := meanings(words, table):
            changes[position], is_understood = matched[0], True
    if stretch := stretch_asked(words):
        found.stretches[position], is_understood = stretch, True
    if resume := resume_asked(words):
        found.resumes[position] = resume
        is_understood = is_understood or resume != Resume.NEW_TEMPO
    for own in element.iter("sound"):
        _read_sound(found, own, position, bar, is_marked=element.find("*/dynamics") is not None)
    if not _read_tempo(found, element, position, bar):
        names = []
        if element.find("*/metronome") is not None:
            names.append("a metronome mark without a number")
        if not is_understood:
            names += [quoted(symbol.text or "") for symbol in element.iterfind("*/symbol")]
            names += [quoted(words)] if any(c.isalpha() or c == "=" for c in words) else []
        found.others += [(name, bar) for name in names]
    return position in found.stretches


def _read_sound(
    found: Directions, sound: Element, position: Fraction, bar: Bar, *, is_marked: bool
) -> None:
    """Record how a ``<sound>`` asks to play. ``is_marked`` says that it has a dynamic mark."""
    if numbers_in(sound.get("time-only")):
        asked: list[str] = [name for name in ("dynamics", "pizzicato") if name in sound.attrib]
        asked += ["a change of sound"] if len(sound) else []
        found.others += [(f"{name} for some passes only", bar) for name in asked]
        return
    if "pizzicato" in sound.attrib:
        found.plucking[position] = Marking.PIZZICATO if sound.get("pizzicato") == "yes" else None
    for swing in sound.iterfind("swing"):
        found.swings[position] = swing_in(swing)
        found.has_swing = True
    # Beside a sforzando, the number is for that note alone. Beside a niente, it is no rest.
    velocity = velocity_in(sound)
    if velocity is not None and position not in found.accents and (velocity or not is_marked):
        found.levels[position] = velocity


def _read_tempo(found: Directions, element: Element, position: Fraction, bar: Bar) -> bool:
    """Record a direction's tempo, and return whether it has one."""
    sounds = [sound for sound in element.iter("sound") if "tempo" in sound.attrib]
    rates = [(rate, sound) for sound in sounds if (rate := playback_rate(sound))]
    for rate, sound in rates:
        if only_on := numbers_in(sound.get("time-only")):
            found.pass_tempi.append(PassTempo(position, storable(60 / rate), only_on))
        else:
            found.quarters_s.setdefault(position, storable(60 / rate))
    if rates:
        return True
    if marked := marked_rate(element):
        found.quarters_s.setdefault(position, storable(60 / marked))
    elif marked := worded_rate(element, bar.time):
        found.worded_s.setdefault(position, storable(60 / marked))
    elif sounds:
        found.others.append(("a tempo of 0", bar))
    return marked is not None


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
