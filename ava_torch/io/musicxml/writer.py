"""Write parts as plain MusicXML: one staff and one voice each, with rhythms rounded for print."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from fractions import Fraction
from itertools import groupby
from statistics import median
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from ava_torch.io.musicxml.measures import NOTE_VALUES
from ava_torch.io.text import PathLike, write_text
from ava_torch.score.model import Part, Score
from ava_torch.score.rhythm import TRIPLET, Symbol, printed_rhythm
from ava_torch.score.written import Bar, WrittenNote

STEPS_BY_FIFTHS = "FCGDAEB"

_DIVISIONS = 48
_VALUE_NAMES = {value: name for name, value in NOTE_VALUES.items()}
_LOWEST_TREBLE_MIDI = 59
_DOCTYPE = (
    '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML {} Partwise//EN" '
    '"http://www.musicxml.org/dtds/partwise.dtd">'
)


def write_document(path: PathLike, root: Element) -> None:
    root = deepcopy(root)
    ElementTree.indent(root)
    version = "".join(sign for sign in root.get("version", "1.0") if sign in "0123456789.")
    head = ['<?xml version="1.0" encoding="UTF-8"?>', _DOCTYPE.format(version)]
    write_text(path, "\n".join([*head, ElementTree.tostring(root, encoding="unicode"), ""]))


def document_of(score: Score) -> Element:
    """The written notes of the pitched parts. Each note's first ``<note>`` has its ``id``."""
    root = Element("score-partwise", version="4.0")
    listed = SubElement(root, "part-list")
    for number, part in enumerate(score.pitched_parts, 1):
        header = SubElement(listed, "score-part", id=f"P{number}")
        add_text(header, "part-name", part.name or f"Part {number}")
        instrument = SubElement(header, "score-instrument", id=f"I{number}")
        add_text(instrument, "instrument-name", part.name)
        sound = SubElement(header, "midi-instrument", id=f"I{number}")
        add_text(sound, "midi-program", part.program + 1)
        SubElement(root, "part", id=f"P{number}").extend(_measures(part, score))
    return root


def add_text(parent: Element, tag: str, text: object, **attributes: str) -> Element:
    """A new last child. What XML cannot hold, such as a control character, is left out."""
    child = SubElement(parent, tag, attributes)
    child.text = "".join(sign for sign in str(text) if sign.isprintable())
    return child


def _measures(part: Part, score: Score) -> Iterator[Element]:
    before = None
    for bar, symbols in zip(score.bars, printed_rhythm(part.written, score.bars), strict=True):
        measure = Element("measure", number=bar.number)
        if bar.missing:
            measure.set("implicit", "yes")
        if len(attributes := _attributes(part, bar, before)):
            measure.append(attributes)
        if before is None and score.tempi:
            SubElement(measure, "sound", tempo=f"{60 / score.tempi[0].quarter_s:.6g}")
        for _, in_beat in groupby(symbols, lambda symbol: symbol.beat):
            measure.extend(_beat(list(in_beat), bar.key.fifths if bar.key else 0))
        yield measure
        before = bar


def _attributes(part: Part, bar: Bar, before: Bar | None) -> Element:
    attributes = Element("attributes")
    if before is None:
        add_text(attributes, "divisions", _DIVISIONS)
    if bar.key and (before is None or bar.key != before.key):
        add_text(SubElement(attributes, "key"), "fifths", bar.key.fifths)
    if before is None or bar.time != before.time:
        time = SubElement(attributes, "time")
        add_text(time, "beats", bar.time.beats)
        add_text(time, "beat-type", bar.time.unit)
    if before is None:
        is_high = median(note.pitch_midi for note in part.written) >= _LOWEST_TREBLE_MIDI
        clef = SubElement(attributes, "clef")
        add_text(clef, "sign", "G" if is_high else "F")
        add_text(clef, "line", 2 if is_high else 4)
    return attributes


def _beat(symbols: Sequence[Symbol], fifths: int) -> Iterator[Element]:
    """The symbols that start in one beat, beamed together."""
    flags = [_flags(symbol) for symbol in symbols]
    for index, symbol in enumerate(symbols):
        neighbours = flags[index - 1] if index else 0, sum(flags[index + 1 : index + 2])
        written: Sequence[WrittenNote | None] = symbol.notes or [None]
        for place, note in enumerate(written):
            element = _note(symbol, note, fifths, in_chord=place > 0)
            signs = Element("notations")
            for tie in element.iterfind("tie"):
                SubElement(signs, "tied", tie.attrib)
            if place == 0:
                for level, beam in enumerate(_beams(flags[index], *neighbours), 1):
                    add_text(element, "beam", beam, number=str(level))
                if _is_triplet(symbol) and index in (0, len(symbols) - 1):
                    SubElement(signs, "tuplet", type="stop" if index else "start")
            if len(signs):
                element.append(signs)
            yield element


def _note(symbol: Symbol, note: WrittenNote | None, fifths: int, *, in_chord: bool) -> Element:
    element = Element("note", {"id": note.id} if note and not symbol.continues else {})
    if in_chord:
        SubElement(element, "chord")
    element.append(_pitch(round(note.pitch_midi), fifths) if note else Element("rest"))
    add_text(element, "duration", symbol.length * _DIVISIONS)
    for kind, is_tied in (("stop", symbol.continues), ("start", symbol.is_continued)):
        if is_tied:
            SubElement(element, "tie", type=kind)
    add_text(element, "voice", 1)
    value, is_dotted = _value(symbol)
    add_text(element, "type", _VALUE_NAMES[value])
    if is_dotted:
        SubElement(element, "dot")
    if _is_triplet(symbol):
        modification = SubElement(element, "time-modification")
        add_text(modification, "actual-notes", 3)
        add_text(modification, "normal-notes", 2)
    return element


def _pitch(key: int, fifths: int) -> Element:
    """A ``<pitch>``, spelt with the twelve notes nearest to the key on the line of fifths."""
    lowest = fifths - 3  # E flat, in C major.
    from_c = lowest + (7 * key - lowest) % 12
    alter, step = divmod(from_c + 1, 7)
    pitch = Element("pitch")
    add_text(pitch, "step", STEPS_BY_FIFTHS[step])
    if alter:
        add_text(pitch, "alter", alter)
    add_text(pitch, "octave", (key - alter) // 12 - 1)
    return pitch


def _is_triplet(symbol: Symbol) -> bool:
    return symbol.beat.is_triplet and symbol.length < 1


def _value(symbol: Symbol) -> tuple[Fraction, bool]:
    """The printed note value, and whether it has a dot."""
    length = symbol.length / TRIPLET if _is_triplet(symbol) else symbol.length
    return (length, False) if length in _VALUE_NAMES else (length * 2 / 3, True)


def _flags(symbol: Symbol) -> int:
    return _value(symbol)[0].denominator.bit_length() - 1 if symbol.notes else 0


def _beams(flags: int, before: int, after: int) -> Iterator[str]:
    """What each of a note's beams does, given the flags of its neighbours."""
    if not (before or after):
        return
    for level in range(1, flags + 1):
        if level <= before:
            yield "continue" if level <= after else "end"
        elif level <= after:
            yield "begin"
        else:
            yield "backward hook" if before else "forward hook"
