"""Staves that show the same music a second time, such as tablature under a guitar's staff."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import whole_number_in
from ava_torch.score.model import Part
from ava_torch.score.written import WrittenNote

_SAME_SHARE = 0.9


def without_doubles(parts: Sequence[Part], elements: Sequence[Element]) -> Iterator[Part]:
    """The parts without the staves that duplicate others. One with several left is a keyboard."""
    tablatures = [_staves_with(element, "clef", "sign", ("TAB",)) for element in elements]
    for index, (part, element) in enumerate(zip(parts, elements, strict=True)):
        counts = (whole_number_in(e.text, 1) for e in element.iterfind("measure/attributes/staves"))
        count = max(counts, default=1)
        dropped = _staves_with(
            element, "staff-details", "staff-type", ("alternate", "ossia", "cue")
        )
        if len(dropped) >= count:
            dropped = set()
        staff = [n for n in part.written if n.staff not in tablatures[index] | dropped]
        # Tablature may also be a part of its own, beside the one that it doubles.
        for other in (i for i in (index - 1, index + 1) if 0 <= i < len(parts) and count == 1):
            if not tablatures[other] and parts[other].program == part.program:
                staff += parts[other].written
        for number in tablatures[index]:
            if _duplicates_staff((note for note in part.written if note.staff == number), staff):
                dropped.add(number)
        written = tuple(note for note in part.written if note.staff not in dropped)
        is_keyboard = count - len(dropped) > 1 and not tablatures[index]
        yield replace(part, written=written, keyboard=is_keyboard)


def _staves_with(part: Element, tag: str, child: str, values: Sequence[str]) -> set[int]:
    """The staves that have an attribute with one of these values."""
    return {
        whole_number_in(element.get("number"), 1)
        for element in part.iterfind(f"measure/attributes/{tag}")
        if element.findtext(child, "").strip() in values
    }


def _duplicates_staff(tablature: Iterable[WrittenNote], staff: Iterable[WrittenNote]) -> bool:
    own = _onsets(tablature)
    return len(own & _onsets(staff)) >= _SAME_SHARE * len(own)


def _onsets(notes: Iterable[WrittenNote]) -> set[tuple[Fraction, float]]:
    """Each note's position and pitch class. A guitar's staff is often written an octave high."""
    return {(note.position, note.pitch_midi % 12) for note in notes}
