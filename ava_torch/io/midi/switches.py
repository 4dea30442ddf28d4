"""Key switches: notes outside an instrument's compass that tell a sampler how to play."""

from collections.abc import Sequence
from itertools import pairwise

from ava_torch.score.instruments import COMPASSES
from ava_torch.score.model import ScoreNote

_TAP_S = 0.3
_LOWEST_PIANO_KEY, _LOWEST_CELLO_KEY = 21, 36
_WIDEST_BANK_ST = 24
# How far the switches lie from the music, at least. A bass line under chords can be far away too.
_APART_ST, _OCTAVE_ST, _FAR_APART_ST = 7, 12, 24


def switch_keys(notes: Sequence[ScoreNote], program: int) -> set[int]:
    """The keys among one channel's notes that are switches.

    Key switches lie close together, far from the music, and outside the instrument's compass. They
    must also be short, unless they are too low to be notes at all.
    """
    keys = sorted({note.key for note in notes})
    held = {note.key for note in notes if note.end_s - note.start_s > _TAP_S}
    compass = COMPASSES.get(program)
    lowest = compass.lowest if compass else _LOWEST_CELLO_KEY
    surely_below = min(lowest, _LOWEST_CELLO_KEY) if compass else _LOWEST_PIANO_KEY
    low: set[int] = set()
    high: set[int] = set()
    for count, (below, above) in enumerate(pairwise(keys), 1):
        under, over, gap_st = keys[:count], keys[count:], above - below
        if gap_st < _APART_ST:
            continue
        if below < lowest <= keys[-1] and below - keys[0] <= _WIDEST_BANK_ST:
            is_far = below < lowest - _APART_ST if compass else gap_st >= _FAR_APART_ST
            if below < surely_below or (is_far and held.isdisjoint(under)):
                low = set(under)
        is_over = compass and keys[0] <= compass.highest < above - _APART_ST
        if is_over and not high and gap_st >= _OCTAVE_ST and held.isdisjoint(over):
            high = set(over)
    return low | high if len(low | high) < len(keys) else set()
