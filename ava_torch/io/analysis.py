"""The analysis as JSON: the one format that keeps everything."""

import dataclasses
import json
import math
from collections.abc import Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import orjson
import torch
from torch import Tensor

from ava_torch.core.curve import HeardSlide, PitchCurve
from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.match import Match
from ava_torch.core.records import (
    SLIDE_TYPES,
    Analysis,
    AnalysisWarning,
    Note,
    Region,
    Regions,
)
from ava_torch.core.span import Span
from ava_torch.io import limits
from ava_torch.io.text import PathLike, parse_json, quoted, read_text, write_text

FORMAT = "ava-analysis"
VERSION = 1

_OPTIONAL_SERIES = ("energy", "confidence")
_Event = TypeVar("_Event", bound=Span)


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
    curve = analysis.pitch
    pitch = {"start_s": curve.start_s, "hop_s": curve.hop_s, "f0_hz": _array(curve.f0_hz)}
    for name in _OPTIONAL_SERIES:
        if (values := getattr(curve, name)) is not None:
            pitch[name] = _array(values)
    if curve.heard_slides:
        pitch["heard_slides"] = curve.heard_slides
    kinds = EVENT_KINDS.values()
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
        **({"match": _dump_match(analysis.match)} if analysis.match else {}),
        "pitch": _dump(pitch),
    }
    return "{\n" + ",\n".join(f' "{key}": {text}' for key, text in members.items()) + "\n}\n"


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
        kinds = EVENT_KINDS.values()
        events: dict[str, Any] = {k.plural: _events(k.record, document, k.plural) for k in kinds}
        return Analysis(
            pitch=_curve(_require_type(document.get("pitch"), dict, "pitch")),
            source=_optional(document, "source", str),
            settings=_optional(document, "settings", dict),
            notes=_events(Note, document, "notes"),
            edited=_optional(document, "edited", bool),
            dismissed=_regions(_optional(document, "dismissed", dict)),
            reviewed=_regions(_optional(document, "reviewed", dict)),
            edited_pitch=_events(Span, document, "edited_pitch"),
            edited_notes=_events(Span, document, "edited_notes"),
            provenance=_optional(document, "provenance", dict),
            tracker=_optional(document, "tracker", str),
            accompaniment_db=_field("", document.get("accompaniment_db"), "accompaniment_db"),
            sample_rate=_field("", document.get("sample_rate"), "sample_rate"),
            warnings=_events(AnalysisWarning, document, "warnings"),
            match=_parse_declared_type(Match | None, document.get("match"), "match"),
            **events,
        )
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


def _curve(pitch: dict[str, Any]) -> PitchCurve:
    hop_s = _number(pitch.get("hop_s"), "pitch.hop_s", limits.MIN_HOP_S, limits.MAX_HOP_S)
    f0_hz = _series(pitch.get("f0_hz"), "pitch.f0_hz", limits.MAX_PITCH_HZ)
    most = min(limits.MAX_FRAMES, int(limits.MAX_DURATION_S / hop_s) + 2)
    _number(len(f0_hz), "the length of pitch.f0_hz", 0, most)
    series = {
        name: _series(pitch[name], f"pitch.{name}", 1e30)
        for name in _OPTIONAL_SERIES
        if pitch.get(name) is not None
    }
    for name, values in series.items():
        if len(values) != len(f0_hz):
            raise _WrongValueError(f"the length of pitch.{name}", len(values), f"{len(f0_hz)}")
    start_s = _time(pitch.get("start_s", 0), "pitch.start_s")
    slides = _events(HeardSlide, pitch, "heard_slides")
    return PitchCurve(f0_hz, hop_s, start_s, heard_slides=slides, **series)


def _series(values: Any, where: str, high: float) -> Tensor:
    """A list of numbers as a tensor. Null, NaN and negative values become 0, as in a table."""
    try:
        array = np.array(_require_type(values, list, where), np.float64)
    except (OverflowError, TypeError, ValueError):
        array = None
    if array is None or array.ndim != 1 or np.any(array > high):
        raise _WrongValueError(where, values[:10], f"a list of numbers up to {high:g}")
    return torch.from_numpy(np.where(array > 0, array, 0).astype(np.float32))


def _regions(parent: dict[str, Any]) -> Regions:
    return Regions(*(_events(Region, parent, kind.plural) for kind in EVENT_KINDS.values()))


def _events(record: type[_Event], parent: dict[str, Any], key: str) -> tuple[_Event, ...]:
    names, events = [field.name for field in dataclasses.fields(record)], []
    for index, item in enumerate(_optional(parent, key, list)):
        where = f"{key}[{index}]"
        _require_type(item, dict, where)
        event = record(**{name: _field(name, item.get(name), f"{where}.{name}") for name in names})
        if event.end_s < event.start_s:
            raise _WrongValueError(f"{where}.end_s", event.end_s, f"after {event.start_s:g}")
        events.append(event)
    return tuple(sorted(events, key=lambda event: event.start_s))


def _field(name: str, value: Any, where: str) -> Any:
    if name in ("start_s", "end_s"):
        return _time(value, where)
    if name == "pitch_midi":
        return _number(value, where, -50, 200)
    if name == "chance":
        return _number(value, where, 0, 1)
    if name in ("code", "message"):
        return _require_type(value, str, where)
    if name == "slide_type":
        if value not in (None, *SLIDE_TYPES):
            raise _WrongValueError(where, value, f"one of {', '.join(SLIDE_TYPES)}")
        return value
    if name in ("edited", "type_stated"):
        return value is not None and _require_type(value, bool, where)
    if name == "envelope_st":
        points = () if value is None else _require_type(value, list, where)
        return tuple(_number(point, where) for point in points if point is not None)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return round(_number(value, where)) if name == "envelope_humps" else _number(value, where)


def _parse_declared_type(kind: Any, value: Any, where: str) -> Any:
    """A value of the type that a record declares for it. A missing field takes its default."""
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
        if value is None:
            return None
    if kind is float:
        return _time(value, where) if where.endswith("_s") else _number(value, where)
    if kind is int:
        return round(_number(value, where))
    if kind is str:
        return _require_type(value, str, where)
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise _WrongValueError(where, value, f"one of {', '.join(get_args(kind))}")
        return value
    if get_origin(kind) is tuple:
        items = enumerate(_require_type(value, list, where))
        return tuple(
            _parse_declared_type(get_args(kind)[0], item, f"{where}[{i}]") for i, item in items
        )
    _require_type(value, dict, where)
    fields = {
        name: _parse_declared_type(declared, value.get(name), f"{where}.{name}")
        for name, declared, is_required in _declarations(kind)
        if is_required or name in value
    }
    return kind(**fields)


@cache
def _declarations(record: type) -> list[tuple[str, Any, bool]]:
    """Each field's name and type, and whether it has no default."""
    types, fields = get_type_hints(record), dataclasses.fields(record)
    return [(f.name, types[f.name], f.default is dataclasses.MISSING) for f in fields]
