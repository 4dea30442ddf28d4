"""MusicXML has several ways to write one thing. Rewrite each as the way that music21 follows."""

import re
from xml.etree.ElementTree import Element, SubElement

# What music21 takes for each attribute of <sound>. A file's own words may be in any language.
_JUMPS = {"dacapo": "D.C.", "dalsegno": "D.S.", "fine": "Fine", "tocoda": "Coda"}
_FORWARD, _BACKWARD = (f"barline/repeat[@direction='{way}']" for way in ("forward", "backward"))


def respell(root: Element) -> None:
    """Change a partwise score in place."""
    for part in root.iterfind("part"):
        bars = part.findall("measure")
        _pair_repeats(bars)
        _name_jumps(bars)
        for bar in bars:
            for direction in bar.findall("direction"):
                _plain_tempo(direction)
            for note in bar.findall("note"):
                _plain_note(note, bar)
            _fill_with_rests(bar)


def _pair_repeats(bars: list[Element]) -> None:
    """A repeat with no opening sign goes back to the last one's end. One never closed is void."""
    opened: Element | None = None
    section: Element | None = None  # The first bar after a repeat and its endings.
    has_repeated = in_ending = False
    for bar in bars:
        endings = {ending.get("type") for ending in bar.iterfind("barline/ending")}
        if has_repeated and section is None and not (in_ending or endings):
            section = bar
        in_ending = (in_ending or "start" in endings) and not endings - {"start"}
        if bar.find(_FORWARD) is not None:
            opened = bar
        if bar.find(_BACKWARD) is not None:
            if opened is None and section is not None:
                barline = Element("barline", location="left")
                SubElement(barline, "repeat", direction="forward")
                section.insert(0, barline)
            opened, section, has_repeated = None, None, True
    for barline in opened.findall("barline") if opened is not None else ():
        for sign in barline.findall("repeat"):
            barline.remove(sign)


def _name_jumps(bars: list[Element]) -> None:
    sounds = [(bar, sound) for bar in bars for sound in bar.iter("sound")]
    named = {name for _, sound in sounds for name in sound.attrib}
    until = " al Coda" if "tocoda" in named else " al Fine" if "fine" in named else ""
    for bar, sound in sounds:
        for name in (name for name in _JUMPS if sound.get(name, "no") != "no"):
            for direction in (d for d in bar.findall("direction") if sound in d):
                bar.remove(direction)
            words = SubElement(SubElement(SubElement(bar, "direction"), "direction-type"), "words")
            words.text = _JUMPS[name] + until * name.startswith("da")


def _plain_tempo(direction: Element) -> None:
    """A mark such as ``c. 60`` or ``60-66`` gives way to the tempo played, or to its number."""
    for kind in direction.findall("direction-type[metronome]"):
        rate = kind.find("metronome/per-minute")
        if direction.find("sound[@tempo]") is not None:
            direction.remove(kind)
            SubElement(SubElement(direction, "direction-type"), "words").text = "Tempo"
        elif rate is not None and (number := re.search(r"\d+(\.\d+)?", rate.text or "")):
            rate.text = number[0]


def _plain_note(note: Element, bar: Element) -> None:
    if note.find("tie") is None:
        for tied in note.findall("notations/tied"):
            if (end := tied.get("type", "")) in ("start", "stop"):
                SubElement(note, "tie", type=end)
    for dynamics in note.findall("notations/dynamics"):
        if note.find("chord") is None:
            direction = Element("direction")
            SubElement(direction, "direction-type").append(dynamics)
            bar.insert([*bar].index(note), direction)
    # A cue shows what another player has.
    if note.find("cue") is not None and (pitch := note.find("pitch")) is not None:
        if note.find("chord") is None and note.find("grace") is None:
            pitch.clear()
            pitch.tag = "rest"
        else:
            bar.remove(note)


def _fill_with_rests(bar: Element) -> None:
    """A bar of one voice that ends by skipping forward would otherwise be cut short."""
    if bar.find("backup") is None:
        for skip in bar.findall("forward"):
            skip.tag = "note"
            skip.insert(0, Element("rest"))
