"""A staff for each performance, one above the other, with its slides and vibratos on the notes.

The notes are engraved once, and each staff refers to that drawing. Lengths are in the units of
`engraving`.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from rich.cells import cell_len

from ava_torch.comparison.renditions import NoteAsPlayed
from ava_torch.comparison.study import Reading
from ava_torch.core.units import note_name
from ava_torch.core.wording import clock
from ava_torch.io.musicxml.writer import add_text
from ava_torch.plot.comparison import shortened
from ava_torch.plot.engraving import SPACE, WIDTH, Rectangle, System
from ava_torch.plot.theme import INK, MUTED, PORTAMENTO, TRILL, VIBRATO
from ava_torch.score.written import Bar

_TEXT_SIZE = 1.8 * SPACE
_LETTER_WIDTH = 0.62 * _TEXT_SIZE
_WAVE_ROOM, _LETTER_ROOM, _NUMBER_ROOM = 2.2 * SPACE, 1.6 * SPACE, 2.2 * SPACE
_WAVELENGTH = 1.1 * SPACE
_WAVE_PER_ST, _WIDEST_WAVE = 1.4 * SPACE, 0.95 * SPACE
_GAP = 1.4 * SPACE  # So that a wave is plainly nearer to its own staff than to the one above.
_STUB = 3 * SPACE
_SLID_SHARES = {
    "continuous": [(0.0, 1.0)],
    "B": [(0.0, 0.5)],
    "L": [(0.5, 1.0)],
    "BL": [(0.0, 0.3), (0.7, 1.0)],
}
"""Which pieces of the line from note to note are drawn solid."""


def draw_staves(
    system: System,
    readings: Sequence[Reading],
    bars: Sequence[Bar],
    ties: Mapping[str, Sequence[str]],
    name: str,
) -> str:
    """One line of the score as SVG. ``name`` must be unique on the page."""
    labels = [_labels(reading, readings) for reading in readings]
    margin = max(cell_len(line) for own in labels for line in own) * _LETTER_WIDTH + 2 * SPACE
    top = min(system.ink.top, system.music.top - _WAVE_ROOM)
    height = max(system.ink.bottom, system.music.bottom + _LETTER_ROOM) - top + _GAP
    shown = [
        (label, reading)
        for label, reading in zip(labels, readings, strict=True)
        if not system.noteheads.keys().isdisjoint(reading.notes)
    ]
    view = (-margin, top - _NUMBER_ROOM, margin + WIDTH + SPACE, _NUMBER_ROOM + height * len(shown))
    svg = Element(
        "svg", {"viewBox": " ".join(map(_number, view)), "class": "staves", "role": "img"}
    )
    first, last = bars[min(system.bars)].number, bars[max(system.bars)].number
    svg.set("aria-label", f"Bars {first} to {last}, with each performance's slides and vibratos")
    svg.set("font-size", _number(_TEXT_SIZE))
    definitions = SubElement(svg, "defs")
    SubElement(definitions, "g", id=name, fill=INK, stroke=INK).append(system.drawing)
    definitions.extend(system.glyphs)
    for index, staff in system.bars.items():
        _text(svg, bars[index].number, staff.left, top - SPACE / 2, MUTED)
    for place, (label, reading) in enumerate(shown):
        group = SubElement(svg, "g", transform=f"translate(0 {_number(place * height)})")
        for line, words in enumerate(label):
            color = INK if reading.pass_number == 1 and line == 0 else MUTED
            y = _staff(system).middle + (0.35 + 1.2 * (line - (len(label) - 1) / 2)) * _TEXT_SIZE
            _text(group, words, -SPACE, y, color, "end")
        SubElement(group, "use", href=f"#{name}")
        _fade_unplayed(group, system, reading)
        for note in reading.notes.values():
            _draw_note(group, system, note, ties)
    # Each line has its own copy of the glyphs, under names that Verovio would repeat.
    for element in svg.iter():
        if element in system.glyphs:
            element.set("id", f"{name}-{element.get('id')}")
        elif element.tag == "use" and element.get("href") != f"#{name}":
            element.set("href", f"#{name}-{element.get('href', '')[1:]}")
    return ElementTree.tostring(svg, encoding="unicode")


def describe_note(note: NoteAsPlayed) -> str:
    """Describe a played note for a tooltip."""
    row = note.row
    words = [f"Bar {row.bar}, beat {row.beat:.3g}"]
    if row.start_s is None:
        return f"{words[0]}: not heard"
    words.append(f"at {clock(row.start_s // 1)}.{int(row.start_s % 1 * 10)}")
    if row.status == "wrong" and note.written.played_midi is not None:
        words.append(f"a wrong note, {note_name(note.written.played_midi)}")
    if row.slide_type:
        lasting = f" of {1000 * row.slide_sliding_s:.0f} ms" if row.slide_sliding_s else ""
        words.append(f"{row.slide_type} slide{lasting}")
    if row.vibrato_rate_hz and row.vibrato_extent_st:
        cents = 100 * row.vibrato_extent_st
        words.append(f"vibrato of {row.vibrato_rate_hz:.1f} Hz, ± {cents:.0f} cents")
    if note.has_trill:
        words.append(f"trill of {row.trill_rate_hz:.1f} Hz, {row.trill_interval_st:.1f} semitones")
    return "; ".join(words)


def _labels(reading: Reading, readings: Sequence[Reading]) -> list[str]:
    """The lines of text beside a staff: its name, and its group if there are several groups."""
    group = reading.version.player.group
    has_others = any(other.version.player.group != group for other in readings)
    lines = [reading.label, group] if has_others and reading.pass_number == 1 else [reading.label]
    return [shortened(line) for line in lines]


def _staff(system: System) -> Rectangle:
    return next(iter(system.bars.values()))


def _fade_unplayed(parent: Element, system: System, reading: Reading) -> None:
    """Fade the bars that this performance does not reach, or in which it plays something else."""
    for bar in system.bars.values():
        due = (name for name, head in system.noteheads.items() if bar.left <= head.left < bar.right)
        notes = [reading.notes.get(name) for name in due]
        if notes and all(note is None or note.row.status == "unmatched" for note in notes):
            area = bar._replace(top=system.ink.top, bottom=system.ink.bottom)
            _rectangle(parent, area, "#fff", opacity=0.75)


def _draw_note(
    parent: Element, system: System, note: NoteAsPlayed, ties: Mapping[str, Sequence[str]]
) -> None:
    chain = ties.get(note.written.id, ())
    if not (heads := [system.noteheads[name] for name in chain if name in system.noteheads]):
        return
    group = SubElement(parent, "g")
    add_text(group, "title", describe_note(note))
    if note.has_vibrato and note.is_heard and not note.has_trill:
        _draw_wave(group, system, heads, note.row.vibrato_extent_st or 0)
    if note.written.id not in system.noteheads:
        return  # It is tied over from the line before.
    head = heads[0]
    _rectangle(group, head, "#fff", opacity=0)
    middle = (head.left + head.right) / 2
    if note.row.status == "missed":
        _text(group, "?", middle, _wave_y(system) + SPACE / 2, MUTED, "middle")
    elif note.row.status == "wrong" and note.written.played_midi is not None:
        played = f"✗{note_name(note.written.played_midi)}"
        _text(group, played, middle, _wave_y(system) + SPACE / 2, INK, "middle")
    elif note.has_trill:
        sign = _text(group, "tr", head.right + SPACE, _wave_y(system) + SPACE / 2, TRILL)
        sign.attrib |= {"class": "trill", "font-style": "italic", "font-weight": "700"}
    if note.row.slide_type:
        tied = ties.get(note.left_id or "")
        left = system.noteheads.get(tied[-1]) if tied else None
        _draw_slide(group, system, left, head, note.row.slide_type)


def _wave_y(system: System) -> float:
    return system.music.top - _WAVE_ROOM / 2


def _draw_wave(
    parent: Element, system: System, heads: Sequence[Rectangle], extent_st: float
) -> None:
    """Draw a wave over the note. Its height shows the vibrato's extent."""
    start, last = heads[0].left, heads[-1]
    later = [head.left for head in system.noteheads.values() if head.left > last.right]
    barline = next(bar.right for bar in system.bars.values() if bar.right > last.left)
    halves = max(math.floor(2 * (min([*later, barline]) - SPACE - start) / _WAVELENGTH), 3)
    # A quadratic curve rises half as far as its control point.
    rise = 2 * min(_WAVE_PER_ST * extent_st, _WIDEST_WAVE)
    step = _number(_WAVELENGTH / 2)
    path = f"M{_number(start)} {_number(_wave_y(system))}"
    path += f"q{_number(_WAVELENGTH / 4)} {_number(-rise)} {step} 0" + f"t{step} 0" * (halves - 1)
    _stroke(parent, path, VIBRATO, 0.2 * SPACE).set("class", "vibrato")


