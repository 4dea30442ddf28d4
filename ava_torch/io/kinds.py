"""Tell what a file holds from its beginning. This module does not import torch."""

import re
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

import numpy as np

from ava_torch.core.errors import AvaError, file_error
from ava_torch.io.limits import MAX_HOP_S, MAX_TEXT_BYTES
from ava_torch.io.options import (
    ANALYSIS_SUFFIX,
    DEFAULT_OPTIONS,
    MIDI_SUFFIXES,
    MUSICXML_SUFFIXES,
    ReadOptions,
    column_roles,
)
from ava_torch.io.signatures import (
    is_chronological_textgrid,
    is_elan,
    is_json,
    is_media,
    is_midi,
    is_musicxml,
    is_svl,
)
from ava_torch.io.tables.delimited import Table, parse_table
from ava_torch.io.tables.workbook import is_workbook, read_sheets
from ava_torch.io.text import (
    PathLike,
    guess_encoding,
    marked_encoding,
    read_head,
    read_text,
    refuse_session,
    tidy,
)

_HEAD_BYTES = 16_384
MEDIA_SUFFIX = re.compile(
    r"\.(wave?|w64|aif[fc]?|flac|mp[234]|og[ga]|opus|m4[abv]|aac|caf|wma|mov|mk[av]|webm|avi|m2?ts)"
)
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".lab", ".xlsx", ".svl", ".eaf"),
    *(".jams", ".json", ".textgrid", ".pitchtier", ".pitch"),
)
_NO_INPUT_SUFFIX = re.compile(r"\.(cue|html?|log|m3u8?|md|pdf|py|rtf|svg)")


class Kind(StrEnum):
    AUDIO = "audio"
    PITCH_TABLE = "pitch table"
    ANALYSIS = "analysis"
    SCORE = "score"
    LABELS = "labels"
    OTHER = "other"


