"""Analysing a second time, with other settings and around a person's corrections."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

from ava_torch.analysis.derivation import derive
from ava_torch.analysis.detection import detect_events
from ava_torch.analysis.pipeline import as_json
from ava_torch.core.errors import UsageError
from ava_torch.core.events import PORTAMENTO, EventKind
from ava_torch.core.records import Analysis
from ava_torch.core.settings import Settings
from ava_torch.core.span import Span, apart, shared_s
from ava_torch.core.timeline import Timeline
from ava_torch.editor.corrections import merge
from ava_torch.editor.measuring import passage_around, remeasured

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
    analysis = replace(analysis, settings=analysis.settings | as_json(settings), edited=True)
    for kind in kinds:
        analysis = with_detections(analysis, kind)
    return remeasured(analysis)


def with_detections(analysis: Analysis, kind: EventKind, near: Span | None = None) -> Analysis:
    """Replace the events of a kind that no person has checked, everywhere or ``near`` a change.

    The result is not yet derived.
    """
    curve = analysis.pitch.during(passage_around(analysis, [near])) if near else analysis.pitch
    # Slides are sought on the curve without the vibratos as they now stand.
    vibratos = [analysis.vibratos] if kind is PORTAMENTO else None
    (found,) = detect_events(Timeline.join([curve]), settings_of(analysis), vibratos)
    # A person's decisions are about events as they were shown, which is cut at the notes.
    bare = Analysis(pitch=curve, settings=as_json(settings_of(analysis)), **vars(found))
    (shown,) = derive([replace(bare, edited_notes=analysis.edited_notes)])
    near = near or Span(curve.start_s, curve.end_s)
    new = [event for event in kind.of(shown) if shared_s(event, near)]
    old = [event for event in apart(kind.of(analysis), near, *new) if not event.edited]
    cuts = (
        *(cut for cut in analysis.cuts if cut.kind != kind.name or not shared_s(cut, near)),
        *(cut for cut in shown.cuts if cut.kind == kind.name and shared_s(cut, near)),
    )
    return replace(merge(analysis, kind, [*old, *new]), cuts=cuts)
