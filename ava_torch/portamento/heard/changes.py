"""Where a curve goes from one held pitch to another, which is where a slide may be."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from ava_torch.core.masks import Runs, hold_over_gaps, runs_of
from ava_torch.core.segments import frames_of_runs, moving_median, run_sums, select

# All in frames of 11.6 ms.
_CYCLE_REACH = 7  # A median over about one cycle removes a vibrato, and keeps a step sharp.
_STEADY_REACH, _STEADY_SPAN_ST = 2, 0.25
_LEAST_HELD, _PITCH_FRAMES = 6, 16
_LONGEST_PASSAGE, _LONGEST_REST = 46, 20
_LEAST_INTERVAL_ST, _MOST_INTERVAL_ST = 0.65, 19.5


class NoteChanges(NamedTuple):
    """Each ``(changes,)``. Frames are those of the curve that they were found in.

    Attributes:
        row: Which recording of the batch has the change.
        frame: Where the curve is half way from one note to the other.
        earliest, latest: The middles of the two notes, which no slide between them passes.
    """

    row: Tensor
    frame: Tensor
    earliest: Tensor
    latest: Tensor
    from_midi: Tensor
    to_midi: Tensor

    def only(self, keep: Tensor) -> "NoteChanges":
        return NoteChanges(*(field[keep] for field in self))


def find_changes(pitch_midi: Tensor, voiced: Tensor) -> NoteChanges:
    """In ``(batch, frames)`` curves with a frame every 11.6 ms. Synchronises with the device."""
    voiced = pad(voiced, (0, _LONGEST_PASSAGE + 1))
    pitch_midi = hold_over_gaps(pad(pitch_midi, (0, _LONGEST_PASSAGE + 1)), voiced)
    width = voiced.shape[-1]
    centre_midi = moving_median(pitch_midi, _CYCLE_REACH)
    extremes = torch.stack((centre_midi, -centre_midi))
    span_st = max_pool1d(extremes, 2 * _STEADY_REACH + 1, 1, _STEADY_REACH).sum(0)
    held = runs_of((voiced & (span_st < _STEADY_SPAN_ST)).flatten())
    start, stop = select(held, held.stop - held.start >= _LEAST_HELD)
    pitch_midi, centre_midi, voiced = (x.flatten() for x in (pitch_midi, centre_midi, voiced))

    size = (stop - start).clamp(max=_PITCH_FRAMES)
    from_midi = (run_sums(centre_midi, Runs(stop - size, stop)) / size)[:-1]
    to_midi = (run_sums(centre_midi, Runs(start, start + size)) / size)[1:]
    passage = Runs(stop[:-1], start[1:].minimum(stop[:-1] + _LONGEST_PASSAGE + 1))
    frames, owner = frames_of_runs(passage)
    progress = (pitch_midi[frames] - from_midi[owner]) / (to_midi - from_midi)[owner]
    resting = ~voiced[frames]
    before_half = torch.where(resting, 0.5, progress < 0.5)
    half, rest = (
        torch.zeros_like(from_midi).index_add(0, owner, x.to(from_midi))
        for x in (before_half, resting)
    )

    row, middle = passage.start // width, (start + stop) // 2
    frame, earliest, latest = (
        x - row * width for x in (passage.start + half.long(), middle[:-1], middle[1:])
    )
    changes = NoteChanges(row, frame, earliest, latest, from_midi, to_midi)
    interval_st = (to_midi - from_midi).abs()
    joined = (passage.stop - passage.start <= _LONGEST_PASSAGE) & (rest <= _LONGEST_REST)
    return changes.only(
        joined & (interval_st > _LEAST_INTERVAL_ST) & (interval_st < _MOST_INTERVAL_ST)
    )
