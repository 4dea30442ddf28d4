"""Analysing a second time, with other settings and around a person's corrections."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from ava_torch.analysis.detection import detect_events
from ava_torch.core.errors import UsageError
from ava_torch.core.events import PORTAMENTO, EventKind
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.core.timeline import Timeline
from ava_torch.editor.corrections import merge
from ava_torch.editor.measuring import remeasured
from ava_torch.editor.notes import with_vibratos_cut

_NAMES = {field.name for field in fields(Settings)}


def settings_of(analysis: Analysis) -> Settings:
    """The analysis's settings, or the defaults if they are missing or no longer valid."""
    try:
        return Settings(**{name: analysis.settings[name] for name in _NAMES & {*analysis.settings}})
    except (TypeError, UsageError):
        return Settings()


def changed_settings(
    analysis: Analysis, changes: Mapping[str, Any], checkpoint: str | None = None
) -> Settings:
    # The page never names a file: only the command or the analysis can bring a checkpoint.
    if unknown := changes.keys() - (_NAMES - {"checkpoint"}):
        raise UsageError(f"unknown setting {min(unknown)!r}.")
    chosen = {**asdict(settings_of(analysis)), **changes}
    chosen["checkpoint"] = checkpoint or chosen["checkpoint"]
    match chosen["extent_range_st"]:
        case [lowest, None]:  # JSON has no infinity.
            chosen["extent_range_st"] = (lowest, math.inf)
    if "learned" not in (chosen["vibrato"], chosen["portamento"]):
        chosen["checkpoint"] = None
    return Settings(**chosen)


def redetected(analysis: Analysis, settings: Settings, kinds: Iterable[EventKind]) -> Analysis:
    """Detect these kinds again, keeping whatever a person kept, drew, moved or deleted."""
    timeline = Timeline.join([analysis.pitch])
    for kind in kinds:
        # Slides are sought on the curve without the vibratos as they now stand.
        vibratos = [analysis.vibratos] if kind is PORTAMENTO else None
        (found,) = detect_events(timeline, settings, vibratos).regions
        analysis = merge(analysis, kind, kind.of(found))
    analysis = replace(analysis, settings=analysis.settings | asdict(settings), edited=True)
    return remeasured(with_vibratos_cut(analysis))
