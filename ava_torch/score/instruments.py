"""What is known of the instruments that scores name, by their General MIDI program from 0."""

import re
import unicodedata
from typing import NamedTuple

PIZZICATO_PROGRAM = 45
BOWED_PROGRAMS = frozenset({40, 41, 42, 43, 44, 48, 49, 110})
STRING_PROGRAMS = BOWED_PROGRAMS | {*range(24, 38), PIZZICATO_PROGRAM, *range(104, 108)}
"""The instruments on whose strings a finger can touch a harmonic."""

OPEN_STRINGS = {
    40: (76, 69, 62, 55),
    41: (69, 62, 55, 48),
    42: (57, 50, 43, 36),
    43: (43, 38, 33, 28),
    **dict.fromkeys(range(24, 31), (64, 59, 55, 50, 45, 40)),
}
"""The sounding pitches of each instrument's open strings, from the first string on."""


class Compass(NamedTuple):
    """The lowest and the highest key that an instrument sounds in ordinary use."""

    lowest: int
    highest: int


COMPASSES = {
    **dict.fromkeys(range(24, 31), Compass(38, 88)),
    **dict.fromkeys(range(32, 38), Compass(23, 67)),
    40: Compass(55, 105),
    41: Compass(48, 93),
    42: Compass(36, 84),
    43: Compass(23, 67),
    56: Compass(52, 86),
    57: Compass(34, 77),
    58: Compass(26, 65),
    60: Compass(34, 77),
    64: Compass(56, 88),
    65: Compass(49, 81),
    66: Compass(44, 76),
    67: Compass(36, 69),
    68: Compass(58, 93),
    69: Compass(52, 84),
    70: Compass(34, 76),
    71: Compass(49, 94),
    72: Compass(74, 108),
    73: Compass(59, 98),
    110: Compass(55, 105),
}

# General MIDI has no erhu. This is its usual tuning, with the inner string at D.
NAMED_COMPASSES = {"erhu": Compass(62, 98), "violin": COMPASSES[40]}
"""The compasses of the instruments that ship with ava-torch."""

# The first that matches counts, so a bass clarinet is found before a bass.
_NAMES = {
    r"violonc|cello|\bvc|\bvlc|大提琴": 42,
    r"viola|bratsche|\bvla|中提琴": 41,
    r"bassoon|fagot|basson": 70,
    r"contraba|double.?bass|kontraba|contreba|string bass|violone|低音提琴": 43,
    r"violi|violon|geige|\bvln|小提琴": 40,
    r"fiddle|erhu|二胡": 110,
    r"piccolo(?! trumpet)|ottavino": 72,
    r"recorder|blockfl": 74,
    r"pan.?(flute|pipe)": 75,
    r"flute|flaut|flote|dizi|笛": 73,
    r"english.horn|cor anglais|corno inglese": 69,
    r"oboe|hautbois": 68,
    r"[ck]larinet": 71,
    r"sopran.*sax|sax.*sopran": 64,
    r"tenor.*sax|sax.*tenor": 66,
    r"bari.*sax|sax.*bari": 67,
    r"sax": 65,
    r"trombon|posaune": 57,
    r"trumpet|tromba|trompet|cornet|flugelhorn": 56,
    r"tuba": 58,
    r"horn|\bcorn[oi]|\bcors?\b": 60,
    r"harpsichord|cembalo|clavecin": 6,
    r"clavichord": 7,
    r"electric.piano": 4,
    r"piano|[ck]lavier": 0,
    r"celest": 8,
    r"glockenspiel": 9,
    r"vibraphon": 11,
    r"marimba": 12,
    r"xylophon": 13,
    r"dulcimer|yangqin": 15,
    r"organ|orgel|orgue": 19,
    r"accord|akkord": 21,
    r"harmonica": 22,
    r"electric.bass|bass.guitar|bass.electric": 33,
    r"acoustic.bass": 32,
    r"electric.guitar|guitar.electric": 26,
    r"guitar|gitarre|chitarra|\blute|ukulele": 24,
    r"harp|harfe|\barpa": 46,
    r"timpan|pauke": 47,
    r"mandolin|^strings?$": 48,
    r"choir|chor|coro": 52,
    r"voice|vocal|voce|voix|stimme|canto|sopran|mezzo|alto?\b|tenor|bariton|\bbass[eo]?\b": 53,
    r"shakuhachi": 77,
    r"whistle": 78,
    r"ocarina": 79,
    r"sitar": 104,
    r"banjo": 105,
    r"shamisen": 106,
    r"koto|zheng": 107,
    r"bagpipe": 109,
    r"shehnai|suona": 111,
}


def program_named(name: str) -> int | None:
    """The program of the instrument that a part's name speaks of, in several languages."""
    letters = unicodedata.normalize("NFKD", name[:100].lower())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return next((program for words, program in _NAMES.items() if re.search(words, plain)), None)
