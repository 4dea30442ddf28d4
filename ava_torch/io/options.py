"""Options for files that could be read in several ways. This module does not import torch."""

from dataclasses import dataclass
from pathlib import Path

from ava_torch.core.errors import UsageError

RESULTS = Path("ava-results")
"""Where analyses go by default, and so where corrections are always looked for."""

ANALYSIS_SUFFIX = ".ava.json"
MIDI_SUFFIXES = (".mid", ".midi")
MUSICXML_SUFFIXES = (".musicxml", ".mxl")
AUDIO_SUFFIXES = (".wav", ".flac", ".aif", ".aiff", ".ogg", ".mp3")
"""The suffixes of the audio formats that can be written."""
INSTRUMENT_NAMES = ("plain", "erhu", "violin")
TIME_UNITS = ("s", "ms")
PITCH_UNITS = ("hz", "midi")
EXPORT_FORMATS = ("audacity", "tony", "textgrid", "jams", "ava", "curve", "pitchtier", "svl")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read ambiguous files. ``None`` leaves the choice to the file.

    Attributes:
        channel: The audio channel to analyse, from 1, in place of a mix of all.
        encoding: The encoding of text that has no byte-order mark.
        time_unit: ``s`` or ``ms``, for tables whose header does not say.
        pitch_unit: ``hz`` or ``midi``, likewise.
        pitch_columns: A pitch table's columns in order, such as ``_,time,pitch,confidence``.
        label_columns: A label table's columns in order, such as ``start,_,duration,label``.
        min_confidence: Rows of a pitch table with a lower confidence are unvoiced.
        keep_filler: Take the pitch with which pYIN fills its rests as if it had been played.
        tier: Take only the labels of this tier, or with this text.

    Examples:
        >>> _ = Path("in_ms.csv").write_text("0,440\\n10,441\\n20,442\\n")
        >>> curve = ava_torch.io.read_pitch_table("in_ms.csv", ReadOptions(time_unit="ms"))
        >>> round(curve.hop_s, 3)
        0.01
    """

    channel: int | None = None
    encoding: str | None = None
    time_unit: str | None = None
    pitch_unit: str | None = None
    pitch_columns: str | None = None
    label_columns: str | None = None
    min_confidence: float = 0.5
    keep_filler: bool = False
    tier: str | None = None

    def __post_init__(self) -> None:
        if self.channel is not None and self.channel < 1:
            raise UsageError(f"there is no channel {self.channel}. The first is 1.")
        if not 0 <= self.min_confidence <= 1:
            raise UsageError(f"a confidence lies from 0 to 1, and {self.min_confidence} does not.")
        for unit, units in ((self.time_unit, TIME_UNITS), (self.pitch_unit, PITCH_UNITS)):
            if unit is not None and unit not in units:
                raise UsageError(f"unknown unit {unit!r}. Choose {' or '.join(units)}.")
        if self.encoding is not None:
            try:
                "0".encode(self.encoding)
            except (LookupError, ValueError):
                raise UsageError(
                    f"unknown encoding {self.encoding!r}. Use a name such as gbk or cp1252."
                ) from None
        _check_columns(self.pitch_columns, "time", ("pitch",), ("confidence", "voiced"))
        _check_columns(self.label_columns, "start", ("end", "duration"), ("label",))


def column_roles(columns: str) -> dict[str, int]:
    """The position of each role in a list such as ``start,_,duration``."""
    roles = (role.strip().lower() for role in columns.split(","))
    return {role: position for position, role in enumerate(roles) if role not in ("-", "_", "")}


def _check_columns(
    columns: str | None, first: str, seconds: tuple[str, ...], others: tuple[str, ...]
) -> None:
    if columns is None:
        return
    roles, known = column_roles(columns).keys(), (first, *seconds, *others)
    if first not in roles or roles.isdisjoint(seconds) or not roles <= set(known):
        raise UsageError(
            f"the columns {columns!r} must include {first} and {' or '.join(seconds)}. "
            f"List them in order from {', '.join(known)}, with _ for one to pass over."
        )


DEFAULT_OPTIONS = ReadOptions()
