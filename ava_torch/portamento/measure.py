"""Fitting and measuring all the portamenti of a timeline."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import torch

from ava_torch.core.records import Portamento, Region
from ava_torch.core.segments import Bucket, buckets, longest_overlap
from ava_torch.core.timeline import Timeline
from ava_torch.ops import fit_logistic, logistic_measures

# One frame more than the curve has parameters.
_MIN_FRAMES = 6
_MIN_INTERVAL_ST = 0.05


def measure_portamenti(
    flat: Timeline, regions: Sequence[Sequence[Region]]
) -> list[tuple[Portamento, ...]]:
    """Fit the logistic curve to each curve's regions, on a timeline without vibrato.

    A region that holds a rest or a leap is fitted on its longest unbroken stretch. With too few
    frames, or a pitch that does not move, every measure is ``None``.
    """
    portamenti = [
        Portamento(r.start_s, r.end_s, confidence=r.confidence, edited=r.edited)
        for r in chain.from_iterable(regions)
    ]
    runs = flat.locate(regions)
    for bucket in buckets(longest_overlap(runs, flat.unbroken), min_frames=_MIN_FRAMES):
        for index, fields in zip(bucket.members.tolist(), _fit(flat, bucket), strict=True):
            portamenti[index] = replace(portamenti[index], **fields)
    return flat.deal(portamenti, runs)


def _fit(flat: Timeline, bucket: Bucket) -> list[dict[str, object]]:
    """The fields of `Portamento` that can be measured, for each row."""
    pitch_midi = flat.pitch_midi[bucket.frames]
    steps = torch.arange(pitch_midi.shape[-1], dtype=pitch_midi.dtype, device=pitch_midi.device)
    heard = bucket.mask & flat.tracked[bucket.frames]
    fit = fit_logistic(flat.hop_s * steps, pitch_midi, heard)
    curve, measures = fit.parameters, logistic_measures(fit.parameters)
    rising = curve.slope > 0
    columns = {
        "from_midi": curve.lower_midi.where(rising, curve.upper_midi),
        "to_midi": curve.upper_midi.where(rising, curve.lower_midi),
        "midpoint_s": flat.times_s(bucket.frames[:, 0]) + curve.midpoint_s.cpu(),
        "asymmetry": curve.asymmetry,
        "rmse_st": fit.rmse_st,
        **measures._asdict(),
    }
    rows = []
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        row = dict(zip(columns, values, strict=True))
        if row["duration_s"] == 0:
            del row["inflection_time"]
        rows.append(row if row["interval_st"] >= _MIN_INTERVAL_ST else {})
    return rows
