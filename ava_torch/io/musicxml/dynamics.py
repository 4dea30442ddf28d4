"""Dynamic marks and hairpins as MIDI velocities."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

VELOCITIES = {
    "pppppp": 8,
    "ppppp": 12,
    "pppp": 18,
    "ppp": 28,
    "pp": 40,
    "p": 52,
    "mp": 66,
    "mf": 80,
    "f": 96,
    "ff": 110,
    "fff": 124,
    "ffff": 127,
    "fffff": 127,
    "ffffff": 127,
    # These marks give the level that holds after their accent.
    "fp": 52,
    "sfp": 52,
    "sfzp": 52,
    "sfpp": 40,
}
ACCENTS = ("sf", "sfz", "sffz", "fz", "rf", "rfz", "fp", "sfp", "sfzp", "sfpp")

_HAIRPIN_STEP = 15  # The change of velocity over a hairpin that leads to no dynamic mark.
_NEAR = Fraction(1, 8)  # A mark this little after a note is meant for it.


class Hairpin(NamedTuple):
    """``sign`` is 1 for a crescendo and -1 for a diminuendo."""

    start: Fraction
    end: Fraction
    sign: int


def velocities(
    positions: Iterable[Fraction], levels: Mapping[Fraction, int], hairpins: Iterable[Hairpin]
) -> dict[Fraction, int]:
    """The velocity at each position, from the last dynamic mark and any hairpin.

    A hairpin moves towards the next mark, if that mark lies in the hairpin's direction. A level of
    0 is silent.
    """
    onsets, marks = sorted(set(positions)), sorted(levels)
    under: dict[Fraction, Hairpin] = {}
    for hairpin in hairpins:
        inside = onsets[bisect_right(onsets, hairpin.start) : bisect_left(onsets, hairpin.end)]
        under |= dict.fromkeys(inside, hairpin)

    found = {}
    level, in_force = float(VELOCITIES["mf"]), 0
    runs = groupby(onsets, lambda onset: (under.get(onset), bisect_right(marks, onset + _NEAR)))
    for (over, passed), group in runs:
        if passed != in_force:
            level, in_force = levels[marks[passed - 1]], passed
        run, change = list(group), 0.0
        if over:
            change = over.sign * _HAIRPIN_STEP
            if passed < len(marks) and marks[passed] <= over.end + 1:
                towards = levels[marks[passed]] - level
                change = towards if towards * over.sign > 0 else change
        for count, onset in enumerate(run, 1):
            velocity = min(max(round(level + change * count / (len(run) + 1)), 1), 127)
            found[onset] = velocity if level or over else 0
        if over:
            level = min(max(level + change, VELOCITIES["ppp"]), VELOCITIES["fff"])
    return found
