"""What a slide does with its notes: it joins two, enters one, leaves one, or returns to one.

A pitch at which a slide only starts, stops or turns is not held, and so is not a note of its own.
`passing_pieces` finds those while the notes are being cut. Each slide's gesture then follows from
the notes around it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.records import Gesture, Note, Portamento
from ava_torch.core.segments import run_sums, shifted
from ava_torch.core.span import Span, overlapping, shared_s

# A slide's region already shows a little of each note. A held pitch lasts this long beyond that.
_HELD_S = 0.08
_SAME_PITCH_ST = 0.6
_REACH_S = 0.06  # A change of note this near to a slide is the slide's.
# A note that goes on for this long past a slide away from it has been returned to.
_RETURN_S = 0.15


class Passing(NamedTuple):
    """Masks over a curve's pieces: those that are no note, and the onsets that go with them."""

    pieces: Tensor
    onsets: Tensor


def passing_pieces(
    pieces: Runs, pitch_midi: Tensor, is_joined: Tensor, sliding: Tensor, hop_s: float
) -> Passing:
    """Find the starts of scoops, the ends of falls, and the turns of returning slides.

    Args:
        pieces, pitch_midi: The stretches that would otherwise be the notes, and their pitches.
        is_joined: Whether each follows the one before with no rest or jump.
        sliding: A mask of the frames of the slides.
    """
    held_s = hop_s * run_sums((~sliding).to(pitch_midi.dtype), pieces)
    is_held = held_s >= _HELD_S
    slid_into = is_joined & sliding[pieces.start]
    slid_out_of = shifted(slid_into, 1)
    follows_rest = pieces.start != shifted(pieces.stop, -1, -1)
    scoops = follows_rest & slid_out_of & shifted(is_held, 1)
    falls = shifted(follows_rest, 1, True) & slid_into & shifted(is_held, -1)
    comes_back = (shifted(pitch_midi, -1) - shifted(pitch_midi, 1)).abs() < _SAME_PITCH_ST
    beside_s = shifted(held_s, -1).maximum(shifted(held_s, 1))
    turns = slid_into & slid_out_of & comes_back & (beside_s >= _HELD_S)
    scoops, falls, turns = (mask & ~is_held for mask in (scoops, falls, turns))
    # Of two turns in a row, one is the note. It is the one whose neighbours are held less.
    beside_s = beside_s * turns
    turns &= (beside_s > shifted(beside_s, -1)) & (beside_s >= shifted(beside_s, 1))
    return Passing(scoops | falls | turns, falls | turns | shifted(scoops | turns, -1))


def with_gestures(slides: Sequence[Portamento], notes: Sequence[Note]) -> tuple[Portamento, ...]:
    return tuple(replace(slide, gesture=_gesture_of(slide, notes)) for slide in slides)


def _gesture_of(slide: Portamento, notes: Sequence[Note]) -> Gesture | None:
    near = overlapping(notes, Span(slide.start_s - _REACH_S, slide.end_s + _REACH_S))
    if slide.from_midi is None or slide.to_midi is None or not near:
        return None
    rise_st = slide.to_midi - slide.from_midi
    steps_st = (after.pitch_midi - before.pitch_midi for before, after in pairwise(near))
    if any(step_st * rise_st > 0 and abs(step_st) > abs(rise_st) / 2 for step_st in steps_st):
        return "between"
    note = max(near, key=lambda own: shared_s(own, slide))
    # Whichever end is further from the note is the one that is not held.
    if abs(slide.to_midi - note.pitch_midi) > abs(slide.from_midi - note.pitch_midi):
        return "returning" if note.end_s - slide.end_s > _RETURN_S else "out_of"
    return "returning" if slide.start_s - note.start_s > _RETURN_S else "into"
