"""Pitch curves as text: the tables of any tracker, Praat's Pitch and PitchTier, JAMS and SVL."""

import numpy as np
import torch

from ava_torch.core.curve import PitchCurve
from ava_torch.core.errors import file_error
from ava_torch.core.units import midi_to_hz
from ava_torch.io.annotations import jams, praat, svl
from ava_torch.io.kinds import Kind, kind_of_table
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions, column_roles
from ava_torch.io.signatures import is_json, is_svl
from ava_torch.io.tables.delimited import Floats, Table, parse_table
from ava_torch.io.tables.points import Points, curve_of
from ava_torch.io.tables.workbook import is_workbook, read_sheets
from ava_torch.io.text import PathLike, decode, quoted, read_bytes, write_text

_NAME_COLUMNS = "Name the columns in order, as in --pitch-columns time,pitch"
_PESTO_HEADER = ["time", "frequency", "confidence"]


def read_pitch_table(path: PathLike, options: ReadOptions = DEFAULT_OPTIONS) -> PitchCurve:
    """Read the pitch curve that another program wrote.

    Args:
        path: A table or a workbook of times and pitches, or a Praat, JAMS or Sonic Visualiser file.
        options: The encoding, units and columns, where the file does not say.

    Returns:
        The curve ``(frames,)``, on its own clock and hop.

    Raises:
        AvaError: If the file is no pitch curve, or can be read in two ways that ``options`` does
            not decide between.

    Examples:
        >>> _ = Path("f0.csv").write_text("time,frequency\\n0,440\\n0.01,441\\n0.02,0\\n")
        >>> read_pitch_table("f0.csv").voiced.tolist()
        [True, True, False]
    """
    data = read_bytes(path)
    if praat.is_binary(data):
        return curve_of(praat.binary_pitch_points(data, path))
    if is_workbook(data, path):
        points = _table_points(_pitch_sheet(path, options), options)
        return curve_of(points, keep_filler=options.keep_filler)
    text = decode(data, path, options.encoding)
    if not text.strip():
        raise file_error(path, "is empty", "Export it again")
    if praat.object_class(text):
        points = praat.pitch_points(text, path)
    elif is_json(text):
        points = jams.pitch_points(text, path, options)
    elif is_svl(text):
        points = svl.pitch_points(text, path)
    else:
        points = _table_points(parse_table(text, path), options)
    return curve_of(points, keep_filler=options.keep_filler)


def write_pitch_table(path: PathLike, curve: PitchCurve) -> None:
    """Write ``time_s,f0_hz``, with 0 where the curve is unvoiced.

    Args:
        path: The CSV file, which is replaced atomically.
        curve: ``(frames,)``.

    Examples:
        >>> write_pitch_table("f0.csv", PitchCurve(torch.tensor([440.0, 0.0]), hop_s=0.01))
        >>> Path("f0.csv").read_text().split()
        ['time_s,f0_hz', '0.000000000,440', '0.010000000,0']
    """
    rows = zip(curve.times_s.tolist(), curve.f0_hz.tolist(), strict=True)
    write_text(path, "time_s,f0_hz\n" + "".join(f"{t:.9f},{f0:.7g}\n" for t, f0 in rows))


def _pitch_sheet(path: PathLike, options: ReadOptions) -> Table:
    sheets = read_sheets(path)
    curves = [n for n, table in sheets.items() if kind_of_table(table, options) == Kind.PITCH_TABLE]
    if len(names := [options.tier] if options.tier in sheets else curves or [*sheets]) > 1:
        remedy = f"Choose one with --tier: {', '.join(map(quoted, names))}"
        raise file_error(path, f"has {len(names)} sheets that could be the pitch", remedy)
    return sheets[names[0]]


