"""The shape and the time of a slide of any type, once its ends are known and any jump is out."""

from typing import NamedTuple

import torch
from torch import Tensor

from ava_torch.core.segments import Bucket
from ava_torch.core.timeline import Timeline
from ava_torch.ops import LogisticParameters, fit_logistic
from ava_torch.ops.logistic import logistic_time_s

EDGE_SHARE = 0.1
"""A slide is timed without this share of its distance at each end, where it is lost in noise."""

_HELD_S, _HELD_POINTS = 0.3, 32
# Where the fitted curve is nearer than this to its ends, any movement belongs to the notes.
_SETTLED_SHARE = 0.01


class Sliding(NamedTuple):
    """Rows of frames in which the pitch goes from one end to the other without a jump.

    Attributes:
        times_s, pitch_midi: ``(rows, frames)``, timed from 0. Padding repeats the last frame.
        heard: ``(rows, frames)``, true on the frames that the curve is fitted to.
        from_midi, to_midi: ``(rows,)``.
    """

    times_s: Tensor
    pitch_midi: Tensor
    heard: Tensor
    from_midi: Tensor
    to_midi: Tensor

    @classmethod
    def of(cls, flat: Timeline, bucket: Bucket, from_midi: Tensor, to_midi: Tensor) -> "Sliding":
        pitch_midi = flat.pitch_midi[bucket.frames]
        times_s = flat.hop_s * (bucket.frames - bucket.frames[:, :1]).to(pitch_midi.dtype)
        heard = bucket.mask & flat.tracked[bucket.frames]
        return cls(times_s, pitch_midi, heard, from_midi, to_midi)


def fit_between(sliding: Sliding, sides: tuple[Tensor, Tensor] | None = None) -> LogisticParameters:
    """Fit each row together with its two ends, which are held for a while before and after it.

    The ends are the curve's asymptotes, unless ``sides`` says of each row whether it is held at its
    start and at its end. A partial slide may still be moving when it jumps.
    """
    times_s, pitch_midi, heard, from_midi, to_midi = sliding
    held_s = torch.linspace(0, _HELD_S, _HELD_POINTS).to(times_s).expand(len(times_s), -1)
    end_s = times_s.where(heard, 0).amax(-1, keepdim=True)
    always = torch.ones_like(heard[:, 0])
    starts_held, ends_held = sides or (always, always)
    limits_midi = from_midi.minimum(to_midi)[:, None], from_midi.maximum(to_midi)[:, None]

    def with_ends(first: Tensor, values: Tensor, last: Tensor) -> Tensor:
        before, after = (end[:, None].expand_as(held_s) for end in (first, last))
        return torch.cat((before, values, after), -1)

    return fit_logistic(
        torch.cat((held_s - _HELD_S, times_s, end_s + held_s), -1),
        with_ends(from_midi, pitch_midi.clamp(*limits_midi), to_midi),
        with_ends(starts_held, heard, ends_held),
        pinned=sides is None,
    ).parameters


def sliding_time_s(sliding: Sliding, curve: LogisticParameters) -> Tensor:
    """The ``sliding_s`` of each row, whose fitted ``curve`` says where to look.

    The time is read from the pitch itself, joined by straight lines, so it does not depend on how
    like a logistic the slide is.
    """
    times_s, pitch_midi, _, from_midi, to_midi = sliding
    progress = (pitch_midi - from_midi[:, None]) / (to_midi - from_midi)[:, None]
    timed = progress.clamp(EDGE_SHARE, 1 - EDGE_SHARE)
    steps = progress.diff()
    timed_share = (timed.diff() / steps).where(steps != 0, (timed == progress)[:, 1:])
    settled = times_s.new_tensor((_SETTLED_SHARE, 1 - _SETTLED_SHARE))
    steps_s = times_s.clamp(*logistic_time_s(settled, curve).split(1, -1)).diff()
    return (timed_share * steps_s).sum(-1) / (1 - 2 * EDGE_SHARE)
