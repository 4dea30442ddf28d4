"""Where the movements of a score begin.

MusicXML has no sign for it. A movement begins where the bar numbers start again, or after a final
barline that has a jump *al Fine* before it, or after it a numbered heading, or two of a tempo, a
time signature and a new page. A minuet and its trio may look like two movements, but they are one,
since a jump leads from one into the other.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from xml.etree.ElementTree import Element

from ava_torch.io.musicxml.measures import PartBar
from ava_torch.io.musicxml.signs import signs_named
from ava_torch.io.musicxml.words import Resume, plain, resume_asked, words_of

_HEADING = (
    r"^(no?r?\.? ?)?([ivx]+|\d{1,2})(\.|$| ?[-–:)])|^[ivx]+ \w{4}"
    r"|\b(movement|mvt|mov|satz|mouvement|movimento)\b|乐章"
)
_MIDDLE_SECTION = (
    r"^\W*(trio|alternativo|coda)( [i\d]+)?\W*$|^(m[ei]nuet|bourree|gavott|passepied)\w* (ii|2)\b"
)

_Column = Sequence[Element]
"""The ``<measure>`` of each part in one bar."""


def movements_of(parts: Sequence[Sequence[PartBar]]) -> list[range]:
    """The indices of each movement's bars."""
    columns = [[bar.element for bar in column if bar] for column in zip_longest(*parts)]
    headed = (index for index in range(1, len(columns)) if _opens(*columns[index - 1 : index + 1]))
    edges = sorted({0, *_restarts(columns), *headed, len(columns)})
    movements: list[range] = []
    signs: set[str] = set()
    for start, stop in pairwise(edges):
        own = {kind for column in columns[start:stop] for kind in _signs_in(column)}
        if movements and (_jumps_across(signs, own) or _says(columns[start], _MIDDLE_SECTION)):
            movements[-1], signs = range(movements[-1].start, stop), signs | own
        else:
            movements.append(range(start, stop))
            signs = own
    return movements


def _restarts(columns: Sequence[_Column]) -> Iterator[int]:
    """The bars at which the numbering starts again, or the unnumbered pickups before them."""
    last, last_index = None, 0
    for index, column in enumerate(columns):
        text = column[0].get("number", "").strip()
        if not (text.isdecimal() and len(text) < 10):
            continue
        number = int(text)
        if last is not None and number <= 1:
            has_pickup = index - last_index > 1 and not _is_closed(columns[index - 1])
            start = index - has_pickup
            # Some programs give the number 0 to every bar that is left out of the count.
            following = columns[index + 1][0].get("number") if columns[index + 1 :] else None
            counts_on = number == 1 or following == "1"
            if counts_on and (last > 1 or (last == 1 and _is_final(columns[start - 1]))):
                yield start
        last, last_index = number, index


def _opens(before: _Column, column: _Column) -> bool:
    """Whether a bar looks like the first of a movement, whatever its number."""
    if not _is_final(before) or "fine" in _signs_in(before):
        return False
    has_tempo = any(
        bar.find(".//sound[@tempo]") is not None
        or bar.find("direction/*/metronome") is not None
        or Resume.NEW_TEMPO in map(resume_asked, map(words_of, bar.iterfind("direction")))
        for bar in column
    )
    has_metre = column[0].find("attributes/time") is not None
    is_ending = column[0].find("barline/ending") is not None
    if _says(before, r"\bal fine") and not is_ending and "coda" not in _signs_in(column):
        return True
    has_heading = _says(column, _HEADING) and not is_ending
    has_page = column[0].find("print[@new-page='yes']") is not None
    # Many programs draw a repeat sign as a final barline, and "II" after it may name a string.
    if before[0].find("barline/repeat[@direction='backward']") is not None:
        return has_heading and (has_tempo or has_metre)
    return has_heading or has_tempo + has_metre + has_page > 1


def _is_final(column: _Column) -> bool:
    styles = column[0].iterfind("barline/bar-style")
    return any((style.text or "").strip() == "light-heavy" for style in styles)


def _is_closed(column: _Column) -> bool:
    return _is_final(column) or column[0].find("barline/repeat[@direction='backward']") is not None


def _says(column: _Column, pattern: str) -> bool:
    directions = (direction for bar in column for direction in bar.iterfind("direction"))
    return any(re.search(pattern, plain(words_of(direction))) for direction in directions)


def _signs_in(column: _Column) -> set[str]:
    return {kind for bar in column for element in bar for kind in signs_named(element)}


def _jumps_across(earlier: set[str], later: set[str]) -> bool:
    """Whether a sign in one of two sections has its partner only in the other."""
    awaits_jump = "fine" in earlier and earlier.isdisjoint({"dacapo", "dalsegno"})
    return (
        (awaits_jump and "dacapo" in later and later.isdisjoint({"fine", "tocoda"}))
        or ("segno" in earlier and "dalsegno" in later and "segno" not in later)
        or ("tocoda" in earlier - later and "coda" in later - earlier)
    )
