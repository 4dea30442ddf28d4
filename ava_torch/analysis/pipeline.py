"""From pitch curves to analyses: detect, flatten, measure, and find the notes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from typing import Any

import torch

from ava_torch.analysis.detection import Detection, detect_events
from ava_torch.analysis.notes import find_notes
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Region, Regions
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline
from ava_torch.portamento.measure import measure_portamenti
from ava_torch.vibrato.measure import measure_vibratos

# About 25 minutes of music: enough to spread the cost of each call, and small in memory.
_GROUP_FRAMES = 2**18


@torch.inference_mode()
def analyze_curves(
    curves: Sequence[PitchCurve], settings: Settings | None = None
) -> list[Analysis]:
    """Analyse many curves at once, each on its own device and as if it were alone.

    Args:
        curves: Each ``(frames,)``, at any hop.
        settings: The methods of detection; by default the learned ones.

    Returns:
        An analysis for each curve, in their order.

    Examples:
        >>> plain, erhu = analyze_curves([load_curve("plain.wav"), load_curve("erhu.wav")])
        >>> len(plain.vibratos), len(erhu.vibratos) > 5
        (0, True)
    """
    settings = settings or Settings()
    analyses = {}
    for indices, timeline in _timelines(curves):
        measured = _measure(timeline, detect_events(timeline, settings))
        for index, analysis in zip(indices, measured, strict=True):
            analyses[index] = replace(analysis, settings=_as_json(settings))
    return [analyses[index] for index in range(len(curves))]


def measure(curve: PitchCurve, regions: Regions) -> Analysis:
    """The parameters of given regions, such as labels or corrections, and the notes they imply.

    Every region comes back, in order of time, with its times, ``confidence`` and ``edited``.
    Regions may be tiny, unvoiced, overlapping or off the curve: what cannot be measured is
    ``None``. A region that is a `Portamento` may state its ``slide_type``, which is then kept.

    Args:
        curve: ``(frames,)``.
        regions: Where the vibratos and portamenti are, in seconds on the curve's clock.

    Returns:
        An analysis of the curve with just those events.

    Examples:
        >>> pitch_midi = 69 + 0.3 * torch.sin(2 * torch.pi * 6 * torch.arange(200) / 100)
        >>> curve = PitchCurve.from_midi(pitch_midi, pitch_midi > 0, hop_s=0.01)
        >>> (vibrato,) = measure(curve, Regions(vibratos=(Region(0.5, 1.5),))).vibratos
        >>> round(vibrato.rate_hz, 1), round(vibrato.extent_st, 2)
        (6.0, 0.3)
    """
    return measure_curves([curve], [regions])[0]


def measure_curves(curves: Sequence[PitchCurve], regions: Sequence[Regions]) -> list[Analysis]:
    """`measure` for many curves at once.

    Args:
        curves: Each ``(frames,)``, at any hop.
        regions: Those of each curve, in seconds on its clock.

    Returns:
        An analysis for each curve, in their order.

    Examples:
        >>> curves = [load_curve("plain.wav"), load_curve("erhu.wav")]
        >>> marked = Regions(vibratos=(Region(0.2, 0.8),))
        >>> [len(found.vibratos) for found in measure_curves(curves, [Regions(), marked])]
        [0, 1]
    """
    if len(curves) != len(regions):
        raise ValueError(f"got {len(curves)} curves but regions for {len(regions)}")
    analyses: dict[int, Analysis] = {}
    for indices, timeline in _timelines(curves):
        measured = _measure(timeline, Detection([regions[index] for index in indices]))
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
def _measure(timeline: Timeline, detection: Detection) -> list[Analysis]:
    regions, line, measured = detection
    vibratos = [_sort_by_time(found.vibratos) for found in regions]
    portamenti = [_sort_by_time(found.portamenti) for found in regions]
    flat, notes = line or find_notes(timeline, timeline.locate(vibratos), portamenti)
    parts = zip(
        timeline.curves,
        notes.records(timeline),
        measured or measure_vibratos(timeline, vibratos),
        measure_portamenti(flat, portamenti, notes.by_frame(flat.pitch_midi)),
        strict=True,
    )
    return [Analysis(pitch=c, notes=n, vibratos=v, portamenti=p) for c, n, v, p in parts]


def _sort_by_time(regions: Sequence[Region]) -> list[Region]:
    return sorted(regions, key=lambda region: (region.start_s, region.end_s))


def _as_json(settings: Settings) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(settings).items()}
