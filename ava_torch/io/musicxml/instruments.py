"""The instrument of a part, and the places at which its player takes up another."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import PartBar, whole_number_in
from ava_torch.score.instruments import program_named


def first_program(header: Element) -> int | None:
    """The General MIDI program that a ``<score-part>`` gives or suggests, from 0."""
    tags = ("score-instrument/instrument-name", "score-instrument/instrument-sound", "part-name")
    return _program(header.findtext("midi-instrument/midi-program"), header, tags)


def programs_of(header: Element, measures: Sequence[PartBar]) -> dict[Element, int | None]:
    """The program of each ``<note>``, or ``None`` if nothing says which instrument plays it.

    A ``<sound>`` may give an instrument another program, or a note may name another instrument.
    """
    numbers = {e.get("id"): e.findtext("midi-program") for e in header.iterfind("midi-instrument")}
    listed = {name: _program(number, header, ()) for name, number in numbers.items()}
    for own in header.iterfind("score-instrument"):
        tags = ("instrument-name", "instrument-sound")
        listed[own.get("id")] = _program(numbers.get(own.get("id")), own, tags)
    programs, present = {}, first_program(header)
    for measure in measures:
        timed = sorted(measure.items, key=lambda item: (item.offset, item.element.tag == "note"))
        for element in (item.element for item in timed):
            if element.tag == "note":
                named = element.find("instrument")
                if named is not None and listed.get(named.get("id")) is not None:
                    present = listed[named.get("id")]
                programs[element] = present
                continue
            sounds = (sound for sound in element.iter("sound") if not sound.get("time-only"))
            for change in (change for sound in sounds for change in sound):
                program = _program(change.findtext("midi-program"), change, ("instrument-sound",))
                if program is not None:
                    present = listed[change.get("id")] = program
    return programs


def _program(number: str | None, holder: Element, tags: Sequence[str]) -> int | None:
    """The program with this number, or else the first that the text of these tags suggests."""
    if 0 <= (given := whole_number_in(number, -1)) <= 128:
        return max(given - 1, 0)
    suggested = (program_named(holder.findtext(tag, "")) for tag in tags)
    return next((program for program in suggested if program is not None), None)
