"""The pitch that a ``<note>`` writes, that of its ornament, and that of a harmonic."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import NotationError, required_number, whole_number_in
from ava_torch.io.text import quoted
from ava_torch.score.instruments import OPEN_STRINGS

_STEPS = "CDEFGAB"
_STEPS_ST = (0, 2, 4, 5, 7, 9, 11)
_GUITAR_PROGRAM = 24
_ORDER_OF_SHARPS = "FCGDAEB"
_ACCIDENTALS_ST = {
    "natural": 0,
    "sharp": 1,
    "flat": -1,
    "double-sharp": 2,
    "sharp-sharp": 2,
    "flat-flat": -2,
    "quarter-sharp": 0.5,
    "quarter-flat": -0.5,
    "three-quarters-sharp": 1.5,
    "three-quarters-flat": -1.5,
    "natural-up": 0.5,
    "natural-down": -0.5,
    "sharp-up": 1.5,
    "sharp-down": 0.5,
    "flat-up": -0.5,
    "flat-down": -1.5,
    "sori": 0.5,
    "koron": -0.5,
}
_TRILL_STEPS_ST = {"half": 1, "whole": 2}
# How far above the stopped note a string sounds, by where it is touched. The usual come first.
_NODES_ST = {5: 24, 7: 19, 4: 28, 3: 31, 12: 12, 9: 28, 16: 28, 19: 19, 24: 24}


class Spelling(NamedTuple):
    """``degree`` counts lines and spaces from C0."""

    degree: int
    alter_st: float

    @property
    def midi(self) -> float:
        octave, step = divmod(self.degree, 7)
        return 12 * (octave + 1) + _STEPS_ST[step] + self.alter_st


def is_pitched(note: Element) -> bool:
    if note.find("pitch") is not None:
        return True
    return note.find("notations/technical/fret") is not None and note.find("rest") is None


def spelling_of(note: Element, program: int) -> Spelling:
    if note.find("pitch") is None:
        return _spelling_from_fret(note, OPEN_STRINGS.get(program, OPEN_STRINGS[_GUITAR_PROGRAM]))
    step = note.findtext("pitch/step", "").strip().upper()
    if len(step) != 1 or step not in _STEPS:
        raise NotationError(f"the <step> {quoted(step)} is not a letter from A to G")
    alter_st = required_number(note, "pitch/alter", 0)
    drawn_st = _ACCIDENTALS_ST.get(note.findtext("accidental", "").strip())
    # Some programs draw a quarter tone and give no <alter> for it, or a whole one.
    if drawn_st and alter_st % 1 == 0 and (drawn_st % 1 or note.find("pitch/alter") is None):
        alter_st = drawn_st
    octave = round(required_number(note, "pitch/octave", 4))
    return Spelling(7 * octave + _STEPS.index(step), alter_st)


def _spelling_from_fret(note: Element, strings: Sequence[int]) -> Spelling:
    """The pitch of a tablature note that gives only a string and a fret, in the usual tuning."""
    number = round(required_number(note, "notations/technical/string", 0))
    if not 0 < number <= len(strings):
        raise NotationError(f"a note has no pitch, and its instrument no string {number}")
    fret = round(required_number(note, "notations/technical/fret", 0))
    octave, semitone = divmod(strings[number - 1] + fret - 12, 12)
    step = bisect_right(_STEPS_ST, semitone) - 1
    return Spelling(7 * octave + step, semitone - _STEPS_ST[step])


def neighbours_st(
    note: Element, spelling: Spelling, fifths: int, altered: Mapping[int, float]
) -> tuple[float, float]:
    """How far up and down the next degrees are, by the key and the bar's ``altered`` degrees."""
    alters_st = {}
    for side in (1, -1):
        place = _ORDER_OF_SHARPS.index(_STEPS[(spelling.degree + side) % 7])
        alters_st[side] = altered.get(spelling.degree + side, (fifths - place + 6) // 7)
    # Some programs write the accidental beside the ornaments, and not among them.
    marks = note.findall("notations//accidental-mark")
    only_goes_down = note.find("notations/ornaments/mordent") is not None
    has_both_sides = any("turn" in sign.tag for sign in note.iterfind("notations/ornaments/*"))
    for index, mark in enumerate(marks):
        is_below = mark.get("placement", "below" if index else "above") == "below"
        side = -1 if only_goes_down or (has_both_sides and is_below) else 1
        alters_st[side] = _ACCIDENTALS_ST.get((mark.text or "").strip(), alters_st[side])
    above, below = (Spelling(spelling.degree + side, alters_st[side]).midi for side in (1, -1))
    steps = (sign.get("trill-step", "") for sign in note.iterfind("notations/ornaments/*"))
    if not marks and (step_st := next(filter(None, map(_TRILL_STEPS_ST.get, steps)), None)):
        return step_st, step_st if only_goes_down else spelling.midi - below
    return above - spelling.midi, spelling.midi - below


def is_touched(note: Element) -> bool:
    """Whether the notehead shows where a finger touches the string, and not what sounds."""
    if _has_role(note, "sounding-pitch") or _has_role(note, "base-pitch"):
        return False
    return _has_role(note, "touching-pitch") or note.findtext("notehead", "").strip() == "diamond"


def with_harmonics(chord: Mapping[Element, float], program: int) -> dict[Element, float]:
    """The notes of a chord that sound, and their pitches. A harmonic's noteheads become one."""
    sounding = dict(chord)
    shown = [note for note in chord if _has_role(note, "sounding-pitch")]
    bases = [note for note in chord if not is_touched(note) and note not in shown]
    for touched in filter(is_touched, chord):
        pairs = (
            (base, chord[base] + rise_st)
            for node_st, rise_st in _NODES_ST.items()
            for base in bases
            if round(chord[touched] - chord[base]) == node_st
        )
        base, pitch_midi = next(pairs, (None, None))
        if base is not None and pitch_midi is not None:
            bases.remove(base)
            del sounding[touched]
            sounding[base] = pitch_midi
            # A small note may show the result as well.
            for echo in [n for n in (*bases, *shown) if round(chord[n] - pitch_midi) == 0]:
                sounding.pop(echo, None)
        elif shown:
            del sounding[touched]
        else:
            sounding[touched] = _natural_harmonic(
                touched, chord[touched], OPEN_STRINGS.get(program, ())
            )
    if shown and not any(map(is_touched, chord)):
        return {note: midi for note, midi in sounding.items() if not _has_role(note, "base-pitch")}
    return sounding


def _natural_harmonic(note: Element, touched_midi: float, strings: Sequence[int]) -> float:
    """The pitch of a natural harmonic.

    It is on the string that the note names, or else on the highest string with a node there.
    """
    number = whole_number_in(note.findtext("notations/technical/string"), 0)
    for string in strings[number - 1 : number] if 0 < number <= len(strings) else strings:
        if rise_st := _NODES_ST.get(round(touched_midi - string)):
            return string + rise_st
    return touched_midi


def _has_role(note: Element, role: str) -> bool:
    return any(sign.find(role) is not None for sign in note.iter("harmonic"))