def _table_points(table: Table, options: ReadOptions) -> Points:
    table.say_what_was_left()
    if not table.rows:
        raise file_error(table.path, "holds no rows of numbers", "Give a table of time and pitch")
    roles = column_roles(options.pitch_columns) if options.pitch_columns else _find_roles(table)
    if (last := max(roles["time"], roles["pitch"])) >= max(table.width, len(table.header)):
        raise table.error(0, f"there is no column {last + 1}", _NAME_COLUMNS)
    times_s = table.seconds(roles["time"], options.time_unit)
    f0_hz = _frequencies(table, roles["pitch"], options)

    if list(table.header) == _PESTO_HEADER and options.time_unit is None and len(times_s) > 1:
        # PESTO writes milliseconds under the header that CREPE uses for seconds.
        times_s /= 1000 if 1 <= times_s[1] - times_s[0] <= 50 else 1
    # If the tracker says which frames are voiced, our confidence threshold is not applied.
    if "voiced" in roles:
        f0_hz[table.numbers(roles["voiced"]) < 0.5] = 0
    elif "confidence" in roles:
        f0_hz[_confidences(table, roles["confidence"]) < options.min_confidence] = 0
    return Points(table.path, times_s, f0_hz, table.lines)


def _find_roles(table: Table) -> dict[str, int]:
    """Columns by their names or else by position: the first with numbers, and the one after it."""
    times, pitches = table.named("time"), table.named("pitch") or table.named("value")
    has_spans = table.named("start") and (table.named("end") or table.named("duration"))
    # A row that starts with a backslash comes from Audacity's labels.
    if (has_spans and not times) or table.rows[-1][0] == "\\":
        raise file_error(table.path, "holds notes or labels", "Give the pitch track instead")
    if len(pitches) > 1:
        pitches = [column for column in pitches if table.unit(column) == "hz"] or pitches
    if len(pitches) > 1:
        names = " and ".join(quoted(table.header[column]) for column in pitches[:2])
        raise file_error(table.path, f"both {names} could be the pitch", _NAME_COLUMNS)
    roles = {role: found[0] for role in ("confidence", "voiced") if (found := table.named(role))}
    others = [c for c in table.numeric() if c not in (*times, *pitches, *roles.values())]
    if not times and not others:
        raise table.error(0, "has no column of times", _NAME_COLUMNS)
    time = times[0] if times else others.pop(0)
    if pitches:
        return roles | {"time": time, "pitch": pitches[0]}
    pitch = others[0] if others and others[0] < time else time + 1
    if extra := [column for column in others if column != pitch]:
        _refuse_unnamed(table, time, pitch, extra[0])
    return roles | {"time": time, "pitch": pitch}


def _refuse_unnamed(table: Table, time: int, pitch: int, extra: int) -> None:
    """Refuse a table whose unnamed extra column may be a confidence that marks the rests."""
    values = table.numbers(extra)
    with np.errstate(invalid="ignore", over="ignore"):  # Absurd times are refused later.
        is_curve = len(values) > 1 and np.median(np.diff(table.numbers(time))) < 0.1
    if (
        is_curve
        and np.all(table.numbers(pitch) > 0)
        and 0 <= values.min() < 0.5 < values.max() <= 1
    ):
        raise file_error(
            table.path,
            f"column {extra + 1} has no name, and may be a confidence that marks the rests",
            "Pass --pitch-columns time,pitch,confidence if so, and time,pitch if not",
        )


def _frequencies(table: Table, column: int, options: ReadOptions) -> Floats:
    values = table.numbers(column)
    if not (table.unit(column) or options.pitch_unit) and _may_be_midi(table, column, values):
        cause = f"the values under {quoted(table.header[column])} could be Hz or MIDI numbers"
        raise file_error(table.path, cause, "Pass --pitch-unit hz or --pitch-unit midi")
    unit = table.unit(column) or options.pitch_unit or "hz"
    if unit == "semitones" and options.pitch_unit == "midi":
        unit = "midi"
    if unit == "midi":
        return np.where(values > 0, midi_to_hz(torch.from_numpy(values)).numpy(), 0)
    if unit not in ("hz", "khz"):
        cause = f"the pitches under {quoted(table.header[column])} are in {unit}"
        remedy = "Export them in Hz"
        if unit == "semitones":
            remedy += ", or pass --pitch-unit midi if they are MIDI numbers"
        raise file_error(table.path, cause, remedy)
    return values * (1000 if unit == "khz" else 1)


def _may_be_midi(table: Table, column: int, values: Floats) -> bool:
    """Whether a column could hold MIDI numbers: it is headed "pitch", and never exceeds 108."""
    is_vague = column < len(table.header) and table.header[column].strip().lower() == "pitch"
    return is_vague and bool(np.any(values > 0) and not np.any(values > 108))


def _confidences(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    # Values above 2 are percentages. A value just over 1 is only a rounding error.
    return values / 100 if np.any(values > 2) else values
