"""Drawing names in any script with whatever fonts the machine has."""

import unicodedata
from contextlib import suppress
from functools import cache

from matplotlib import font_manager

BASE_FAMILY = "DejaVu Sans"
"""Ships with matplotlib, and covers Latin, Greek, Cyrillic and the accidentals."""

_PREFERRED = ("Noto Sans", "Source Han Sans", "PingFang", "Hiragino Sans", "Microsoft YaHei")
_REGULAR = 400


def legible(text: str) -> str:
    """``text``, with each character that no installed font has spelt as ``[U+4E8C]``."""
    return "".join(
        char if char == "\n" or _family_of(char) else f"[U+{ord(char):04X}]"
        for char in unicodedata.normalize("NFC", text)
    )


def families_for(text: str) -> list[str]:
    """The font families that between them draw ``text``, for matplotlib to fall back through."""
    return list(dict.fromkeys([BASE_FAMILY, *filter(None, map(_family_of, text))]))


@cache
def _family_of(char: str) -> str | None:
    if unicodedata.category(char) in ("Cc", "Cs"):  # Control codes, and undecodable bytes.
        return None
    for family in _installed_families():
        with suppress(OSError, RuntimeError, ValueError):  # A font that is broken or gone.
            properties = font_manager.FontProperties(family=[family])
            path = font_manager.findfont(properties, fallback_to_default=False)
            if font_manager.get_font(path).get_char_index(ord(char)):
                return family
    return None


@cache
def _installed_families() -> list[str]:
    """The upright font families, best first, without the "Last Resort" fonts, which draw boxes."""
    names = {
        font.name
        for font in font_manager.fontManager.ttflist
        if font.style == "normal"
        and font.weight == _REGULAR
        and "lastresort" not in font.name.replace(" ", "").lower()
    }
    return sorted(names, key=lambda n: (n != BASE_FAMILY, not n.startswith(_PREFERRED), n))
