"""A score as it is printed, in which a written note can be found by its id."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.document import note_elements, read_document
from ava_torch.io.musicxml.measures import measures_of, number_in, whole_number_in
from ava_torch.io.musicxml.writer import STEPS_BY_FIFTHS, document_of
from ava_torch.io.text import PathLike
from ava_torch.score.model import Score

_ACCIDENTALS = {-2: "flat-flat", -1: "flat", 0: "natural", 1: "sharp", 2: "double-sharp"}
_AFTER_ACCIDENTAL = (
    "time-modification",
    "stem",
    "notehead",
    "notehead-text",
    "staff",
    "beam",
    "notations",
)
AFTER_NOTATIONS = ("lyric", "play", "listen")


@dataclass(frozen=True)
class Notation:
    """A MusicXML document.

    Attributes:
        ids: One for each ``<note>``, in order. That of a written note is its `WrittenNote.id`.
        is_rounded: Whether it was made from a MIDI file, whose rhythms had to be rounded.
    """

    root: Element
    ids: tuple[str, ...]
    is_rounded: bool

    def copy(self) -> tuple[Element, dict[str, Element]]:
        """A document that may be changed, and its ``<note>`` elements by their ids."""
        root = deepcopy(self.root)
        return root, dict(zip(self.ids, root.iterfind("part/measure/note"), strict=True))

    def note_names(self) -> dict[str, str]:
        """By id, each note's written pitch as the score spells it, such as ``D♭4``."""
        names = {}
        for name, note in zip(self.ids, self.root.iterfind("part/measure/note"), strict=True):
            step, octave = (note.findtext(f"pitch/{tag}", "").strip() for tag in ("step", "octave"))
            semitones = round(number_in(note.findtext("pitch/alter")) or 0)
            names[name] = step.upper() + ("♯" if semitones > 0 else "♭") * abs(semitones) + octave
        return names

    def tied_notes(self) -> dict[str, list[str]]:
        """For each note's id, that id followed by the ids of the noteheads that are tied to it."""
        chains: dict[str, list[str]] = {}
        sounding: dict[tuple[str | None, ...], list[str]] = {}
        for name, note in zip(self.ids, self.root.iterfind("part/measure/note"), strict=True):
            pitch = (note.findtext("pitch/step"), note.findtext("pitch/octave"))
            chains[name] = [name]
            if _continues_a_tie(note) and pitch in sounding:
                sounding[pitch].append(name)
            else:
                sounding[pitch] = chains[name]
        return chains


def read_notation(path: PathLike, score: Score) -> Notation:
    """The file's own notation, or plain notation of a MIDI file. ``score`` was read from it."""
    is_midi = score.file is not None
    root = document_of(score) if is_midi else read_document(path)
    ids = [note.attrib.pop("id", name) if is_midi else name for name, note in note_elements(root)]
    for part in root.iterfind("part"):
        if part.find("measure/note/accidental") is None:
            _add_accidentals(part)
    return Notation(root, tuple(ids), is_midi)


def insert_before(parent: Element, child: Element, tags: tuple[str, ...]) -> None:
    """Insert a child before any with these tags, because MusicXML fixes the order of children."""
    later = (index for index, other in enumerate(parent) if other.tag in tags)
    parent.insert(next(later, len(parent)), child)


def _continues_a_tie(note: Element) -> bool:
    ties = note.findall("tie") or note.findall("notations/tied")
    return any(tie.get("type") in ("stop", "continue") for tie in ties)


def _add_accidentals(part: Element) -> None:
    """Add the printed accidentals, which some files leave for the reader to work out."""
    for note, alter in _altered_notes(part):
        accidental = Element("accidental")
        accidental.text = _ACCIDENTALS[alter]
        insert_before(note, accidental, _AFTER_ACCIDENTAL + AFTER_NOTATIONS)


def _altered_notes(part: Element) -> Iterator[tuple[Element, int]]:
    """The notes that differ from the key signature, or from an earlier note of their bar."""
    for measure in measures_of(part):
        in_force: dict[tuple[str, str | None, int], float] = {}
        for note, _, _, attributes in sorted(measure.items, key=lambda item: item.offset):
            step = note.findtext("pitch/step", "").strip().upper()
            if len(step) != 1 or step not in STEPS_BY_FIFTHS or _continues_a_tie(note):
                continue
            fifths = attributes.written_key.fifths if attributes.written_key else 0
            in_key = (fifths + 6 - STEPS_BY_FIFTHS.index(step)) // 7
            line = step, note.findtext("pitch/octave"), whole_number_in(note.findtext("staff"), 1)
            alter = number_in(note.findtext("pitch/alter")) or 0.0
            if alter != in_force.get(line, in_key) and alter in _ACCIDENTALS:
                yield note, int(alter)
            in_force[line] = alter