def _draw_slide(
    parent: Element, system: System, left: Rectangle | None, reached: Rectangle, slide_type: str
) -> None:
    """Draw a line between two notes, solid where the pitch slides and dotted where it jumps."""
    if left is None or left.right >= reached.left:
        left = reached._replace(right=reached.left - _STUB)
    gap = min(0.3 * SPACE, (reached.left - left.right) / 8)
    (x, y), (to_x, to_y) = (left.right + gap, left.middle), (reached.left - gap, reached.middle)
    staff = _staff(system)
    top, bottom = min(staff.top, y, to_y) - SPACE / 2, max(staff.bottom, y, to_y) + SPACE / 2
    _rectangle(parent, Rectangle(x, top, to_x, bottom), PORTAMENTO, opacity=0.13)

    def pieces(shares: Sequence[tuple[float, float]]) -> Iterator[str]:
        for ends in shares:
            points = (f"{_number(x + s * (to_x - x))} {_number(y + s * (to_y - y))}" for s in ends)
            yield "M" + "L".join(points)

    slid = _SLID_SHARES[slide_type]
    edges = [0.0, *(edge for piece in slid for edge in piece), 1.0]
    jumped = [(start, end) for start, end in list(pairwise(edges))[::2] if start < end]
    _stroke(parent, "".join(pieces(slid)), PORTAMENTO, 0.42 * SPACE).set("class", "slide")
    if jumped:
        dots = _stroke(parent, "".join(pieces(jumped)), PORTAMENTO, 0.22 * SPACE)
        dots.set("stroke-dasharray", f"1 {_number(SPACE / 2)}")
        below = system.music.bottom + _LETTER_ROOM
        letters = _text(parent, slide_type, (x + to_x) / 2, below, PORTAMENTO, "middle")
        letters.set("font-weight", "600")


def _stroke(parent: Element, path: str, color: str, width: float) -> Element:
    look = {"stroke-width": _number(width), "stroke-linecap": "round", "stroke-linejoin": "round"}
    return SubElement(parent, "path", look, d=path, stroke=color, fill="none")


def _rectangle(parent: Element, area: Rectangle, color: str, opacity: float) -> None:
    sizes = area.left, area.top, area.right - area.left, area.bottom - area.top
    shape = dict(zip(("x", "y", "width", "height"), map(_number, sizes), strict=True))
    SubElement(parent, "rect", shape, fill=color, opacity=str(opacity))


def _text(
    parent: Element, words: str, x: float, y: float, color: str, anchor: str = "start"
) -> Element:
    look = {"text-anchor": anchor, "fill": color}
    return add_text(parent, "text", words, x=_number(x), y=_number(y), **look)


def _number(value: float) -> str:
    return str(round(value))
