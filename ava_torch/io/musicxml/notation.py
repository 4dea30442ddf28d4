"""What a MusicXML file writes, in beats, with repeats played out and at sounding pitch."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple
from xml.etree import ElementTree

from ava_torch.core.errors import AvaError, file_error, import_extra
from ava_torch.io.musicxml.spelling import respell
from ava_torch.io.text import PathLike, read_bytes

_MAX_BYTES = 100 * 10**6
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_REMEDY = "Export it again from your notation program, as MusicXML or MIDI"


class Written(NamedTuple):
    """One pitch. A grace note has no length.

    Attributes:
        tied, slurred, glissando: How it is reached from the note before.
        hairpin: 1 inside a crescendo, -1 inside a diminuendo, and else 0.
    """

    beat: float
    beats: float
    key: int
    tied: bool
    slurred: bool
    glissando: bool
    staccato: bool
    hairpin: int


@dataclass
class Staves:
    """One player's, ``count`` of them. ``dynamics`` gives the mark that starts at each beat."""

    name: str
    program: int
    count: int = 0
    notes: list[Written] = field(default_factory=list)
    dynamics: dict[float, str] = field(default_factory=dict)


class Notation(NamedTuple):
    """``tempi`` gives the crotchets a minute from each beat on."""

    parts: list[Staves]
    tempi: dict[float, float]


def read_notation(path: PathLike) -> Notation:
    music21 = import_extra("music21", "scores")
    root = _document(path)
    respell(root)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Not music21's converter, which keeps pickles of what it has read.
            importer = music21.musicxml.xmlToM21.MusicXMLImporter()
            # Parts of several staves reach no score but the importer's own.
            score = importer.xmlRootToScore(root, importer.stream) or importer.stream
            _mark_spanned_notes(score)
            score.toSoundingPitch(inPlace=True)
            return _notation(list(score.parts), _playing_order(list(score.parts), path))
    except AvaError:
        raise
    except Exception as error:  # It has no one class for a score that it cannot follow.
        cause = f"cannot be read as a score ({type(error).__name__}: {str(error)[:80]})"
        raise file_error(path, cause, _REMEDY) from error


def _document(path: PathLike) -> ElementTree.Element:
    data = read_bytes(path)
    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                index = ElementTree.fromstring(_member(archive, "META-INF/container.xml"))
                data = _member(archive, index.findall(".//{*}rootfile")[0].attrib["full-path"])
        data = data.lstrip(b" \t\r\n") if data[:1].isspace() else data
        # The parser knows no East Asian encoding itself.
        declared = _DECLARED_ENCODING.match(data)
        root = ElementTree.fromstring(data.decode(declared[1].decode()) if declared else data)
    except (
        ElementTree.ParseError,
        LookupError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise file_error(path, f"is not whole MusicXML ({error})", _REMEDY) from None
    if root.tag != "score-partwise":
        raise file_error(path, f"holds <{root.tag[:40]}>, and not a partwise score", _REMEDY)
    return root


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).file_size > _MAX_BYTES:
        raise ValueError(f"it unpacks to over {_MAX_BYTES // 10**6} MB")
    return archive.read(name)


def _mark_spanned_notes(score: Any) -> None:
    """On the notes themselves, so that each time through a repeat has them."""
    for part in score.parts:
        notes = list(part.flatten().notes)
        place = {id(note): index for index, note in enumerate(notes)}
        for spanner in score.spannerBundle:
            ends = [place[id(note)] for note in spanner.getSpannedElements() if id(note) in place]
            for kind in ("Slur", "Glissando", "Crescendo", "Diminuendo"):
                if kind in spanner.classes and ends:
                    inside = notes[min(ends) + 1 : max(ends) + 1]
                    for note in inside[-1:] if kind == "Glissando" else inside:
                        note.editorial[kind] = True


def _playing_order(staves: list[Any], path: PathLike) -> list[int]:
    """The bars' indices. Programs often write endings and jumps on one staff alone."""
    from music21 import repeat

    if not staves:
        return []
    signs = ("RepeatMark", "RepeatBracket")
    leader = max(staves, key=lambda staff: len(staff.recurse().getElementsByClass(signs)))
    for index, bar in enumerate(leader.getElementsByClass("Measure")):
        bar.editorial["index"] = index
    try:
        played = leader.expandRepeats()
    except repeat.ExpanderException:
        cause = "its repeat signs do not pair up"
        raise file_error(path, cause, "Mend them, or write them out") from None
    return [bar.editorial["index"] for bar in played.getElementsByClass("Measure")]


def _notation(staves: list[Any], order: list[int]) -> Notation:
    parts: dict[object, Staves] = {}
    tempi: dict[float, float] = {}
    rows = [[bar.flatten() for bar in staff.getElementsByClass("Measure")] for staff in staves]
    lengths = [max(row[i].highestTime for row in rows if i < len(row)) for i in order]
    starts = [0.0, *accumulate(map(float, lengths))]
    for number, (staff, bars) in enumerate(zip(staves, rows, strict=True)):
        instrument = staff.getInstrument(returnDefault=True)
        player = instrument.partId if "PartStaff" in staff.classes else number
        part = parts.setdefault(player, Staves(staff.partName or "", instrument.midiProgram or 0))
        part.count += 1
        for start, bar in (
            (t, bars[i]) for t, i in zip(starts, order, strict=False) if i < len(bars)
        ):
            part.notes += _written(bar, start)
            for mark in bar.getElementsByClass("Dynamic"):
                part.dynamics[start + mark.offset] = mark.value
            for mark in bar.getElementsByClass("MetronomeMark"):
                if rate := mark.getQuarterBPM():
                    tempi.setdefault(start + mark.offset, float(rate))
    return Notation(list(parts.values()), tempi)


def _written(bar: Any, start: float) -> Iterator[Written]:
    for element in bar.notes:
        if "Harmony" in element.classes:
            continue  # A chord symbol is not played.
        marks = element.editorial
        for note in getattr(element, "notes", [element]):
            if hasattr(note, "pitch"):
                yield Written(
                    start + element.offset,
                    float(element.quarterLength),
                    min(max(round(note.pitch.ps), 0), 127),
                    tied=note.tie is not None and note.tie.type in ("stop", "continue"),
                    slurred="Slur" in marks,
                    glissando="Glissando" in marks,
                    staccato=any("Staccato" in sign.classes for sign in element.articulations),
                    hairpin=("Crescendo" in marks) - ("Diminuendo" in marks),
                )
