"""Measuring all the vibratos of a timeline."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import torch
from torch import Tensor

from ava_torch.core.masks import Runs
from ava_torch.core.records import Region, Vibrato
from ava_torch.core.segments import (
    Bucket,
    buckets,
    interpolate,
    longest_overlap,
    masked_median,
    select,
)
from ava_torch.core.timeline import Timeline
from ava_torch.ops import fdm
from ava_torch.vibrato.centre import MIN_DURATION_S, find_centre
from ava_torch.vibrato.cycles import measure_half_cycles
from ava_torch.vibrato.loudness import loudness_depth_db
from ava_torch.vibrato.shape import analyse_waveform, count_humps, sinusoid_similarity
from ava_torch.vibrato.spectrum import RATE_RANGE_HZ
from ava_torch.vibrato.statistics import modulation_statistics

_ENVELOPE_STEP_S = 0.05
_FDM_WINDOW_S = 0.125
_MIN_TURN_ST = 0.005


def measure_vibratos(
    timeline: Timeline, regions: Sequence[Sequence[Region]]
) -> list[tuple[Vibrato, ...]]:
    """Measure each curve's regions.

    A region that holds a rest or a leap is measured on its longest unbroken stretch. Where the
    pitch does not go up and down at least once, every measure is ``None``.
    """
    vibratos = [
        Vibrato(r.start_s, r.end_s, confidence=r.confidence, edited=r.edited)
        for r in chain.from_iterable(regions)
    ]
    runs = timeline.locate(regions)
    stretches = longest_overlap(runs, timeline.unbroken)
    for bucket in buckets(stretches, min_frames=max(4, timeline.count(MIN_DURATION_S))):
        measured = _measure(timeline, bucket, select(runs, bucket.members))
        for index, fields in zip(bucket.members.tolist(), measured, strict=True):
            vibratos[index] = replace(vibratos[index], **fields)
    return timeline.group_by_curve(vibratos, runs)


def _measure(timeline: Timeline, bucket: Bucket, regions: Runs) -> list[dict[str, object]]:
    """The fields of `Vibrato` that can be measured, for each row."""
    hop_s, lengths, mask = timeline.hop_s, bucket.lengths, bucket.mask
    pitch_st = timeline.pitch_midi[bucket.frames]
    pitch_st = pitch_st - pitch_st[:, :1]
    centre = find_centre(pitch_st, lengths, hop_s)
    modulation_st = (pitch_st - centre.line_st) * mask
    waveform = analyse_waveform(modulation_st, lengths, centre.rate_hz, hop_s)
    smooth_st = centre.line_st + waveform.smooth_st
    cycles = measure_half_cycles(smooth_st, waveform.phase, mask, centre.rate_hz, hop_s)
    # Width is a ratio of frequencies, so any unit of frequency will do.
    statistics = modulation_statistics(torch.exp2(pitch_st / 12), hop_s, lengths=lengths)
    fdm_rate_hz, fdm_extent_st = _by_fdm(modulation_st, lengths, hop_s)
    columns = {
        "rate_hz": cycles.rate_hz,
        "extent_st": cycles.extent_st,
        "sinusoid_similarity": sinusoid_similarity(modulation_st, mask, hop_s),
        "width_cents": statistics.width_cents,
        "spectral_rate_hz": statistics.rate_hz,
        "stability_s": statistics.stability_s,
        "fdm_rate_hz": fdm_rate_hz,
        "fdm_extent_st": fdm_extent_st,
        "start_rate_hz": cycles.rate_trend_hz[:, 0],
        "end_rate_hz": cycles.rate_trend_hz[:, 1],
        "start_extent_st": cycles.extent_trend_st[:, 0],
        "end_extent_st": cycles.extent_trend_st[:, 1],
        "amplitude_db": loudness_depth_db(
            timeline.energy[bucket.frames], lengths, cycles.rate_hz, hop_s
        ),
    }
    rows = torch.stack(list(columns.values()), -1).tolist()
    envelopes = _sample_envelopes(waveform.envelope_st, bucket, regions, hop_s)
    steps_st = pitch_st.diff()
    turns = steps_st.clamp(min=0).sum(-1).minimum(-steps_st.clamp(max=0).sum(-1)) > _MIN_TURN_ST
    oscillates = (turns & (cycles.number > 0)).tolist()
    return [
        {name: value for name, value in zip(columns, row, strict=True) if value > 0}
        | {"envelope_st": envelope, "envelope_humps": count_humps(envelope)}
        if measurable
        else {}
        for row, envelope, measurable in zip(rows, envelopes, oscillates, strict=True)
    ]


def _by_fdm(modulation_st: Tensor, lengths: Tensor, hop_s: float) -> tuple[Tensor, Tensor]:
    """The median rate and extent of half-overlapping windows; NaN if none has a mode.

    The windows' means are not removed. Less than a cycle of a sinusoid has a mean of its own, and
    removing it would bias both measures. The centre line has been subtracted instead.
    """
    reach = min(max(2, int(_FDM_WINDOW_S / 2 / hop_s)), (modulation_st.shape[-1] - 1) // 2)
    windows = modulation_st.unfold(-1, 2 * reach + 1, reach)
    last = reach * (torch.arange(windows.shape[1], device=lengths.device) + 2)
    inside = last < lengths[:, None]
    rate_hz, extent_st = modulation_st.new_zeros(2, *inside.shape)
    if inside.any():
        fmax_hz = min(RATE_RANGE_HZ[1], 0.5 / hop_s)
        modes = fdm(windows[inside], hop_s, fmax_hz=fmax_hz, basis_size=2, iterations=2)
        rate_hz[inside] = modes.frequency_hz[:, 0] * modes.accepted[:, 0]
        extent_st[inside] = modes.amplitude[:, 0]
    found = (rate_hz >= RATE_RANGE_HZ[0]) & (rate_hz <= RATE_RANGE_HZ[1])
    return masked_median(rate_hz, found), masked_median(extent_st, found)


def _sample_envelopes(
    envelope_st: Tensor, bucket: Bucket, regions: Runs, hop_s: float
) -> list[tuple[float, ...]]:
    """Each envelope from its region's start to its end, 0 outside the measured stretch."""
    last = regions.stop - regions.start - 1
    steps = (last / math.ceil(_ENVELOPE_STEP_S / hop_s)).ceil().long()
    points = torch.arange(int(steps.max()) + 1, device=steps.device)
    positions = (points * last[:, None] / steps[:, None]).to(envelope_st.dtype)
    positions = positions - (bucket.frames[:, 0] - regions.start)[:, None]
    inside = (positions > -0.5) & (positions < bucket.lengths[:, None] - 0.5)
    rows = (interpolate(envelope_st, positions) * inside).tolist()
    return [tuple(row[: count + 1]) for row, count in zip(rows, steps.tolist(), strict=True)]
