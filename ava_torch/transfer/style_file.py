"""Styles as JSON that a person can read and change."""

import base64
import json
import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

from safetensors import SafetensorError

from ava_torch.core.errors import UsageError, file_error
from ava_torch.core.records import PARTIAL_TYPES, SlideType
from ava_torch.core.shipped import shipped_path
from ava_torch.io.options import INSTRUMENT_NAMES
from ava_torch.io.paths import is_file
from ava_torch.io.text import parse_json, read_head, read_text, write_text
from ava_torch.performer.checkpoint import PERFORMER_FORMAT
from ava_torch.transfer.distribution import PERCENTILES, Distribution
from ava_torch.transfer.dynamics import ENDS, STARTS
from ava_torch.transfer.style import Style, StylePerformer, Technique
from ava_torch.transfer.tables import ODDS, TABLES

STYLE_NAMES = ("erhu", "violin", "laosheng", "zhengdan")
FORMAT, VERSION = "ava-style", 4

# Each technique's parameters, and the values that can be played.
_SLIDE = {"duration_s": (0.005, 20.0), "asymmetry": (0.01, 100.0)}
_REST_SLIDE = {"reach_st": (-24, 24), "halfway_s": (-20, 20), **_SLIDE}
_PARAMETERS: dict[str, dict[str, tuple[float, float]]] = {
    "vibrato": {
        "note_s": (0, 1e5),
        "delay_s": (0, 1e5),
        "early_end_s": (0, 1e5),
        "rate_hz": (0.5, 40),
        "extent_st": (0, 12),
        "start_level": (0, 3),
        "end_level": (0, 3),
        "rate_change": (-2, 2),
        "extent_irregularity": (0, 2),
        "rate_irregularity": (0, 2),
    },
    "portamento": {"interval_st": (0, 128), "direction": (-1, 1), **_SLIDE},
    "scoop": _REST_SLIDE,
    "fall": _REST_SLIDE,
    "returning": {
        "note_s": (0, 1e5),
        "place": (0, 1),
        "reach_st": (-12, 12),
        **dict.fromkeys(("gap_s", "away_s", "back_s"), (0.001, 20)),
    },
}
_PARTIAL_SLIDE = {"interval_st": (0, 128), "slid_share": (0, 1), "duration_s": _SLIDE["duration_s"]}
_NOTE = {"note_s": (0, 1e5)}
_EDGE = {**_NOTE, "slope_db": (-60, 60), "dip_db": (-60, 60), "dip_s": (0.001, 5)}
_DYNAMICS: dict[str, Mapping[str, tuple[float, float]]] = {
    "note": {**_NOTE, "level_db": (-60, 60), "peak_time": (0.01, 0.99)},
    **dict.fromkeys(STARTS + ENDS, _EDGE),
    "vibrato": {**_NOTE, "amplitude_db": (0, 40)},
}


class _InvalidError(Exception):
    """What is wrong with the contents, for a caller that knows the file's name."""


def write_style(path: str | PathLike[str], style: Style) -> None:
    """Write a style, with each list of numbers on one line.

    Args:
        path: The file, by custom ``NAME.style.json``, which is replaced atomically.
        style: What to write.

    Examples:
        >>> write_style("copy.style.json", load_style("violin"))
        >>> load_style("copy.style.json") == load_style("violin")
        True
    """
    document = {"format": FORMAT, "version": VERSION, "percentiles": PERCENTILES, **asdict(style)}
    if style.performer:
        kept = document["performer"]
        weights = base64.b64encode(kept.pop("weights")).decode()
        document["performer"] = {"version": PERFORMER_FORMAT.version, **kept, "weights": weights}
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
    write_text(path, text + "\n")


def load_style(name_or_path: str | PathLike[str]) -> Style:
    """Open a style.

    Args:
        name_or_path: One of `STYLE_NAMES`, or a style file.

    Returns:
        The style.

    Examples:
        >>> load_style("erhu").vibrato.parameters.median("extent_st") > 0.5
        True
    """
    if name_or_path in STYLE_NAMES:
        return load_style(shipped_path(f"{name_or_path}.style.json"))
    path = Path(name_or_path)
    if not os.path.lexists(path):
        raise UsageError(
            f"unknown style {str(name_or_path)!r}: it is neither a file nor a shipped style. "
            f"Choose {', '.join(STYLE_NAMES)}, a style file or a recording."
        )
    document = parse_json(read_text(path), path)
    try:
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise _InvalidError("it is not a style")
        if (version := _number(document, "version", 1, 1e9)) > VERSION:
            cause = f"the style has version {version:g}, newer than the {VERSION} that this reads"
            raise file_error(path, cause, "Upgrade ava-torch, or learn the style again")
        return _style(document)
    except _InvalidError as error:
        raise file_error(path, str(error), "Mend it, or make one with `ava style`") from None


def is_style_file(path: Path) -> bool:
    """Whether a file is meant as a style, even if it is damaged."""
    if path.name.lower().endswith(".style.json"):
        return True
    return is_file(path) and f'"{FORMAT}"'.encode() in read_head(path, 2**16).replace(b"\0", b"")


def _style(document: dict[str, Any]) -> Style:
    techniques = {
        name: _technique(_json_object(document, name), _PARAMETERS[name], name)
        for name in _PARAMETERS
        if document.get(name) is not None
    }
    sources = document.get("sources")
    return Style(
        name=str(document.get("name", "")),
        sources=tuple(map(str, sources)) if isinstance(sources, list) else (),
        credit=str(document.get("credit", "")),
        drift_st=_number(document, "drift_st", 0, 1),
        dynamics=None if document.get("dynamics") is None else _dynamics(document),
        partial_slides=_partial_slides(document),
        instrument=_instrument(document),
        performer=None if document.get("performer") is None else _performer(document),
        **techniques,
    )


