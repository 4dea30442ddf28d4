"""The analysis as JSON: the one format that keeps everything."""

import dataclasses
import json
import math
from collections.abc import Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np
import orjson
import torch
from torch import Tensor

from ava_torch.core.curve import Corrector, HeardSlide, PitchCorrection, PitchCurve
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.history import history_of
from ava_torch.core.match import Match
from ava_torch.core.records import (
    Analysis,
    Cut,
)
from ava_torch.core.span import Span
from ava_torch.io import limits
from ava_torch.io.text import PathLike, parse_json, quoted, read_text, write_text

FORMAT = "ava-analysis"
VERSION = 1

_OPTIONAL_SERIES = ("energy", "confidence")
_BOUNDS = {"pitch_midi": (-50, 200), "chance": (0, 1)}
_MOST_SHIFT_ST = 48
_ALL = slice(None)


def write_analysis(path: PathLike, analysis: Analysis) -> None:
    """Save an analysis as JSON, which keeps all of it.

    Args:
        path: The file, by custom ``NAME.ava.json``, which is replaced atomically.
        analysis: On any device.

    Examples:
        >>> analysis = analyze("erhu.wav")
        >>> write_analysis("copy.ava.json", analysis)
        >>> read_analysis("copy.ava.json").vibratos == analysis.vibratos
        True
    """
    write_text(path, analysis_to_json(analysis))


def read_analysis(path: PathLike) -> Analysis:
    """Open a saved analysis. Keys that this version does not know are passed over.

    Args:
        path: An ``.ava.json`` file.

    Returns:
        The analysis, on the CPU.

    Examples:
        >>> read_analysis("erhu.wav.ava.json").source
        'erhu.wav'
    """
    return analysis_from_json(read_text(path), path)


def analysis_to_json(analysis: Analysis) -> str:
    """Strict JSON that reads back exactly, with a line for each event and the long curve last."""
    kinds = EVENT_KINDS.values()
    matches = {"match": analysis.match, "earlier_match": analysis.earlier_match}
    members = {
        "format": _dump(FORMAT),
        "version": _dump(VERSION),
        "source": _dump(analysis.source),
        "settings": _dump(analysis.settings),
        "provenance": _dump(analysis.provenance),
        "edited": _dump(analysis.edited),
        "sample_rate": _dump(analysis.sample_rate),
        "tracker": _dump(analysis.tracker),
        "accompaniment_db": _dump(analysis.accompaniment_db),
        "warnings": _dump_lines(analysis.warnings),
        "notes": _dump_lines(analysis.notes),
        **{kind.plural: _dump_lines(kind.of(analysis)) for kind in kinds},
        "dismissed": _dump(analysis.dismissed),
        "reviewed": _dump(analysis.reviewed),
        "edited_pitch": _dump(analysis.edited_pitch),
        "edited_notes": _dump(analysis.edited_notes),
        "cuts": _dump_lines(analysis.cuts),
        **{name: _dump_match(match) for name, match in matches.items() if match},
        **_dump_history(analysis),
        "pitch": _dump(_curve_members(analysis.pitch)),
    }
    return "{\n" + ",\n".join(f' "{key}": {text}' for key, text in members.items()) + "\n}\n"


def _curve_members(curve: PitchCurve, frames: Tensor | slice = _ALL) -> dict[str, object]:
    members: dict[str, object] = {"start_s": curve.start_s, "hop_s": curve.hop_s}
    for name in ("f0_hz", *_OPTIONAL_SERIES):
        if (values := getattr(curve, name)) is not None:
            members[name] = _array(values[frames])
    return members | ({"heard_slides": curve.heard_slides} if curve.heard_slides else {})


def _dump_history(analysis: Analysis) -> dict[str, str]:
    """The corrections, and the tracked curve on their frames. Elsewhere it equals the curve."""
    if analysis.tracked_pitch is None:
        return {}
    tracked, corrections = history_of(analysis)
    items = [
        {k: _array(v) if isinstance(v, Tensor) else v for k, v in vars(c).items() if v is not None}
        for c in corrections
    ]
    members = _curve_members(tracked, tracked.mask_of(corrections))
    return {"corrections": _dump_lines(items), "tracked_pitch": _dump(members)}


def _array(values: Tensor) -> np.ndarray:
    return values.detach().float().cpu().contiguous().numpy()


