"""JAMS, the JSON annotation format, without its library and the packages that it brings."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.records import Analysis
from ava_torch.core.span import Span
from ava_torch.core.version import __version__
from ava_torch.io.annotations.marks import Mark, Marks, numbered
from ava_torch.io.options import ReadOptions
from ava_torch.io.tables.points import Points
from ava_torch.io.text import PathLike, parse_json, quoted, write_text

_JAMS_VERSION = "0.3.5"
_FIELDS = ("time", "duration", "value", "confidence")
_CURVES = ("pitch_contour", "pitch_hz", "pitch_midi")


@contextmanager
def _annotations(text: str, path: PathLike) -> Iterator[list[dict[str, Any]]]:
    """Yield the annotations, and turn any error from a malformed one into a message on the file."""
    document = parse_json(text, path)
    if not isinstance(document.get("annotations"), list):
        raise file_error(path, "is JSON, but not JAMS", "Give a JAMS file or a table")
    try:
        yield document["annotations"]
    except AvaError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"an annotation does not follow the JAMS schema ({quoted(error)})"
        raise file_error(path, cause, "Check it with jams.load") from error


def _observations(annotation: dict[str, Any]) -> list[dict[str, Any]]:
    """Dense namespaces keep a list for each field, sparse ones a record for each observation."""
    data = annotation["data"]
    if isinstance(data, list):
        return data
    fields = [field for field in _FIELDS if field in data]
    rows = zip(*(data[field] for field in fields), strict=True)
    return [dict(zip(fields, row, strict=True)) for row in rows]


def _name(annotation: dict[str, Any], number: int) -> str:
    return str((annotation.get("sandbox") or {}).get("name", number))


def pitch_points(text: str, path: PathLike, options: ReadOptions) -> Points:
    with _annotations(text, path) as annotations:
        curves = {
            _name(annotation, number): annotation
            for number, annotation in enumerate(annotations, 1)
            if annotation["namespace"] in _CURVES
        }
        if not curves:
            raise file_error(path, "holds no pitch curve", "Add a pitch_contour annotation")
        if len(curves) > 1 and options.tier not in curves:
            remedy = f"Choose one with --tier: {', '.join(map(quoted, curves))}"
            raise file_error(path, f"holds {len(curves)} pitch curves", remedy)
        curve = curves.get(options.tier or "") or next(iter(curves.values()))
        rows = [
            (float(row["time"]), _frequency(row, curve["namespace"], options.min_confidence))
            for row in _observations(curve)
        ]
    times_s, f0_hz = np.array(rows).reshape(-1, 2).T
    return Points(path, times_s, f0_hz)


def _frequency(row: dict[str, Any], namespace: str, min_confidence: float) -> float:
    value, confidence = row["value"], _confidence(row)
    if namespace == "pitch_contour":
        # If the tracker says which frames are voiced, our confidence threshold is not applied.
        confidence = None if "voiced" in value else confidence
        value = value["frequency"] if value.get("voiced", True) else 0
    if not value or value < 0 or (confidence is not None and confidence < min_confidence):
        return 0
    return 440 * 2 ** ((value - 69) / 12) if namespace == "pitch_midi" else float(value)


def _confidence(row: dict[str, Any]) -> float | None:
    confidence = row.get("confidence")
    return confidence if isinstance(confidence, int | float) and 0 <= confidence <= 1 else None


def jams_marks(text: str, path: PathLike) -> Marks:
    """Each annotation whose values are texts is a tier, named in its sandbox or else numbered."""
    marks, tiers = [], []
    with _annotations(text, path) as annotations:
        names = numbered([_name(item, number) for number, item in enumerate(annotations, 1)])
        for tier, annotation in zip(names, annotations, strict=True):
            if annotation["namespace"].startswith(("pitch_", "note_")):
                continue
            rows = _observations(annotation)
            if all(isinstance(row["value"], str) for row in rows):
                tiers.append(tier)
                for row in rows:
                    start_s = float(row["time"])
                    end_s = start_s + float(row["duration"])
                    marks.append(Mark(start_s, end_s, row["value"], tier, None, _confidence(row)))
    if not tiers:
        raise file_error(path, "holds no labels", "Add a segment_open or tag_open annotation")
    return Marks(marks, tiers)


def write_jams(path: PathLike, analysis: Analysis, labels: Marks, domain: Span) -> None:
    """Write the curve, the notes and a ``segment_open`` annotation for each tier of labels."""
    curve, duration_s = analysis.pitch, domain.end_s
    if domain.start_s < 0:
        raise file_error(path, "JAMS has no times before 0", "Export another format")
    contour = {
        "time": curve.times_s.round(decimals=9).tolist(),
        "duration": [0.0] * curve.frames,
        "value": [
            {"index": 0, "frequency": round(f0_hz, 4), "voiced": f0_hz > 0}
            for f0_hz in curve.f0_hz.tolist()
        ],
        "confidence": [None] * curve.frames,
    }
    notes = [_observation(n.start_s, n.end_s, n.pitch_midi, None) for n in analysis.notes]
    annotations = [
        _annotation("pitch_contour", "pitch", contour, duration_s),
        _annotation("note_midi", "notes", notes, duration_s),
    ]
    for tier in labels.tiers:
        marks = (mark for mark in labels.marks if mark.tier == tier)
        data = [_observation(m.start_s, m.end_s, m.text, m.confidence) for m in marks]
        annotations.append(_annotation("segment_open", tier, data, duration_s))
    metadata = {"title": analysis.source, "duration": duration_s, "jams_version": _JAMS_VERSION}
    write_text(path, json.dumps({"file_metadata": metadata, "annotations": annotations}) + "\n")


def _observation(
    start_s: float, end_s: float, value: str | float, confidence: float | None
) -> dict[str, Any]:
    return dict(zip(_FIELDS, (start_s, end_s - start_s, value, confidence), strict=True))


def _annotation(namespace: str, name: str, data: object, duration_s: float) -> dict[str, Any]:
    return {
        "namespace": namespace,
        "annotation_metadata": {"annotation_tools": f"ava-torch {__version__}"},
        "sandbox": {"name": name},
        "time": 0,
        "duration": duration_s,
        "data": data,
    }