def _performer(document: dict[str, Any]) -> StylePerformer:
    kept = _json_object(document, "performer")
    if (version := _number(kept, "version", 1, 1e9)) > PERFORMER_FORMAT.version:
        raise _InvalidError(f"its performer has version {version:g}, newer than this release reads")
    chances, percentiles = (
        _json_object(kept, "usual_chances"),
        _json_object(kept, "usual_percentiles"),
    )
    listed = [f"{name}.{parameter}" for name in TABLES for parameter in TABLES[name].decisions]
    try:
        performer = StylePerformer(
            base64.b64decode(kept.get("weights", ""), validate=True),
            {name: _chances(_json_object(chances, name), name) for name in ODDS},
            {
                name: _number_list(percentiles, name, len(PERCENTILES), -1e5, 1e5)
                for name in sorted(listed)
            },
            _number(kept, "usual_drift_st", 0, 1),
        )
        weights = performer.network.state_dict()
    except (TypeError, ValueError, RuntimeError, SafetensorError):
        raise _InvalidError("its performer's weights are damaged") from None
    if (
        not all(weight.isfinite().all() for weight in weights.values())
        or weights["scale"].min() <= 0
    ):
        raise _InvalidError("its performer's weights are damaged")
    return performer


def _partial_slides(document: dict[str, Any]) -> dict[SlideType, Technique] | None:
    if document.get("partial_slides") is None:
        return None
    types = _json_object(document, "partial_slides")
    if not set(types) <= set(PARTIAL_TYPES):
        raise _InvalidError(f"'partial_slides' may hold only {', '.join(PARTIAL_TYPES)}")
    return {
        name: _technique(_json_object(types, name), _PARTIAL_SLIDE, f"{name} slide")
        for name in PARTIAL_TYPES
        if types.get(name) is not None
    }


def _technique(
    document: dict[str, Any], ranges: Mapping[str, tuple[float, float]], technique: str
) -> Technique:
    chance = _chances(_json_object(document, "chance"), technique)
    return Technique(chance, _distribution(_json_object(document, "parameters"), ranges, technique))


def _chances(chances: dict[str, Any], technique: str) -> dict[float, float]:
    if not chances or not all(re.fullmatch(r"-?\d{1,6}(\.\d+)?", key) for key in chances):
        raise _InvalidError(f"the {technique}'s chances must be listed by number")
    return {float(key): _number(chances, key, 0, 1) for key in sorted(chances, key=float)}


def _dynamics(document: dict[str, Any]) -> dict[str, Distribution]:
    dynamics = _json_object(document, "dynamics")
    names = [name for name in _DYNAMICS if name == "note" or dynamics.get(name) is not None]
    return {
        name: _distribution(_json_object(dynamics, name), _DYNAMICS[name], name) for name in names
    }


def _instrument(document: dict[str, Any]) -> str:
    if (name := document.get("instrument") or "") not in ("", *INSTRUMENT_NAMES):
        raise _InvalidError(f"'instrument' must be one of {', '.join(INSTRUMENT_NAMES)}, or empty")
    return name


def _distribution(
    parameters: dict[str, Any], ranges: Mapping[str, tuple[float, float]], technique: str
) -> Distribution:
    percentiles, correlation = (
        _json_object(parameters, "percentiles"),
        _json_object(parameters, "correlation"),
    )
    if set(correlation) != set(ranges):
        raise _InvalidError(f"the {technique}'s correlations must be those of {', '.join(ranges)}")
    rows = _in_column_order(
        {name: _number_list(correlation, name, len(ranges), -1, 1) for name in correlation},
        technique,
    )
    return Distribution(
        int(_number(parameters, "count", 0, 1e12)),
        {name: _number_list(percentiles, name, len(PERCENTILES), *ranges[name]) for name in rows},
        rows,
    )


def _in_column_order(
    rows: dict[str, tuple[float, ...]], technique: str
) -> dict[str, tuple[float, ...]]:
    """Put the rows of a correlation matrix back in the order of its columns.

    A tool that sorts keys may have moved them. Each row's place is found from its diagonal 1.
    """
    ordered: dict[str, tuple[float, ...]] = {}
    for column in range(len(rows)):
        name = next((n for n, row in rows.items() if row[column] == 1 and n not in ordered), None)
        if name is None:
            cause = f"no row has its 1 in column {column + 1}"
            raise _InvalidError(f"the {technique}'s correlations are out of order: {cause}")
        ordered[name] = rows[name]
    return ordered


def _json_object(document: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(table := document.get(key), dict):
        raise _InvalidError(f"{key!r} is missing or is not an object")
    return table


def _number_list(
    document: dict[str, Any], key: str, size: int, low: float, high: float
) -> tuple[float, ...]:
    if not isinstance(row := document.get(key), list) or len(row) != size:
        raise _InvalidError(f"{key!r} must be a list of {size} numbers")
    return tuple(_number({key: value}, key, low, high) for value in row)


def _number(document: dict[str, Any], key: str, low: float, high: float) -> float:
    value = document.get(key)
    if not isinstance(value, int | float) or not low <= value <= high:
        raise _InvalidError(f"{key!r} must be from {low:g} to {high:g}, and is {value!r:.40}")
    return float(value)
