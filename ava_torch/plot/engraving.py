"""Bars of one part, engraved by Verovio, with the place of each note on the page.

Lengths are in Verovio's units, in which the lines of a staff are `SPACE` apart.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ava_torch.core.errors import AvaError, import_extra
from ava_torch.core.faults import OWN_FAULT
from ava_torch.io.musicxml.notation import Notation

SPACE = 180
WIDTH = 21000

_OPTIONS = {
    "adjustPageHeight": True,
    "expandNever": True,
    "footer": "none",
    "header": "none",
    "inputFrom": "musicxml",
    "minLastJustification": 0.3,
    "pageWidth": WIDTH // 10,
    "smuflTextFont": "none",
    "spacingLinear": 1.0,  # Even quick notes need room for a slide between them.
    "spacingNonLinear": 0.33,
    "svgBoundingBoxes": True,
    "svgRemoveXlink": True,
    "systemMaxPerPage": 1,
    "xmlIdSeed": 1,
    **{f"pageMargin{side}": 0 for side in ("Top", "Bottom", "Left", "Right")},
}
# The staff is repeated for each performance, so it keeps only what is needed to read the notes.
_NOT_ENGRAVED = {"figured-bass", "harmony", "lyric", "measure-style", "print", "sound", "dynamics"}
_HIDDEN_CLASSES = {"bounding-box", "label", "labelAbbr", "mNum", "placeholder"}
_NOTE_CLASSES = {"layer", "slur", "tie", "fermata", "trill", "mordent", "turn"}
_DRAWING_TAGS = {"ellipse", "g", "path", "polygon", "polyline", "rect", "text", "tspan", "use"}


class Rectangle(NamedTuple):
    """A rectangle on the page, whose y grows downwards."""

    left: float
    top: float
    right: float
    bottom: float

    @property
    def middle(self) -> float:
        return (self.top + self.bottom) / 2


@dataclass(frozen=True)
class System:
    """One line of music.

    Attributes:
        drawing: An SVG group, without ids.
        glyphs: The SVG definitions that it refers to.
        ink: Around all that is drawn.
        music: Around the staff and the notes, with their slurs and signs, and not the clef.
        bars: The staff of each bar, by the bar's index in the score.
        noteheads: By the id of the note; rests are there too.
    """

    drawing: Element
    glyphs: list[Element]
    ink: Rectangle
    music: Rectangle
    bars: dict[int, Rectangle]
    noteheads: dict[str, Rectangle]


class Engraver:
    """Engraves passages of the part that holds the note ``note_id``."""

    def __init__(self, notation: Notation, note_id: str) -> None:
        verovio = import_extra("verovio", "scores")
        verovio.enableLog(verovio.LOG_OFF)
        # Verovio's default path to its fonts holds only on the thread that first imported it.
        self._toolkit = verovio.toolkit(False)
        if not self._toolkit.setResourcePath(str(files(verovio) / "data")):
            raise AvaError("Verovio cannot load its fonts. Install it again.")
        self._toolkit.setOptions(_OPTIONS)
        self._document = ElementTree.tostring(_one_part(notation, note_id), encoding="unicode")

    def systems(self, bars: range) -> list[System]:
        """These bars, by their indices, on as many lines as they need."""
        self._toolkit.select({"start": f"bar-{bars[0]}", "end": f"bar-{bars[-1]}"})
        if not self._toolkit.loadData(self._document):
            raise AvaError(f"Verovio refused the notes that it was given. {OWN_FAULT}")
        pages = range(1, self._toolkit.getPageCount() + 1)
        systems = (_system(self._toolkit.renderToSVG(page)) for page in pages)
        return [system for system in systems if system]


def _one_part(notation: Notation, note_id: str) -> Element:
    root, notes = notation.copy()
    for name, note in notes.items():
        note.set("id", name)
    part = next(p for p in root.iterfind("part") if notes[note_id] in p.iterfind("measure/note"))
    for parent in list(part.iter()):
        parent[:] = filter(_is_engraved, parent)
    for index, measure in enumerate(part.iterfind("measure")):
        measure.set("id", f"bar-{index}")
    alone = Element("score-partwise", version="4.0")
    header = ElementTree.SubElement(ElementTree.SubElement(alone, "part-list"), "score-part")
    ElementTree.SubElement(header, "part-name")
    header.set("id", "P1")
    part.set("id", "P1")
    alone.append(part)
    return alone


def _is_engraved(element: Element) -> bool:
    if element.tag == "direction":
        return element.find("direction-type/octave-shift") is not None
    return element.tag not in _NOT_ENGRAVED


def _system(svg: str) -> System | None:
    page = ElementTree.fromstring(svg)
    for element in page.iter():
        element.tag = element.tag.rpartition("}")[2]
    drawing = page.find(".//g[@class='system']")
    if drawing is None or not (bars := dict(_bars(drawing))):
        return None
    noteheads = {
        group.attrib["id"]: found[0]
        for group in drawing.iter("g")
        if group.get("class") in ("note", "rest") and (found := list(_rectangles(group, "g/rect")))
    }
    measures = drawing.iterfind("g[@class='measure']")
    for measure in drawing.iterfind("g[@class='measure']"):
        measure[:] = (child for child in measure if "mNum" not in child.get("class", ""))
    ink = _bounding_box([own for measure in measures for own in _rectangles(measure, ".//rect")])
    notes = [*bars.values()]
    for group in drawing.iter("g"):
        if _NOTE_CLASSES.intersection(group.get("class", "").split()):
            notes += _rectangles(group, ".//rect")
    _clean(drawing)
    return System(drawing, page.findall("defs/g"), ink, _bounding_box(notes), bars, noteheads)


def _bars(drawing: Element) -> Iterator[tuple[int, Rectangle]]:
    for measure in drawing.iterfind("g[@class='measure']"):
        lines = (line.attrib["d"] for line in measure.iterfind("g[@class='staff']/path"))
        found = [Rectangle(*map(float, re.findall(r"-?\d+", line))) for line in lines]
        if found and (named := re.fullmatch(r"bar-(\d+)", measure.get("id", ""))):
            yield int(named[1]), _bounding_box(found)


def _rectangles(parent: Element, path: str) -> Iterator[Rectangle]:
    for rectangle in parent.iterfind(path):
        x, y, width, height = (float(rectangle.attrib[n]) for n in ("x", "y", "width", "height"))
        yield Rectangle(x, y, x + width, y + height)


def _bounding_box(found: list[Rectangle]) -> Rectangle:
    lefts, tops, rights, bottoms = zip(*found, strict=True)
    return Rectangle(min(lefts), min(tops), max(rights), max(bottoms))


def _clean(group: Element) -> None:
    """Leave only shapes and text, since the drawing becomes part of a page."""
    group[:] = (
        child
        for child in group
        if child.tag in _DRAWING_TAGS and _HIDDEN_CLASSES.isdisjoint(child.get("class", "").split())
    )
    for name in ("id", "class", "color", "fill"):
        if group.get(name) != "none":
            group.attrib.pop(name, None)
    if group.tag == "text":
        group.set("stroke", "none")
    for child in group:
        _clean(child)
