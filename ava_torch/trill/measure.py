"""Measuring the trills of a timeline, and taking them out of it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import torch
from torch import Tensor

from ava_torch.core.masks import hold_over_gaps
from ava_torch.core.records import Region, Trill
from ava_torch.core.segments import Bucket, buckets, frames_of_runs, masked_median, nearby_max
from ava_torch.core.timeline import Timeline
from ava_torch.trill.alternation import LONGEST_CYCLE_S, changes_of_side

_LEAST_INTERVAL_ST = 0.3
# The share of the frames that may be a tracker's errors, above and below.
_STRAY_SHARE = 0.08
# A cycle that is this much longer than the usual one holds a beat that the tracker missed.
_LONGEST_CYCLE = 1.6
_BEAT_REACH_ST = 1.0


def measure_trills(
    timeline: Timeline, regions: Sequence[Sequence[Region]]
) -> list[tuple[Trill, ...]]:
    """Measure each curve's regions. Without a whole cycle, every measure is ``None``."""
    trills = [
        Trill(r.start_s, r.end_s, confidence=r.confidence, edited=r.edited)
        for r in chain.from_iterable(regions)
    ]
    runs = timeline.locate(regions)
    for bucket in buckets(runs, min_frames=4):
        rows = zip(bucket.members.tolist(), _measure(timeline, bucket).tolist(), strict=True)
        for index, (rate_hz, lower_midi, upper_midi) in rows:
            if rate_hz > 0 and (interval_st := upper_midi - lower_midi) >= _LEAST_INTERVAL_ST:
                pitches = {"lower_midi": lower_midi, "upper_midi": upper_midi}
                trills[index] = replace(
                    trills[index], rate_hz=rate_hz, interval_st=interval_st, **pitches
                )
    return timeline.group_by_curve(trills, runs)


def without_trills(timeline: Timeline, trills: Sequence[Sequence[Trill]]) -> Timeline:
    """The timeline with each trill held on its main note, which is the lower one.

    The breaks and the dips in level between its beats are filled, since they start no new note.
    """
    measured = [[trill for trill in own if trill.lower_midi is not None] for own in trills]
    if not any(measured):
        return timeline
    runs = timeline.locate(measured)
    timeline = timeline.bridged(runs)
    pitches = [(trill.lower_midi, trill.upper_midi) for trill in chain.from_iterable(measured)]
    frames, owner = frames_of_runs(runs)
    lower_midi, upper_midi = timeline.pitch_midi.new_tensor(pitches)[owner].unbind(-1)
    pitch_midi = timeline.pitch_midi[frames]
    is_beat = (lower_midi - pitch_midi).maximum(pitch_midi - upper_midi) < _BEAT_REACH_ST
    # A person may have drawn one trill over several notes, and those others are kept.
    is_detected = is_beat.new_tensor([not t.edited for t in chain.from_iterable(measured)])[owner]
    loudest = nearby_max(timeline.energy, timeline.count(LONGEST_CYCLE_S / 2))
    held_midi = lower_midi.where(is_beat | is_detected, pitch_midi)
    return replace(
        timeline,
        pitch_midi=timeline.pitch_midi.index_put((frames,), held_midi),
        energy=timeline.energy.index_put((frames,), loudest[frames]),
    )


def _measure(timeline: Timeline, bucket: Bucket) -> Tensor:
    """``(rows, 3)``: the rate, the lower pitch and the upper pitch. NaN if they are not known."""
    pitch_midi, heard = timeline.pitch_midi[bucket.frames], timeline.voiced[bucket.frames]
    heard = heard & bucket.mask
    lowest, highest = (_quantile(pitch_midi, heard, q) for q in (_STRAY_SHARE, 1 - _STRAY_SHARE))
    side = (2 * pitch_midi - lowest - highest) / (highest - lowest).clamp(min=1e-3)
    # Each pitch is read from the outer half of its frames, which leaves out the ways between.
    lower_midi = _quantile(pitch_midi, heard & (side < 0), 0.3)
    upper_midi = _quantile(pitch_midi, heard & (side > 0), 0.7)

    changes = changes_of_side(hold_over_gaps(side, heard), bucket.mask)
    frames = torch.arange(side.shape[-1], dtype=side.dtype, device=side.device)
    times_s = (timeline.hop_s * frames).where(changes, torch.inf).sort(-1).values
    cycles_s = times_s[:, 2:] - times_s[:, :-2]
    usual_s = masked_median(cycles_s, cycles_s.isfinite())[:, None]
    is_whole = cycles_s < _LONGEST_CYCLE * usual_s
    rate_hz = is_whole.sum(-1) / cycles_s.where(is_whole, 0).sum(-1)
    return torch.cat((rate_hz[:, None], lower_midi, upper_midi), -1)


def _quantile(values: Tensor, mask: Tensor, share: float) -> Tensor:
    """``(rows, 1)``, of each row's unmasked values."""
    place = (share * (mask.sum(-1, keepdim=True) - 1)).round().long().clamp(min=0)
    return values.where(mask, torch.nan).sort(-1).values.gather(-1, place)
