"""Fitting and measuring all the portamenti of a timeline."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.records import Portamento, Region, stated_type
from ava_torch.core.segments import Bucket, buckets, longest_overlap, select
from ava_torch.core.timeline import Timeline
from ava_torch.ops import fit_logistic, logistic_measures
from ava_torch.portamento.jumps import jumps_in
from ava_torch.portamento.partial import measure_partial

# One frame more than the curve has parameters.
_MIN_FRAMES = 6
_MIN_INTERVAL_ST = 0.05


def measure_portamenti(
    flat: Timeline, regions: Sequence[Sequence[Region]], note_midi: Tensor | None = None
) -> list[tuple[Portamento, ...]]:
    """Fit the logistic curve to each curve's regions, on a timeline without vibrato.

    A partial slide goes from note to note: ``note_midi`` is the pitch of each frame's note, by
    default the frame's own. Any other region that holds a rest or a leap is fitted on its longest
    unbroken stretch. With too few frames, or a pitch that does not move, every measure is ``None``.
    """
    portamenti = [_unmeasured(region) for region in chain.from_iterable(regions)]
    runs, jumps = flat.locate(regions), jumps_in(flat, regions)
    note_midi = flat.pitch_midi if note_midi is None else note_midi

    def fill(indices: Tensor, rows: list[dict[str, Any]]) -> None:
        for index, fields in zip(indices.tolist(), rows, strict=True):
            portamenti[index] = replace(portamenti[index], **fields)

    partial = jumps.partial.nonzero().squeeze(-1)
    for bucket in buckets(select(jumps.whole, partial)):
        own = partial[bucket.members]
        fill(own, measure_partial(flat, bucket, jumps.only(own), note_midi))

    # A slide that is stated to be continuous is fitted across the jump that the curve shows.
    stretches = longest_overlap(runs, flat.unbroken)
    stretches = Runs(
        *(a.where(jumps.found, b) for a, b in zip(jumps.whole, stretches, strict=True))
    )
    continuous = (~jumps.partial).nonzero().squeeze(-1)
    for bucket in buckets(select(stretches, continuous), min_frames=_MIN_FRAMES):
        fill(continuous[bucket.members], _fit(flat, bucket))
    return flat.group_by_curve(
        map(_apply_stated_type, portamenti, chain.from_iterable(regions)), runs
    )


def _unmeasured(region: Region) -> Portamento:
    return Portamento(
        region.start_s, region.end_s, confidence=region.confidence, edited=region.edited
    )


def _apply_stated_type(slide: Portamento, region: Region) -> Portamento:
    """Give the slide the type that its region states, even if the curve does not show it."""
    if (stated := stated_type(region)) is None:
        return slide
    slid_st = slide.slid_st if slide.slide_type == stated else None
    return replace(slide, slide_type=stated, slid_st=slid_st, type_stated=True)


def _fit(flat: Timeline, bucket: Bucket) -> list[dict[str, Any]]:
    """The fields of `Portamento` that can be measured, for each row as a continuous slide."""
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
        "slid_st": measures.interval_st,
        **measures._asdict(),
    }
    rows = []
    for values in zip(*(column.tolist() for column in columns.values()), strict=True):
        row = dict(zip(columns, values, strict=True))
        if row["duration_s"] == 0:
            del row["inflection_time"]
        moves = row["interval_st"] >= _MIN_INTERVAL_ST
        rows.append({**row, "slide_type": "continuous"} if moves else {})
    return rows
