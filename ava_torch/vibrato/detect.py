"""The papers' vibrato detector: frame-wise FDM, then a decision on each window (thesis 3.2.4)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ava_torch.core.masks import Runs
from ava_torch.core.segments import (
    Bucket,
    interpolate,
    map_runs,
    masked_median,
    moving_mean,
    run_sums,
    select,
    split_runs,
)
from ava_torch.core.settings import TreeRanges
from ava_torch.core.timeline import Timeline
from ava_torch.ops import Oscillation, framewise_fdm

WINDOW_S = 0.125
STEP_S = WINDOW_S / 4
MIN_VIBRATO_S = 0.25
_SMOOTHING_REACH_S = 0.023
# How many windows to each side share a vote, and how many set the usual extent.
_VOTERS = 1
_NEIGHBOURS = 5
_MIN_EVIDENCE_S = 0.2

Decision = Callable[[Oscillation], Tensor]
"""How much each window looks like vibrato, from 0 to 1."""


class Detected(NamedTuple):
    """Vibratos, and the mean decision of the windows in each."""

    runs: Runs
    confidence: Tensor


def decision_tree(ranges: TreeRanges) -> Decision:
    """Vibrato is an oscillation whose rate and extent both lie in their ranges."""
    (slowest, fastest), (narrowest, widest) = ranges

    def decide(modes: Oscillation) -> Tensor:
        in_time = (modes.rate_hz >= slowest) & (modes.rate_hz <= fastest)
        in_pitch = (modes.extent_st >= narrowest) & (modes.extent_st <= widest)
        return (modes.found & in_time & in_pitch).to(modes.rate_hz.dtype)

    return decide


def oscillations(timeline: Timeline, bucket: Bucket) -> Oscillation:
    """The FDM's oscillations in each row, after the light smoothing of the original AVA."""
    pitch_st = timeline.pitch_midi[bucket.frames]
    reach = round(_SMOOTHING_REACH_S / timeline.hop_s)
    smooth_st = moving_mean(pitch_st - pitch_st[:, :1], bucket.mask, reach)
    return framewise_fdm(
        smooth_st,
        timeline.hop_s,
        lengths=bucket.lengths,
        window_s=WINDOW_S,
        step_s=STEP_S,
        detrend="mean",
    )


def detect_vibratos(timeline: Timeline, decide: Decision) -> Detected:
    """The stretches of at least a quarter second in which most windows are vibrato."""
    stretches, shortest = timeline.unbroken, timeline.count(MIN_VIBRATO_S)
    stretches = select(stretches, stretches.stop - stretches.start >= shortest)
    nothing = torch.zeros_like(timeline.pitch_midi)
    support = map_runs(partial(_support, timeline, decide), stretches, nothing)
    found = split_runs(support > 0.5, timeline.leaps)
    lengths = found.stop - found.start
    confidence = (run_sums(support, found) / lengths).clamp(max=1)
    # Noise sometimes wins a narrow majority of windows, so a short vibrato needs a clear one.
    evidence_s = timeline.hop_s * lengths * (2 * confidence - 1)
    keep = (lengths >= shortest) & (evidence_s >= _MIN_EVIDENCE_S)
    return Detected(select(found, keep), confidence[keep])


def _support(timeline: Timeline, decide: Decision, bucket: Bucket) -> Tensor:
    """At each frame, the mean decision of the windows around it."""
    modes = oscillations(timeline, bucket)
    step = timeline.count(STEP_S)
    real = modes.centre < bucket.lengths[:, None]
    votes = moving_mean(decide(modes) * ~_is_note_change(modes), real, _VOTERS)
    frames = torch.arange(bucket.frames.shape[-1], dtype=votes.dtype, device=votes.device)
    return interpolate(votes, (frames / step).expand(len(votes), -1))


def _is_note_change(modes: Oscillation) -> Tensor:
    """True on windows that are far wider than their neighbours.

    Such a window holds a change of note, which otherwise looks like half a cycle.
    """
    around = pad(modes.extent_st, (_NEIGHBOURS, _NEIGHBOURS)).unfold(-1, 2 * _NEIGHBOURS + 1, 1)
    return modes.extent_st > 2 * masked_median(around, around > 0) + 0.02