def kind_of(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> Kind:
    """Tell a file's kind from its content.

    A file that is too damaged for that is judged by its name, so that its reader reports the fault.

    A video counts as audio.
    """
    name, suffix = Path(path).name.lower(), Path(path).suffix.lower()
    with suppress(AvaError):
        head = read_head(path, _HEAD_BYTES)
        if is_media(head):
            return Kind.AUDIO
        if is_midi(head):
            return Kind.SCORE
        if is_workbook(head, path):
            found = {kind_of_table(table, options) for table in read_sheets(path, 500).values()}
            return next((k for k in (Kind.PITCH_TABLE, Kind.LABELS) if k in found), Kind.OTHER)
        if not _NO_INPUT_SUFFIX.fullmatch(suffix) and (kind := _kind_of_text(path, head, options)):
            return kind
    if name.endswith(ANALYSIS_SUFFIX):
        return Kind.ANALYSIS
    if MEDIA_SUFFIX.fullmatch(suffix):
        return Kind.AUDIO
    return Kind.SCORE if suffix in MIDI_SUFFIXES + MUSICXML_SUFFIXES else Kind.OTHER


def kinds_of(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> tuple[Kind, ...]:
    """Like `kind_of`, but a JAMS file or a workbook may hold labels as well as a curve."""
    kind = kind_of(path, options)
    with suppress(AvaError):
        if kind == Kind.PITCH_TABLE and is_workbook(read_head(path, 4), path):
            sheets = read_sheets(path, 500).values()
            return (kind, *{Kind.LABELS} & {kind_of_table(table, options) for table in sheets})
        is_jams = kind == Kind.PITCH_TABLE and is_json(_text_of(read_head(path, 1000), options))
        if is_jams and re.search(r'"namespace"\s*:\s*"(segment|tag)_', read_text(path)):
            return kind, Kind.LABELS
    return (kind,)


def input_kind(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> Kind:
    """Which reader to give a file that was named as a performance: audio, table or analysis.

    Text of an unknown kind goes to the table reader, which gives the most helpful error.
    """
    kind, head = kind_of(path, options), read_head(path, _HEAD_BYTES)
    if kind == Kind.SCORE:
        raise file_error(
            path,
            "is a score (a MIDI file or MusicXML)",
            "Give a recording, a pitch table or an analysis",
        )
    if kind not in (Kind.LABELS, Kind.OTHER):
        return kind
    if Path(path).suffix.lower() == ".json":
        return Kind.ANALYSIS
    refuse_session(head, path)
    if is_workbook(head, path):
        return Kind.PITCH_TABLE
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        remedy = "Save the table as CSV or .xlsx, or unpack it"
        raise file_error(path, "is another kind of workbook or an archive", remedy)
    is_text = head.startswith(b"ooBinaryFile") or "\0" not in _text_of(head, options)
    return Kind.PITCH_TABLE if is_text else Kind.AUDIO


def _text_of(head: bytes, options: ReadOptions) -> str:
    """The whole lines of the head, or all of it if it has few."""
    if len(head) == _HEAD_BYTES and (end := head.rfind(b"\n")) > _HEAD_BYTES // 2:
        head = head[:end]
    encoding = marked_encoding(head) or options.encoding or guess_encoding(head)
    return tidy(head.decode(encoding, "ignore"))


def _kind_of_text(path: PathLike, head: bytes, options: ReadOptions) -> Kind | None:
    text = _text_of(head, options)
    if is_json(text):
        return _kind_of_json(path, options)
    if is_musicxml(text):
        return Kind.SCORE
    if is_elan(text) or is_chronological_textgrid(text):
        return Kind.LABELS
    if is_svl(text):
        if 'dimensions="2"' not in text:
            return Kind.LABELS
        return Kind.PITCH_TABLE if 'units="Hz"' in text else None
    if "ooTextFile" in text[:40] or head.startswith(b"ooBinaryFile"):
        praat = {"Pitch": Kind.PITCH_TABLE, "TextGrid": Kind.LABELS}
        return next((kind for name, kind in praat.items() if name in text[:100]), None)
    return None if "\0" in text else kind_of_table(parse_table(text, path), options)


def _kind_of_json(path: PathLike, options: ReadOptions) -> Kind | None:
    """The kind of a JSON file. The whole file may be read, as a long curve can precede the key."""
    for size in (_HEAD_BYTES, min(Path(path).stat().st_size, MAX_TEXT_BYTES)):
        text = _text_of(read_head(path, size), options)
        if re.search(r'"format"\s*:\s*"ava-analysis"', text):
            return Kind.ANALYSIS
        if re.search(r'"namespace"\s*:\s*"pitch_(contour|hz|midi)"', text):
            return Kind.PITCH_TABLE
    return Kind.LABELS if '"annotations"' in text and '"namespace"' in text else None


def kind_of_table(table: Table, options: ReadOptions) -> Kind | None:
    if table.named("end") or table.named("duration"):
        return Kind.LABELS if table.named("start") or table.named("time") else None
    if table.named("time") and table.named("pitch"):
        return Kind.PITCH_TABLE
    if not (numeric := table.numeric()):
        return None
    roles = column_roles(options.pitch_columns or "")
    time, pitch = roles.get("time", numeric[0]), roles.get("pitch", numeric[0] + 1)
    if _is_curve(table, time, pitch):
        return Kind.PITCH_TABLE
    return Kind.LABELS if len(numeric) > 1 else None


def _is_curve(table: Table, time: int, pitch: int) -> bool:
    """Whether close, rising times stand beside pitches. A bad cell is for the reader to report."""
    times, values = table.rough_numbers(time), table.rough_numbers(pitch)
    times[~(np.abs(times) < 1e100)] = np.nan
    steps = np.diff(times[np.isfinite(times)])
    if len(steps) == 0 or max(np.mean(steps >= 0), np.mean(steps <= 0)) < 0.75 or not steps.any():
        return False
    step = np.median(np.abs(steps[steps != 0]))
    # Even steps in milliseconds also count as a curve, though reading it needs --time-unit.
    in_ms = len(steps) >= 20 and 1 <= step <= 50 and np.mean(np.abs(steps / step - 1) < 0.2) > 0.8
    if step > 1.01 * MAX_HOP_S and not in_ms:
        return False
    if not (pitches := values[values > 0]).size:
        return bool(np.any(values <= 0) or len(table.rows[0]) == pitch + 1)
    are_ends = np.mean(np.abs(values - times)[values > 0] < 1) > 0.9
    return bool(np.median(pitches) >= 20 and not are_ends)
