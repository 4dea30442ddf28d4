"""Write a score with one performance's slides, vibratos and trills marked on its notes."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement

from ava_torch.core.records import SlideType
from ava_torch.io.musicxml.notation import AFTER_NOTATIONS, Notation, insert_before
from ava_torch.io.musicxml.writer import add_text, write_document
from ava_torch.io.text import PathLike

_SLIDE_COLOR, _VIBRATO_COLOR, _TRILL_COLOR = "#D55E00", "#0072B2", "#A23B8C"
# Lines that are open at one time need different numbers. The score's own tend to start from 1.
_LINE_NUMBERS = ("5", "6")
_AFTER_MOVEMENT_TITLE = ("identification", "defaults", "credit", "part-list")


class NoteMarks(NamedTuple):
    """What a performance does on a written note, on one of the times that it is played.

    Attributes:
        pass_number: Which time this is, from 1.
        left_id: The note that the slide leaves, if there is one.
    """

    id: str
    pass_number: int
    has_vibrato: bool
    slide_type: SlideType | None
    left_id: str | None
    has_trill: bool = False


def write_marked(
    path: PathLike, notation: Notation, marks: Iterable[NoteMarks], title: str
) -> None:
    """Write the score with a line for each slide, its type below, and *vib.* above each vibrato.

    MusicXML's wavy line is not used, as MuseScore drops it from one note and makes a trill of it
    over two. A trill that was played gets the word *trill*, to tell it from the composer's sign.
    """
    root, notes = notation.copy()
    chains = notation.tied_notes()
    measures = {note: measure for measure in root.iter("measure") for note in measure}
    order = {name: index for index, name in enumerate(notation.ids)}
    by_note: dict[str, list[NoteMarks]] = {}
    for mark in marks:
        by_note.setdefault(mark.id, []).append(mark)
    numbers = cycle(_LINE_NUMBERS)
    for name in sorted(by_note.keys() & notes.keys(), key=order.__getitem__):
        note, times = notes[name], by_note[name]
        if vibratos := [mark for mark in times if mark.has_vibrato]:
            words = _word_with_passes("vib.", vibratos, times)
            _add_words(measures[note], note, words, "above", _VIBRATO_COLOR)
        if trills := [mark for mark in times if mark.has_trill]:
            words = _word_with_passes("trill", trills, times)
            _add_words(measures[note], note, words, "above", _TRILL_COLOR)
        if slides := [mark for mark in times if mark.slide_type]:
            left = chains[slides[0].left_id][-1] if slides[0].left_id in chains else name
            # After a jump back, the note before lies further down the page.
            _add_slide(notes[left] if order[left] < order[name] else None, note, next(numbers))
            _add_words(measures[note], note, _slide_words(slides, times), "below", _SLIDE_COLOR)
    _add_to_title(root, title)
    write_document(path, root)


def _slide_words(slides: Sequence[NoteMarks], times: Sequence[NoteMarks]) -> str:
    by_word: dict[str, list[NoteMarks]] = {}
    for mark in slides:
        word = "port." if mark.slide_type == "continuous" else str(mark.slide_type)
        by_word.setdefault(word, []).append(mark)
    return ", ".join(_word_with_passes(word, own, times) for word, own in by_word.items())


def _word_with_passes(word: str, marked: Sequence[NoteMarks], times: Sequence[NoteMarks]) -> str:
    """The word, followed by the times through on which it applies, unless it applies on all."""
    if len(marked) == len(times):
        return word
    return f"{word} (time {', '.join(str(mark.pass_number) for mark in marked)})"


def _notations(note: Element) -> Element:
    if (notations := note.find("notations")) is None:
        insert_before(note, notations := Element("notations"), AFTER_NOTATIONS)
    return notations


def _add_slide(left: Element | None, reached: Element, number: str) -> None:
    if left is None:
        SubElement(SubElement(_notations(reached), "articulations"), "scoop", color=_SLIDE_COLOR)
        return
    look = {"number": number, "line-type": "solid", "color": _SLIDE_COLOR}
    SubElement(_notations(left), "slide", look, type="start")
    SubElement(_notations(reached), "slide", look, type="stop")


def _add_words(measure: Element, note: Element, words: str, placement: str, color: str) -> None:
    direction = Element("direction", placement=placement)
    add_text(SubElement(direction, "direction-type"), "words", words, color=color)
    if staff := note.findtext("staff"):
        add_text(direction, "staff", staff)
    # Nothing may come between the notes of a chord.
    index = list(measure).index(note)
    while index and measure[index].find("chord") is not None:
        index -= 1
    measure.insert(index, direction)


def _add_to_title(root: Element, words: str) -> None:
    earlier = root.find("movement-title")
    if earlier is not None:
        root.remove(earlier)
        words = f"{earlier.text}: {words}" if earlier.text else words
    title = add_text(Element("title"), "movement-title", words)
    insert_before(root, title, _AFTER_MOVEMENT_TITLE)
