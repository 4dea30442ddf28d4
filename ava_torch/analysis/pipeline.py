"""From pitch curves to analyses: detect, flatten, measure, and find the notes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import torch

from ava_torch.analysis.detection import find_regions
from ava_torch.analysis.notes import find_notes
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Region, Regions
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.flatten import flatten
from ava_torch.portamento.measure import measure_portamenti
from ava_torch.vibrato.measure import measure_vibratos

# About 25 minutes of music: enough to spread the cost of each call, and small in memory.
_GROUP_FRAMES = 2**18


@torch.no_grad()
def analyze_curves(
    curves: Sequence[PitchCurve], settings: Settings | None = None
) -> list[Analysis]:
    """Analyse many curves at once, each on its own device and as if it were alone."""
    settings = settings or Settings()
    analyses = {}
    for indices, timeline in _timelines(curves):
        measured = _measure(timeline, find_regions(timeline, settings))
        for index, analysis in zip(indices, measured, strict=True):
            analyses[index] = replace(analysis, settings=_as_json(settings))
    return [analyses[index] for index in range(len(curves))]


def measure(curve: PitchCurve, regions: Regions) -> Analysis:
    """The parameters of given regions, such as labels or corrections, and the notes they imply.

    Every region comes back, in order of time, with its times, ``confidence`` and ``edited``.
    Regions may be tiny, unvoiced, overlapping or off the curve: what cannot be measured is
    ``None``.
    """
    return measure_curves([curve], [regions])[0]


def measure_curves(curves: Sequence[PitchCurve], regions: Sequence[Regions]) -> list[Analysis]:
    """`measure` for many curves at once."""
    if len(curves) != len(regions):
        raise ValueError(f"got {len(curves)} curves but regions for {len(regions)}")
    analyses: dict[int, Analysis] = {}
    for indices, timeline in _timelines(curves):
        measured = _measure(timeline, [regions[index] for index in indices])
        analyses.update(zip(indices, measured, strict=True))
    return [analyses[index] for index in range(len(curves))]


def _timelines(curves: Sequence[PitchCurve]) -> Iterator[tuple[list[int], Timeline]]:
    """The curves that can be joined, and their places in the list."""
    kinds = defaultdict(list)
    for index, curve in enumerate(curves):
        kinds[curve.hop_s, curve.f0_hz.device, curve.f0_hz.dtype].append(index)
    for indices in kinds.values():
        groups, frames = defaultdict(list), 0
        for index in indices:
            groups[frames // _GROUP_FRAMES].append(index)
            frames += curves[index].frames
        for group in groups.values():
            yield group, Timeline.join([curves[index] for index in group])


@torch.inference_mode()
def _measure(timeline: Timeline, regions: Sequence[Regions]) -> list[Analysis]:
    vibratos = [_in_order(found.vibratos) for found in regions]
    portamenti = [_in_order(found.portamenti) for found in regions]
    vibrato_runs, portamento_runs = timeline.locate(vibratos), timeline.locate(portamenti)
    flat = flatten(timeline, vibrato_runs)
    swing_st, flat = timeline.pitch_midi - flat.pitch_midi, flat.bridged(portamento_runs)
    parts = zip(
        timeline.curves,
        find_notes(flat, swing_st, vibrato_runs, portamento_runs),
        measure_vibratos(timeline, vibratos),
        measure_portamenti(flat, portamenti),
        strict=True,
    )
    return [Analysis(pitch=c, notes=n, vibratos=v, portamenti=p) for c, n, v, p in parts]


def _in_order(regions: Sequence[Region]) -> list[Region]:
    return sorted(regions, key=lambda region: (region.start_s, region.end_s))


def _as_json(settings: Settings) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(settings).items()}
