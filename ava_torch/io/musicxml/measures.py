"""When each element of a part comes in its bar, and how long the bars are."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ava_torch.io.text import quoted
from ava_torch.score.limits import MAX_REPEATS, check_count
from ava_torch.score.written import Bar, KeySignature, TimeSignature

_NAMES = ("maxima", "long", "breve", "whole", "half", "quarter", "eighth")
_NAMES_IN_FIGURES = ("16th", "32nd", "64th", "128th", "256th", "512th", "1024th")
NOTE_VALUES = {name: Fraction(32, 2**i) for i, name in enumerate((*_NAMES, *_NAMES_IN_FIGURES))}
"""The length of each note value, in quarter notes."""

_LARGEST_NUMBER = 1e12
_ROUNDING = Fraction(1, 32)  # Some programs round the lengths of tuplets, which then miss the bar.


class NotationError(Exception):
    """A score is malformed. The caller, which knows the file's name, reports it."""


@dataclass(frozen=True)
class Attributes:
    """What is in force in a part. The mappings are by staff, where 0 stands for all.

    Attributes:
        slashes: For each staff that is printed as slashes, the voices that are not.
    """

    divisions: Fraction = Fraction(1)
    time: TimeSignature | None = None
    written_key: KeySignature | None = None
    transpositions_st: Mapping[int, float] = field(default_factory=dict)
    slashes: Mapping[int, frozenset[str]] = field(default_factory=dict)

    def is_slashed(self, staff: int, voice: str) -> bool:
        others = self.slashes.get(staff, self.slashes.get(0))
        return others is not None and voice not in others

    def transposition_st(self, staff: int) -> float:
        return self.transpositions_st.get(staff, self.transpositions_st.get(0, 0.0))


class Item(NamedTuple):
    """A child of a ``<measure>``. ``offset`` counts quarter notes from the barline."""

    element: Element
    offset: Fraction
    length: Fraction
    attributes: Attributes


class PartBar(NamedTuple):
    """One part's share of a bar."""

    element: Element
    items: list[Item]
    length: Fraction
    attributes: Attributes

    @property
    def is_silent(self) -> bool:
        return all(note.find("rest") is not None for note in self.element.iterfind("note"))


def number_in(text: str | None) -> float | None:
    """A finite number, also with a decimal comma; else None."""
    try:
        value = float((text or "").replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) and abs(value) < _LARGEST_NUMBER else None


def whole_number_in(text: str | None, default: int) -> int:
    return default if (value := number_in(text)) is None else round(value)


def numbers_in(text: str | None) -> frozenset[int]:
    """The times through that a text such as ``1, 2``, ``1.+3.`` or ``1-3`` lists."""
    if not text:
        return frozenset()
    spans = re.findall(r"(\d+)\.?(?:\s*[-–]\s*(\d+))?", text[:200])
    for number in (int(number) for span in spans for number in span if number):
        check_count(number, MAX_REPEATS, f"times through a repeat, and asks for {number:,}")
    return frozenset(n for first, last in spans for n in range(int(first), int(last or first) + 1))


def required_number(element: Element, tag: str, default: float) -> float:
    """Read a number that decides a pitch or a time. A malformed one is an error, not a guess."""
    if not (text := element.findtext(tag, "").strip()):
        return default
    if (value := number_in(text)) is None:
        raise NotationError(f"the <{tag}> {quoted(text)} is not a number")
    return value


@lru_cache(maxsize=1024)
def exact(value: float) -> Fraction:
    return Fraction(value).limit_denominator(10_000)


def dotted(length: Fraction, dots: int) -> Fraction:
    return length * (2 - Fraction(1, 2 ** min(dots, 8)))


def measures_of(part: Element) -> list[PartBar]:
    measures, attributes = [], Attributes()
    for element in part.iterfind("measure"):
        try:
            measures.append(_measure(element, attributes))
        except NotationError as error:
            raise NotationError(f"in bar {number_of(element)}, {error}") from None
        attributes = measures[-1].attributes
    return measures


def number_of(measure: Element) -> str:
    return (measure.get("text") or measure.get("number") or "").strip()[:20]


def _measure(element: Element, attributes: Attributes) -> PartBar:
    items = []
    cursor = onset = longest = Fraction(0)
    for child in element:
        length = Fraction(0)
        if child.tag == "attributes":
            attributes = _update_attributes(attributes, child)
        elif child.tag in ("note", "backup", "forward"):
            length = _length(child, attributes.divisions)
            if attributes.time and _is_whole_bar_rest(child, length, element):
                length = attributes.time.length
        if child.tag == "backup":
            cursor = max(cursor - length, Fraction(0))
        elif child.tag == "note" and child.find("chord") is not None:
            items.append(Item(child, onset, length, attributes))
        else:
            items.append(Item(child, cursor, length, attributes))
            onset = cursor if child.tag == "note" else onset
            cursor += length
            longest = max(longest, cursor)
    return PartBar(element, items, longest, attributes)


def _is_whole_bar_rest(note: Element, length: Fraction, measure: Element) -> bool:
    """Whether this rest fills its bar. Some programs give it four beats, or none, in any metre."""
    if (rest := note.find("rest")) is None or length not in (0, 4):
        return False
    return rest.get("measure") == "yes" or len(measure.findall("note")) == 1


