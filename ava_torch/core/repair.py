"""Undoing a pitch tracker's brief mistakes, which would otherwise pass for music."""

from torch import Tensor

from ava_torch.core.masks import Runs, runs_of
from ava_torch.core.segments import frames_of_runs, select, shifted, split_runs

# Nobody slides this far between two frames: it is a new note, or a mistake.
_LEAP_ST = 4.5
_MAX_DROPOUT_S = 0.025
_MAX_DROPOUT_ST = 1.5
_MAX_SLIP_S = 0.08


def leaps_of(pitch_midi: Tensor) -> Tensor:
    """True on the frames that the pitch leaps to."""
    return (pitch_midi - shifted(pitch_midi, -1)).abs() >= _LEAP_ST


def gaps_of(voiced: Tensor, max_frames: int) -> Runs:
    """The unvoiced stretches of at most this length that have pitch on both sides."""
    phrases = runs_of(voiced)
    gaps = Runs(phrases.stop[:-1], phrases.start[1:])
    return select(gaps, gaps.stop - gaps.start <= max_frames)


def dropouts_of(pitch_midi: Tensor, voiced: Tensor, hop_s: float) -> Runs:
    """The gaps that are too short to be rests, and after which the pitch goes on much as it was."""
    gaps = gaps_of(voiced, int(_MAX_DROPOUT_S / hop_s))
    step_st = pitch_midi[gaps.stop] - pitch_midi[gaps.start - 1]
    return select(gaps, step_st.abs() <= _MAX_DROPOUT_ST)


def bridge(pitch_midi: Tensor, voiced: Tensor, gaps: Runs) -> tuple[Tensor, Tensor]:
    """Pitch and voicing, with a straight line drawn over each gap."""
    frames, gap = frames_of_runs(gaps)
    before, after = gaps.start[gap] - 1, gaps.stop[gap]
    progress = ((frames - before) / (after - before)).to(pitch_midi.dtype)
    line = pitch_midi[before].lerp(pitch_midi[after], progress)
    return pitch_midi.index_put((frames,), line), voiced.index_fill(0, frames, True)


def undo_slips(pitch_midi: Tensor, voiced: Tensor, hop_s: float) -> Tensor:
    """Move back each brief stretch that leaps away from the melody and leaps back.

    Our own trackers hardly ever slip so, but a table from one that judges each frame alone does.
    """
    start, stop = split_runs(voiced, leaps_of(pitch_midi))
    before, here, after = slice(None, -2), slice(1, -1), slice(2, None)
    away_st = pitch_midi[start[here]] - pitch_midi[stop[before] - 1]
    back_st = pitch_midi[stop[here] - 1] - pitch_midi[start[after]]
    length = stop - start
    slipped = (
        (stop[before] == start[here])
        & (stop[here] == start[after])
        & (length[here] <= int(_MAX_SLIP_S / hop_s))
        & (length[here] < length[before].minimum(length[after]))
        & ((away_st - back_st).abs() < _LEAP_ST)
    )
    offset_st = (away_st + back_st) / 2
    frames, slip = frames_of_runs(select(Runs(start[here], stop[here]), slipped))
    return pitch_midi.index_add(0, frames, -offset_st[slipped][slip])
