"""The tempo that a direction gives: for playback, as a metronome mark, or in its words."""

import math
import re
import unicodedata
from fractions import Fraction
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import NOTE_VALUES, NotationError, dotted
from ava_torch.io.text import quoted
from ava_torch.score.limits import check_tempo
from ava_torch.score.written import TimeSignature

# How each note value is typed: in Unicode (decomposed), as a SMuFL glyph or its name, as the letter
# that draws it in the text fonts of Finale and Sibelius, or as a word.
_SPELLINGS = {
    "16th": "\U0001d158\U0001d165\U0001d16f|[\ueca9\uecaa\ue1d9\ue1da]|(met)?note16th(up|down)"
    r"|\b(sixteenth|semiquaver)\b",
    "eighth": "\U0001d158\U0001d165\U0001d16e|[♪\ueca7\ueca8\ue1d7\ue1d8]|(met)?note8th(up|down)"
    r"|\b(e|eighth|quaver|achtel|croche|croma)\b",
    "quarter": "\U0001d158\U0001d165|[♩\ueca5\ueca6\ue1d5\ue1d6]|(met)?notequarter(up|down)"
    r"|\b(q|quarter|crotchet|viertel|noire|semiminima)\b",
    "half": "\U0001d157\U0001d165|[\ueca3\ueca4\ue1d3\ue1d4]|(met)?notehalf(up|down)"
    r"|\b(h|half|minim|halbe|blanche|minima)\b",
    "whole": "[\U0001d15d\ueca2\ue1d2]|(met)?notewhole" r"|\b(w|whole|semibreve|ganze|ronde)\b",
}
_DOT = "[.·\U0001d16d\uecb7\ue1e7]|(?:met)?augmentationdot"
_VALUE = "|".join(f"(?P<{'_' + name}>{spelling})" for name, spelling in _SPELLINGS.items())
_NOTE = re.compile(
    rf"(?P<word>(dotted|punktierte)[ -])?({_VALUE})([ -]note)?"
    rf"(?P<dots>( ?({_DOT}))*)(?P<after> pointe\u0301?e| puntata)? ?"
)
_TIE = "[+_~‿⁀\ue1fd]"
_NUMBER = r"\d+(?:[.,]\d+)?(?:e\+?\d+)?"
_EQUALS = re.compile(
    r"[=≈~»]\s?(?:(?:ca?|circa|approx|about|env|etwa)\.?|[~≈约])?\s?"
    rf"({_NUMBER})(?![\d/]|[\d.,]* ?hz)"
)
_BEATS_A_MINUTE = re.compile(
    rf"({_NUMBER}) ?bpm\b|\b(?:bpm|m\. ?m\.?|mm(?= ?=)) ?[=:]? ?({_NUMBER})"
)


def playback_rate(sound: Element) -> float | None:
    """The ``tempo`` of a ``<sound>``, in quarter notes a minute. MusicXML's 0 means "not given"."""
    if not (text := sound.get("tempo", "").strip()):
        return None
    rate = _rate_in(text)
    return _checked(rate) if rate else None


def marked_rate(direction: Element) -> float | None:
    """The metronome mark in quarter notes a minute. ``c. 60`` and ``60-66`` both give 60."""
    for mark in direction.iterfind("*/metronome"):
        number = re.search(_NUMBER, mark.findtext("per-minute", "")[:100].lower())
        units = (
            dotted(value, len(holder.findall("beat-unit-dot")))
            for holder in (mark, *mark.iterfind("beat-unit-tied"))
            if (value := NOTE_VALUES.get(holder.findtext("beat-unit", "").strip()))
        )
        if number and (beat := sum(units)):
            return _checked(_rate_in(number[0]) * float(beat))
    return None


def worded_rate(direction: Element, time: TimeSignature) -> float | None:
    """The rate of a metronome mark that is typed as text, such as ``Lento (♩. = c. 50)``."""
    pieces = (own.text or "" for own in direction.iter() if own.tag in ("words", "symbol"))
    typed = re.sub("</?sym>", "", " ".join("".join(pieces).split())[:400])
    text = unicodedata.normalize("NFKD", typed.replace("≒", "=").lower())
    for equals in _EQUALS.finditer(text):
        # In "♩ = 3 ♪" the number counts notes.
        counts_notes = (note := _NOTE.match(text[equals.end() :].lstrip())) and not note[
            0
        ].isascii()
        if not counts_notes and (beat := _beat_before(text[: equals.start()])):
            return _checked(_rate_in(equals[1]) * float(beat))
    if found := _BEATS_A_MINUTE.search(text):
        is_compound = time.unit >= 8 and time.beats > 3 and time.beats % 3 == 0
        return _checked(_rate_in(found[1] or found[2]) * (12 if is_compound else 4) / time.unit)
    return None


def _beat_before(text: str) -> Fraction:
    """The length of the note, or of the tied notes, with which a text ends."""
    beat = Fraction(0)
    for note in reversed(list(_NOTE.finditer(text))):
        if not re.fullmatch(f"{_TIE} ?" if beat else "", text[note.end() :]):
            break
        value = next(NOTE_VALUES[name] for name in _SPELLINGS if note[f"_{name}"])
        dots = len(re.findall(_DOT, note["dots"])) + bool(note["word"] or note["after"])
        beat, text = beat + dotted(value, dots), text[: note.start()]
    return beat


def _rate_in(text: str) -> float:
    try:
        rate = float(text.replace(",", "."))
    except ValueError:
        rate = math.nan
    if math.isnan(rate):
        raise NotationError(f"the tempo {quoted(text)} is not a number")
    return rate


def _checked(rate: float) -> float:
    check_tempo(rate)
    return rate
