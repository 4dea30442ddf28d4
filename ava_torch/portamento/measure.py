"""Fitting and measuring all the portamenti of a timeline."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.records import Analysis, Portamento, Region, stated_type
from ava_torch.core.segments import buckets, frames_of_runs, longest_overlap, select
from ava_torch.core.timeline import Timeline
from ava_torch.ops import LogisticParameters, fit_logistic, logistic_curve, logistic_measures
from ava_torch.portamento.ends import find_ends
from ava_torch.portamento.flatten import flatten
from ava_torch.portamento.gestures import with_gestures
from ava_torch.portamento.jumps import jumps_in, with_slides_restored
from ava_torch.portamento.partial import measure_partial
from ava_torch.portamento.sliding import Sliding, fit_between, sliding_time_s

# One frame more than the curve has parameters.
_MIN_FRAMES = 6
_MIN_INTERVAL_ST = 0.05


def measure_portamenti(
    flat: Timeline,
    regions: Sequence[Sequence[Region]],
    note_midi: Tensor | None = None,
    *,
    as_in_thesis: bool = False,
) -> list[tuple[Portamento, ...]]:
    """Fit the logistic curve to each curve's regions, on a timeline without vibrato.

    A region that holds a rest or a leap is fitted on its longest unbroken stretch, unless it is a
    partial slide. With too few frames, or a pitch that does not move, every measure is ``None``.

    Args:
        note_midi: The pitch of each frame's note, by default the frame's own. Each slide is fitted
            together with the notes on either side.
        as_in_thesis: Whether to fit each continuous slide to its region alone, as the thesis does.
            That overstates its interval and its time, and is only for reproducing the thesis.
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
    is_long = stretches.stop - stretches.start >= _MIN_FRAMES
    continuous = (~jumps.partial & is_long).nonzero().squeeze(-1)
    start, end = find_ends(flat, stretches, note_midi)
    fitted = stretches if as_in_thesis else Runs(start.frame, end.frame + 1)
    for bucket in buckets(select(fitted, continuous)):
        own = continuous[bucket.members]
        sliding = Sliding.of(flat, bucket, start.pitch_midi[own], end.pitch_midi[own])
        curve = fit_logistic(*sliding[:3]).parameters if as_in_thesis else fit_between(sliding)
        fill(own, _measures(sliding, curve, flat.times_s(bucket.frames[:, 0])))
    return flat.group_by_curve(
        map(_apply_stated_type, portamenti, chain.from_iterable(regions)), runs
    )


@torch.inference_mode()
def with_slides_measured(analysis: Analysis, *, as_in_thesis: bool = False) -> Analysis:
    """A copy whose slides are measured again, between the notes that it has.

    A slide of which the curve shows nothing keeps the measures that it came with.
    """
    timeline, slides = Timeline.join([analysis.pitch]), [analysis.portamenti]
    flat = flatten(timeline, timeline.locate([analysis.vibratos]))
    flat = with_slides_restored(flat, timeline, slides)
    flat = flat.bridged(jumps_in(flat, slides).whole)
    frames, owner = frames_of_runs(flat.locate([analysis.notes]))
    notes_midi = flat.pitch_midi.new_tensor([note.pitch_midi for note in analysis.notes])
    note_midi = flat.pitch_midi.index_put((frames,), notes_midi[owner])
    (measured,) = measure_portamenti(flat, slides, note_midi, as_in_thesis=as_in_thesis)
    pairs = zip(analysis.portamenti, measured, strict=True)
    kept = tuple(old if new.interval_st is None else new for old, new in pairs)
    return replace(analysis, portamenti=with_gestures(kept, analysis.notes))


def with_current_slides(analysis: Analysis) -> Analysis:
    """The analysis, with its slides measured again if they were saved without ``sliding_s``.

    Those were fitted as in the thesis, and must not be pooled with slides that were not.
    """
    is_old = any(s.sliding_s is None and s.duration_s is not None for s in analysis.portamenti)
    return with_slides_measured(analysis) if is_old else analysis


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


def _measures(
    sliding: Sliding, curve: LogisticParameters, origin_s: Tensor
) -> list[dict[str, Any]]:
    """The fields of `Portamento` that can be measured, for each row as a continuous slide."""
    measures, rising, heard = logistic_measures(curve), curve.slope > 0, sliding.heard
    error_st = (logistic_curve(sliding.times_s, curve) - sliding.pitch_midi).where(heard, 0)
    columns = {
        "from_midi": curve.lower_midi.where(rising, curve.upper_midi),
        "to_midi": curve.upper_midi.where(rising, curve.lower_midi),
        "midpoint_s": origin_s + curve.midpoint_s.cpu(),
        "asymmetry": curve.asymmetry,
        "rmse_st": error_st.norm(dim=-1) / heard.sum(-1).clamp(min=1).to(error_st.dtype).sqrt(),
        "sliding_s": sliding_time_s(sliding, curve),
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
