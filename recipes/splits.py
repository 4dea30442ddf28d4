"""Which players, rooms, noises and sound fonts may be trained on.

The `dev` part chooses designs and thresholds. The `test` part chooses nothing.
"""

from pathlib import Path
from typing import Literal

Part = Literal["train", "dev", "test"]

_HELD_OUT: dict[Part, tuple[str, ...]] = {
    "dev": (
        *("Starker", "Zucker", "Verveka", "Petry", "Violin_3", "Maria", "AltoBallad", "Trumpet_1"),
        *("Ani_", "bug_", "train0"),
        *("Casals", "Bylsma", "preston", "bernold", "zoon"),
        *("GreatHall", "KinoullAisle", "Stairway", "rain", "Cassette"),
    ),
    "test": (
        *("Kym", "Kagan", "Mork", "Meyer", "Pahud", "Leleux", "Kwon", "Miller", "Hardenberger"),
        *("Violin_5", "FemaleVocal16", "yesterday", "Flute_63", "TromboneSolo14"),
        *("ariel_", "khair_", "titon_"),
        *("Dupre", "Feuermann", "Isserlis", "Maisky", "Piatigorsky"),
        *("beauregard", "douglas", "dwyer", "gerard", "rampal"),
        *("StAndrews", "Octagon", "StPatricks", "vinyl-hiss", "restaurant"),
    ),
}
SOUND_FONTS: dict[Part, tuple[Path, ...]] = {
    "train": (
        Path("/usr/share/sounds/sf2/FluidR3_GM.sf2"),
        Path("/usr/share/sounds/sf3/MuseScore_General_Full.sf3"),
    ),
    "dev": (Path("/usr/share/sounds/sf2/sf_GMbank.sf2"),),
    "test": (Path("/usr/share/sounds/sf2/TimGM6mb.sf2"),),
}
"""From Debian: fluid-soundfont-gm, musescore-general-soundfont, csound- and timgm6mb-soundfont."""


def part_of(name: str | Path) -> Part:
    """By a recording's file name."""
    stem = Path(name).name
    return next(
        (part for part, words in _HELD_OUT.items() if any(w in stem for w in words)), "train"
    )
