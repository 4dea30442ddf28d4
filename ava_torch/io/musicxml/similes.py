"""Bars with a % sign, written out in the document itself, so that their notes can be engraved too.

MusicXML asks a file to give the notes under the sign, but many programs leave the bars empty.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement

from ava_torch.io.limits import MAX_COPIED_ELEMENTS
from ava_torch.io.musicxml.measures import number_in, whole_number_in
from ava_torch.score.limits import ScoreLimitError

_TIMED = ("note", "backup", "forward")


@dataclass
class _Simile:
    """A sign that repeats the last ``bars`` bars on a staff. Staff 0 stands for all."""

    staff: int
    bars: int
    has_filled: bool = False

    def covers(self, note: Element) -> bool:
        return self.staff in (0, whole_number_in(note.findtext("staff"), 1))


def write_out_similes(root: Element) -> None:
    """Fill each empty bar under a % sign with the notes that the sign repeats."""
    room = MAX_COPIED_ELEMENTS
    for part in root.iterfind("part"):
        if part.find("measure/attributes/measure-style/measure-repeat") is None:
            continue
        for copied in _fill_bars(part.findall("measure")):
            if (room := room - copied) < 0:
                cause = f"its % signs repeat over the limit of {MAX_COPIED_ELEMENTS:,} XML elements"
                raise ScoreLimitError(cause)


def _fill_bars(measures: list[Element]) -> Iterator[int]:
    """Fill the bars of one part, and yield how many elements each is about to gain."""
    similes: dict[int, _Simile] = {}
    divisions = [1.0]
    for index, measure in enumerate(measures):
        divisions.append(number_in(measure.findtext("attributes/divisions")) or divisions[-1])
        for style in measure.iterfind("attributes/measure-style[measure-repeat]"):
            staff, sign = (
                whole_number_in(style.get("number"), 0),
                style.findall("measure-repeat")[0],
            )
            similes = {own: similes[own] for own in similes if staff not in (0, own) and own != 0}
            if sign.get("type") == "start":
                similes[staff] = _Simile(staff, max(whole_number_in(sign.text, 1), 1))
        for simile in [*similes.values()]:
            notes = filter(simile.covers, measure.iterfind("note"))
            if any(note.find("rest") is None for note in notes):
                if simile.has_filled:  # The file has left out the sign's end.
                    del similes[simile.staff]
            elif (earlier := index - simile.bars) >= 0:
                yield sum(1 for _ in measures[earlier].iter())
                _fill(measure, measures[earlier], simile, divisions[-1] / divisions[earlier + 1])
                simile.has_filled = True


def _fill(measure: Element, source: Element, simile: _Simile, scale: float) -> None:
    """Put the source's notes in place of the bar's rests. ``scale`` is the ratio of divisions."""
    copies = [
        deepcopy(child) if child.tag != "note" or simile.covers(child) else _skip_of(child)
        for child in source
        if child.tag in _TIMED
    ]
    for duration in (duration for copy in copies for duration in copy.iterfind("duration")):
        duration.text = f"{(number_in(duration.text) or 0) * scale:.12g}"
    if all(map(simile.covers, measure.iterfind("note"))):
        kept = [child for child in measure if child.tag not in _TIMED]
    else:
        kept = [_skip_of(c) if c.tag == "note" and simile.covers(c) else c for c in measure]
        copies.insert(0, _move("backup", sum(map(_advance, measure))))
    children = [child for child in (*kept, *copies) if _advance(child) or child.tag != "forward"]
    measure[:] = sorted(children, key=_closes_bar)


def _advance(child: Element) -> float:
    """How many divisions an element moves the place in the bar."""
    if child.tag not in _TIMED or child.find("chord") is not None:
        return 0
    duration = number_in(child.findtext("duration")) or 0
    return -duration if child.tag == "backup" else duration


def _skip_of(note: Element) -> Element:
    return _move("forward", _advance(note))


def _move(tag: str, divisions: float) -> Element:
    move = Element(tag)
    SubElement(move, "duration").text = f"{divisions:.12g}"
    return move


def _closes_bar(child: Element) -> bool:
    return child.tag == "barline" and child.get("location", "right") == "right"
