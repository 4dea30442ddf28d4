"""Analysing a second time, with other settings and around a person's corrections."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from ava_torch.analysis.detection import find_regions
from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import UsageError
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline
from ava_torch.editor.corrections import Kind, events_of, merge
from ava_torch.editor.measuring import remeasured
from ava_torch.editor.sound import Report, Sound
from ava_torch.pitch import track_stream

_NAMES = {field.name for field in fields(Settings)}


def settings_of(analysis: Analysis) -> Settings:
    """How it was analysed, or the defaults if it does not say so in terms that hold today."""
    try:
        return Settings(**{name: analysis.settings[name] for name in _NAMES & {*analysis.settings}})
    except (TypeError, UsageError):
        return Settings()


def changed_settings(analysis: Analysis, changes: Mapping[str, Any]) -> Settings:
    # The page never names a file: only the analysis itself can bring a checkpoint.
    if unknown := changes.keys() - (_NAMES - {"checkpoint"}):
        raise UsageError(f"unknown setting {min(unknown)!r}.")
    chosen = {**asdict(settings_of(analysis)), **changes}
    match chosen["extent_range_st"]:
        case [lowest, None]:  # JSON has no infinity.
            chosen["extent_range_st"] = (lowest, math.inf)
    if "learned" not in (chosen["vibrato"], chosen["portamento"]):
        chosen["checkpoint"] = None
    return Settings(**chosen)


def track(sound: Sound, settings: Settings, report: Report) -> PitchCurve:
    limits = {"fmin_hz": settings.fmin_hz, "fmax_hz": settings.fmax_hz}
    return track_stream(sound.blocks(report), sound.sample_rate, device="cpu", **limits)


def redetected(analysis: Analysis, settings: Settings, kinds: Iterable[Kind]) -> Analysis:
    """Detect these kinds again. What a person kept, drew, moved or deleted stays so."""
    timeline = Timeline.join([analysis.pitch])
    for kind in kinds:
        # Slides are sought on the curve without the vibratos as they now stand.
        vibratos = [analysis.vibratos] if kind == "portamento" else None
        (found,) = find_regions(timeline, settings, vibratos)
        analysis = merge(analysis, kind, events_of(found, kind))
    return remeasured(replace(analysis, settings=analysis.settings | asdict(settings), edited=True))