def _length(element: Element, divisions: Fraction) -> Fraction:
    if element.find("grace") is not None:
        return Fraction(0)
    if element.findtext("duration", "").strip():
        return max(exact(required_number(element, "duration", 0)) / divisions, Fraction(0))
    value = NOTE_VALUES.get(element.findtext("type", "").strip(), Fraction(0))
    actual, normal = (
        max(whole_number_in(element.findtext(f"time-modification/{tag}"), 1), 1)
        for tag in ("actual-notes", "normal-notes")
    )
    return dotted(value, len(element.findall("dot"))) * normal / actual


def _update_attributes(attributes: Attributes, element: Element) -> Attributes:
    if element.find("divisions") is not None:
        if (divisions := exact(required_number(element, "divisions", 1))) <= 0:
            raise NotationError("the <divisions> are not above 0")
        attributes = replace(attributes, divisions=divisions)
    if (time := element.find("time")) is not None:
        attributes = replace(attributes, time=_time_signature(time))
    if (fifths := element.findtext("key/fifths")) is not None:
        is_minor = element.findtext("key/mode", "").strip() in ("minor", "aeolian")
        key = KeySignature(whole_number_in(fifths, 0), is_minor)
        attributes = replace(attributes, written_key=key)
    for transpose in element.iterfind("transpose"):
        octaves = required_number(transpose, "octave-change", 0)
        shift_st = required_number(transpose, "chromatic", 0) + 12 * octaves
        staff = whole_number_in(transpose.get("number"), 0)
        others = attributes.transpositions_st if staff else {}
        attributes = replace(attributes, transpositions_st={**others, staff: shift_st})
    for style in element.iterfind("measure-style"):
        for slash in style.iterfind("slash"):
            staff = whole_number_in(style.get("number"), 0)
            slashes = {own: v for own, v in attributes.slashes.items() if staff not in (0, own)}
            if slash.get("type") == "start":
                voices = slash.iterfind("except-voice")
                slashes[staff] = frozenset((voice.text or "").strip() for voice in voices)
            attributes = replace(attributes, slashes=slashes)
    return attributes


def _time_signature(time: Element) -> TimeSignature | None:
    """3+2/8 is 5/8, and 2/4 + 3/8 is 7/8. Music without a metre has none."""
    terms = [
        TimeSignature(
            sum(map(int, re.findall(r"\d{1,4}", beats.text or ""))), whole_number_in(unit.text, 0)
        )
        for beats, unit in zip(time.iterfind("beats"), time.iterfind("beat-type"), strict=False)
    ]
    if not terms or not all(term.beats > 0 and term.unit > 0 for term in terms):
        return None
    unit = max(term.unit for term in terms)
    return TimeSignature(round(sum(term.length for term in terms) * unit / 4), unit)


def bars_of(parts: Sequence[Sequence[PartBar]], start: Fraction, movement: int | None) -> list[Bar]:
    """The bars that all parts share, in a movement that begins at ``start``."""
    columns = [[m for m in column if m is not None] for column in zip_longest(*parts)]
    times = [next((m.attributes.time for m in c if m.attributes.time), None) for c in columns]
    lengths = list(_lengths(columns, times))
    bars: list[Bar] = []
    for index, (column, length) in enumerate(zip(columns, lengths, strict=True)):
        time = times[index] or TimeSignature()
        number = number_of(column[0].element) or str(index + 1)
        missing = Fraction(0)
        if times[index] and length < time.length:
            completes = bool(bars) and not bars[-1].missing
            completes = completes and lengths[index - 1] + length == time.length
            opens = index == 0 or _is_implicit(column) or _follows_a_section(columns[index - 1])
            if completes or (opens and index + 1 < len(columns)):
                missing = time.length - length
        key = _concert_key(column)
        end = start + length
        bars.append(
            Bar(
                number=number,
                start=start,
                end=end,
                time=time,
                key=key,
                missing=missing,
                movement=movement,
            )
        )
        start = end
    return bars


def _lengths(
    columns: Sequence[Sequence[PartBar]], times: Sequence[TimeSignature | None]
) -> Iterator[Fraction]:
    """Yield each bar's length. A whole-bar rest does not lengthen a pickup or a half bar."""
    sounding = [
        max((m.length for m in column if not m.is_silent), default=Fraction(0))
        for column in columns
    ]
    for index, (column, time) in enumerate(zip(columns, times, strict=True)):
        full = (time or TimeSignature()).length
        length = max(measure.length for measure in column) or full
        shorter = [m.length for m in column if m.length and (m.length < full or not m.is_silent)]
        short = max(shorter, default=length)
        neighbours = [*sounding[max(index - 1, 0) : index], *sounding[index + 1 : index + 2]]
        is_half = any(other and short + other == full for other in neighbours)
        if index == 0 or _is_implicit(column) or is_half:
            length = short
        yield full if abs(length - full) <= _ROUNDING else length


def _is_implicit(column: Sequence[PartBar]) -> bool:
    return any(measure.element.get("implicit") == "yes" for measure in column)


def _follows_a_section(before: Sequence[PartBar]) -> bool:
    style = before[0].element.findtext("barline/bar-style", "")
    return style.strip() in ("light-light", "light-heavy")


def _concert_key(column: Sequence[PartBar]) -> KeySignature | None:
    """A bar's key at concert pitch.

    A part that does not transpose is preferred, because a horn part may have no key signature.
    """
    keyed = [
        (round(measure.attributes.transposition_st(1)) % 12, key)
        for measure in column
        if (key := measure.attributes.written_key)
    ]
    if not keyed:
        return None
    shift_st, key = min(keyed, key=lambda pair: pair[0] != 0)
    if shift_st or abs(key.fifths) > 7:
        return key._replace(fifths=(key.fifths + 7 * shift_st + 6) % 12 - 6)
    return key
