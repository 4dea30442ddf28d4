"""From pitch curves to analyses: detect the events, take out wow, and derive the rest."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import torch

from ava_torch.analysis.derivation import derive, on_timelines
from ava_torch.analysis.detection import detect_events
from ava_torch.analysis.wow import without_wow
from ava_torch.core.curve import PitchCurve
from ava_torch.core.records import Analysis, Regions
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline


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
    return analyze_heard([Analysis(pitch=curve) for curve in curves], settings or Settings())


def analyze_heard(heard: Sequence[Analysis], settings: Settings) -> list[Analysis]:
    """Analyse what was heard in each of some recordings. Any events that they have are ignored."""
    analyses = detect_and_derive(heard, settings)
    # Wow can be measured only once the notes are known, so the few recordings that have it are
    # analysed a second time.
    steadied = {i: steady for i, own in enumerate(analyses) if (steady := without_wow(own))}
    again = dict(zip(steadied, detect_and_derive([*steadied.values()], settings), strict=True))
    return [again.get(index, analysis) for index, analysis in enumerate(analyses)]


@torch.inference_mode()
def detect_and_derive(heard: Sequence[Analysis], settings: Settings) -> list[Analysis]:
    """`analyze_heard`, without the search for wow."""

    def detect(timeline: Timeline, own: Sequence[Analysis]) -> list[Analysis]:
        return [
            Analysis(pitch=one.pitch, settings=as_json(settings), **vars(found)).with_pitch_of(one)
            for one, found in zip(own, detect_events(timeline, settings), strict=True)
        ]

    return derive(on_timelines(detect, heard))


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
    pairs = zip(curves, regions, strict=True)
    return derive([Analysis(pitch=curve, **vars(own)) for curve, own in pairs])


def as_json(settings: Settings) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(settings).items()}