def _dump(value: object) -> str:
    """A value as JSON. orjson writes NaN as null, and a float32 with only the digits it needs."""
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    except orjson.JSONEncodeError:
        # orjson refuses a file name that is not valid Unicode, but json can escape it.
        return json.dumps(value, allow_nan=False)


def _dump_lines(events: Sequence[object]) -> str:
    return "[\n  " + ",\n  ".join(map(_dump, events)) + "\n ]" if events else "[]"


def _dump_match(match: Match) -> str:
    members = (
        f'"{name}": {_dump_lines(value) if isinstance(value, tuple) else _dump(value)}'
        for name, value in vars(match).items()
    )
    return "{" + ", ".join(members) + "}"


class _WrongValueError(Exception):
    """A value of the wrong kind, named by its place in the document."""

    def __init__(self, where: str, value: object, wanted: str) -> None:
        found = "is missing" if value is None else f"is {quoted(value)}"
        super().__init__(f"{where} {found}, and must be {wanted}")


def analysis_from_json(text: str | bytes, path: PathLike = "the analysis") -> Analysis:
    """The inverse of ``analysis_to_json``. ``path`` names the text in errors."""
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError:
        # Python's own writer allows NaN, so a file that a script has changed may hold it.
        document = parse_json(text, path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise file_error(path, "is not a saved analysis", "Give a file that `ava analyze` wrote")
    try:
        if (version := _number(document.get("version"), "version", low=1)) > VERSION:
            raise _too_new(path, version)
        curve = _curve(_require_type(document.get("pitch"), dict, "pitch"), "pitch")
        fields: dict[str, Any] = {
            name: _parse(declared, document[name], name)
            for name, declared, _ in _declarations(Analysis)
            if name not in ("pitch", "tracked_pitch", "corrections")
            if document.get(name) is not None
        }
        return Analysis(pitch=curve, **fields, **_history(document, curve))
    except _WrongValueError as error:
        raise file_error(path, str(error), "Correct it, or analyse the recording again") from None


def _too_new(path: PathLike, version: float) -> AvaError:
    cause = f"is an analysis of version {version:g}, and this ava-torch reads up to {VERSION}"
    return file_error(path, cause, "Upgrade ava-torch")


def _require_type(value: Any, kind: type, where: str) -> Any:
    if type(value) is not kind:
        words = {dict: "an object", list: "a list", str: "a text", bool: "true or false"}
        raise _WrongValueError(where, value, words[kind])
    return value


def _optional(parent: dict[str, Any], key: str, kind: type) -> Any:
    return kind() if parent.get(key) is None else _require_type(parent[key], kind, key)


def _number(value: Any, where: str, low: float = -1e30, high: float = 1e30) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        bounds = f" from {low:g} to {high:g}" if high < 1e30 else ""
        raise _WrongValueError(where, value, f"a number{bounds}")
    return float(value)


def _time(value: Any, where: str) -> float:
    return _number(value, where, -limits.MAX_TIME_S, limits.MAX_TIME_S)


def _curve(pitch: dict[str, Any], key: str) -> PitchCurve:
    hop_s = _number(pitch.get("hop_s"), f"{key}.hop_s", limits.MIN_HOP_S, limits.MAX_HOP_S)
    f0_hz = _series(pitch.get("f0_hz"), f"{key}.f0_hz", limits.MAX_PITCH_HZ)
    most = min(limits.MAX_FRAMES, int(limits.MAX_DURATION_S / hop_s) + 2)
    _number(len(f0_hz), f"the length of {key}.f0_hz", 0, most)
    series = {
        name: _series(pitch[name], f"{key}.{name}", 1e30)
        for name in _OPTIONAL_SERIES
        if pitch.get(name) is not None
    }
    for name, values in series.items():
        if len(values) != len(f0_hz):
            raise _WrongValueError(f"the length of {key}.{name}", len(values), f"{len(f0_hz)}")
    start_s = _time(pitch.get("start_s", 0), f"{key}.start_s")
    slides = _parse(tuple[HeardSlide, ...], pitch.get("heard_slides") or [], "heard_slides")
    return PitchCurve(f0_hz, hop_s, start_s, heard_slides=slides, **series)


def _series(values: Any, where: str, high: float, low: float = 0) -> Tensor:
    """A list of numbers as a tensor. Null, NaN and lower values become 0, as in a table."""
    try:
        array = np.array(_require_type(values, list, where), np.float64)
    except (OverflowError, TypeError, ValueError):
        array = None
    if array is None or array.ndim != 1 or np.any(array > high):
        raise _WrongValueError(where, values[:10], f"a list of numbers up to {high:g}")
    return torch.from_numpy(np.where(array > low, array, 0).astype(np.float32))


def _history(document: dict[str, Any], curve: PitchCurve) -> dict[str, Any]:
    """The fields that `_dump_history` wrote."""
    if not (items := _optional(document, "corrections", list)):
        return {}
    corrections = tuple(
        _correction(item, curve, f"corrections[{index}]") for index, item in enumerate(items)
    )
    stored = _curve(_optional(document, "tracked_pitch", dict), "tracked_pitch")
    mask = curve.mask_of(corrections)
    _number(stored.frames, "the length of tracked_pitch.f0_hz", *[int(mask.sum())] * 2)
    series = {
        name: values.masked_scatter(mask, own)
        for name in ("f0_hz", *_OPTIONAL_SERIES)
        if (values := getattr(curve, name)) is not None
        if (own := getattr(stored, name)) is not None
    }
    tracked = dataclasses.replace(curve, heard_slides=stored.heard_slides, **series)
    return {"tracked_pitch": tracked, "corrections": corrections}


def _correction(item: Any, curve: PitchCurve, where: str) -> PitchCorrection:
    span, series = _parse(Span, item, where), {}
    bounds = {"f0_hz": (limits.MAX_PITCH_HZ, 0), "energy": (1e30, 0)}
    for name, (high, low) in (bounds | {"shift_st": (_MOST_SHIFT_ST, -_MOST_SHIFT_ST)}).items():
        if item.get(name) is not None:
            series[name] = _series(item[name], f"{where}.{name}", high, low)
            if len(series[name]) not in (1, frames := curve.during(span).frames):
                raise _WrongValueError(
                    f"the length of {where}.{name}", len(item[name]), f"{frames}"
                )
    by = _parse(Corrector, item.get("by"), f"{where}.by")
    return PitchCorrection(span.start_s, span.end_s, by=by, **series)


def _parse(kind: Any, value: Any, where: str) -> Any:
    """A value of the type that a record declares for it. A missing field takes its default."""
    if get_origin(kind) in (Union, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            return None
    name = where.rpartition(".")[2]
    if kind is float:
        is_time = name in ("start_s", "end_s", "time_s")
        return _time(value, where) if is_time else _number(value, where, *_BOUNDS.get(name, ()))
    if kind is int:
        return round(_number(value, where))
    if kind in (str, bool) or get_origin(kind) is dict:
        return _require_type(value, get_origin(kind) or kind, where)
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise _WrongValueError(where, value, f"one of {', '.join(get_args(kind))}")
        return value
    if get_origin(kind) is tuple:
        return _parse_list(get_args(kind)[0], value, where)
    _require_type(value, dict, where)
    record = kind(
        **{
            field: _parse(declared, value.get(field), f"{where}.{field}")
            for field, declared, is_required in _declarations(kind)
            if is_required or value.get(field) is not None
        }
    )
    if isinstance(record, Span) and record.end_s < record.start_s and "match" not in where:
        raise _WrongValueError(f"{where}.end_s", record.end_s, f"after {record.start_s:g}")
    return record


def _parse_list(kind: Any, values: Any, where: str) -> tuple[Any, ...]:
    """Notes and events are put in order of time, since a person may have added some at the end."""
    present = enumerate(_require_type(values, list, where))
    items = [
        _parse(kind, value, f"{where}[{index}]")
        for index, value in present
        if not (value is None and kind is float)
    ]
    if issubclass(kind, Span) and kind is not Cut and "match" not in where:
        items.sort(key=lambda item: item.start_s)
    return tuple(items)


@cache
def _declarations(record: type) -> list[tuple[str, Any, bool]]:
    """Each field's name and type, and whether it has no default."""
    types = get_type_hints(record, localns={"PitchCorrection": Any, "PitchCurve": Any})
    missing = dataclasses.MISSING
    return [
        (field.name, types[field.name], field.default is field.default_factory is missing)
        for field in dataclasses.fields(record)
    ]
