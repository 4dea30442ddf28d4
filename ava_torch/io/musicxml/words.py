"""What a score's words ask for, in Italian, German, French, English and Chinese.

Each table is searched from the top, and the first pattern that matches counts. The patterns are
written for lower case without accents. ``None`` stands for the ordinary way to play.
"""

import re
import unicodedata
from collections.abc import Mapping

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


def plain(words: str) -> str:
    """In lower case, and without accents."""
    letters = unicodedata.normalize("NFKD", words.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def meanings(words: str, table: Table) -> list[Marking | None]:
    """All that the table finds in the words, beginning with the one that counts."""
    return [marking for pattern, marking in table.items() if re.search(pattern, plain(words))]
