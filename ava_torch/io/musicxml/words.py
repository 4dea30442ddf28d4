"""What a score's words ask for, in Italian, German, French, English and Chinese.

The patterns are written for lower case without accents. Each table is searched from the top, and
the first pattern that matches counts. ``None`` stands for the ordinary way to play.
"""

import re
import unicodedata
from collections.abc import Mapping
from enum import Enum, auto
from xml.etree.ElementTree import Element

from ava_torch.score.written import Marking

Table = Mapping[str, Marking | None]

PLUCKING: Table = {r"\barco\b|拉奏": None, r"\bpizz|拨弦|拨奏": Marking.PIZZICATO}

_VIBRATO = r"vib(r|rat[oe]?|ratos|rare|rando|rieren|riert|r[ae]nt|ree?s?|rer|rez)?\b"
_ORDINARY = r"(ord|ordinari[oa]|ordinaire|norm|normale?s?|nat|naturale?|naturel)\b"
_NONE = r"senza|s\.|non|no|not|don't|without|w/o|sans|pas de|ne pas|ohne|kein|nicht"
_NOT_MUCH = r"(non|not|pas|nicht) (troppo|molto|too much|much|trop( de)?|zu viel|viel)"
_LITTLE = (
    r"(?<!poco a )poco|pochissimo|po'? di|meno|little|slight|light|narrow|less"
    r"|(?<!peu a )peu( de)?|leger|wenig|weniger|etwas|leichte[ms]"
)
_MUCH = (
    r"molto|piu|much|more|wide|heavy|strong|intense|lots of|a lot of"
    r"|tres|beaucoup de|grand|large|viel|mehr|sehr|stark(e[ms])?|grosse[ms]"
)
VIBRATOS: Table = {
    rf"\b{_NOT_MUCH} {_VIBRATO}": Marking.POCO_VIBRATO,
    rf"\b({_NONE})\.?[ -]?{_VIBRATO}|\b{_VIBRATO}\.? off\b": Marking.SENZA_VIBRATO,
    r"^[sn]\.? ?v\.?$|\bstraight tone\b|\bvibrato(los|less)\b|不揉": Marking.SENZA_VIBRATO,
    rf"\b({_LITTLE})[ -]?{_VIBRATO}": Marking.POCO_VIBRATO,
    rf"\b({_MUCH})[ -]?{_VIBRATO}|\b{_VIBRATO}\.? (molto|assai|largo)\b": Marking.MOLTO_VIBRATO,
    r"^m\.? ?v\.?$|\bvibratissimo\b": Marking.MOLTO_VIBRATO,
    rf"\b{_VIBRATO}\.? {_ORDINARY}|\b{_ORDINARY}\.? {_VIBRATO}": None,
    rf"\b(con)?{_VIBRATO}|揉弦": Marking.CON_VIBRATO,
    rf"\b{_ORDINARY}": None,
}

_SLOWER = (
    r"\b(rit|rita?r?d\w*|riten\w*|rall|rallent\w*|allarg\w*|slarg\w*|slent\w*|cedendo|calando"
    r"|langsamer|breiter|zuruckhalten\w*|zuruckgehalten|zogernd|verlangsam\w*|nachlassend"
    r"|cedez|ceder|en cedant|ralenti\w*|retenu|retenez|retenant|elargi\w*"
    r"|slow(ing)? down|slowing|slower|hold(ing)? back|broaden\w*)\b|渐慢"
)
_FASTER = (
    r"\b(accel|accell?er\w*|stringendo|affrett\w*|incalz\w*|animando"
    r"|schneller|rascher|beschleunig\w*|drangend|eilend"
    r"|pressez|presser|pressant|serrez|serrant|animez|en animant"
    r"|speed(ing)? up|faster|quicken\w*|hurry\w*)\b|\bstring\.|渐快"
)
_NEGATED = r"\b(senza|non|no|not|don't|without|sans|ne pas|ohne|nicht) [\w.]+"
_SLIGHTLY = r"\b(poco|pochiss\w*|pochett\w*|etwas|wenig|peu|legerement|little|slight\w*)\b"
_GREATLY = r"\b(molto|assai|sehr|viel|stark|tres|beaucoup|much)\b"
_GRADUALLY = r"poco a poco|peu a peu|little by little"
_SLIGHT_STRETCH, _USUAL_STRETCH, _GREAT_STRETCH = 1.2, 1.45, 1.8

_FIRST_TEMPO = (
    r"\btempo (i|1|1o|1°|primo|imo)(?!\w)|\b(primo|1er|premier|erstes|first) "
    r"(tempo|mouv\w*|mvt|zeitmass)"
    r"|\bersten (tempo|zeitmass)|\bcome prima\b|\bwie (zu anfang|zuerst)"
)
_SAME_TEMPO = (
    r"\b(a|in|im) ?tempo\b|^tempo\.?$|\bim (zeitmass|takt)\b|\bau mouv\w*|\bau mvt|\bin time\b|原速"
)
_NEW_TEMPO = (
    r"\b(grave|largh?[eo]\w*|lento?|adagi\w+|andant\w+|moderato|allegr\w+|vivace|vivo|prest\w+"
    r"|mosso|langsam|massig|lebhaft|schnell|modere|vif)\b"
)


class Resume(Enum):
    """Words that end a rit. or an accel. A new tempo without a number resumes the old tempo."""

    SAME_TEMPO = auto()
    FIRST_TEMPO = auto()
    NEW_TEMPO = auto()


def words_of(direction: Element) -> str:
    """The text of a direction, on one line."""
    return " ".join("".join(words.text or "" for words in direction.iter("words")).split())[:200]


def plain(words: str) -> str:
    """In lower case, and without accents."""
    letters = unicodedata.normalize("NFKD", words.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def meanings(words: str, table: Table) -> list[Marking | None]:
    """Every marking that the table finds in the words, with the one that takes priority first."""
    return [marking for pattern, marking in table.items() if re.search(pattern, plain(words))]


def stretch_asked(words: str) -> float | None:
    """How many times as long a beat is after the rit. or the accel. that the words ask for."""
    text = re.sub(f"{_NEGATED}|{_GRADUALLY}", "", plain(words))
    slower, faster = re.search(_SLOWER, text), re.search(_FASTER, text)
    if not (slower or faster):
        return None
    stretch = _USUAL_STRETCH
    if re.search(_SLIGHTLY, text):
        stretch = _SLIGHT_STRETCH
    elif re.search(_GREATLY, text):
        stretch = _GREAT_STRETCH
    return stretch if slower else 1 / stretch


def resume_asked(words: str) -> Resume | None:
    patterns = {
        Resume.FIRST_TEMPO: _FIRST_TEMPO,
        Resume.SAME_TEMPO: _SAME_TEMPO,
        Resume.NEW_TEMPO: _NEW_TEMPO,
    }
    return next((kind for kind, said in patterns.items() if re.search(said, plain(words))), None)
