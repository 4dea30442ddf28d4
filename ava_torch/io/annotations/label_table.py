"""Labels in tables: AVA's, Tony's, Sonic Visualiser's, Audacity's, and any with a header.

Without a header, the number after the start may be an end, a duration or neither. An interpretation
is accepted only if the file rules out every other one.
"""

import math
import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from ava_torch.core.errors import file_error
from ava_torch.io.annotations.marks import Mark, Marks
from ava_torch.io.annotations.words import is_only_a_kind, kinds_in
from ava_torch.io.options import ReadOptions, column_roles
from ava_torch.io.tables.delimited import Floats, Table, is_number
from ava_torch.io.text import quoted, say_passed_over

_LONGEST_EVENT_S = 30
TONY_LEVEL = 0.787402  # The loudness 100/127, which Tony gives every note.
_FILE_SUFFIX = re.compile(r"\.[a-z]\w{2,3}$", re.IGNORECASE)
_MEANS_NO = re.compile(r"|0([.,]0*)?|[-–nf否无無]|no(ne|n)?|nein|false|na|n/a|nan", re.IGNORECASE)
_TYPE_COLUMN = re.compile(r"\W*slide[\W_]*type\b", re.IGNORECASE)
_NAME_COLUMNS = "Name the columns in order, as in --label-columns start,end or start,_,duration"


def table_marks(table: Table, options: ReadOptions) -> Marks:
    # Audacity puts the frequency range of a label on a line of its own, after a backslash.
    table = table.where([row[0].strip() != "\\" for row in table.rows])
    table.say_what_was_left()
    if not table.rows:
        return Marks([], [])
    if options.label_columns:
        roles = column_roles(options.label_columns)
    else:
        table = _drop_repeated_times(table)
        roles = _named_roles(table) or _deduced_roles(table, options)
    starts_s = _times(table, roles, "start", options)
    if "end" in roles:
        ends_s = _times(table, roles, "end", options)
    elif "duration" in roles:
        ends_s = starts_s + _times(table, roles, "duration", options)
    else:
        ends_s = starts_s
    if "end" in roles and "duration" in roles:
        _check_agreement(table, starts_s, ends_s, _times(table, roles, "duration", options))
    if not (table.unit(roles["start"]) or options.time_unit):
        _refuse_milliseconds(table, starts_s, ends_s)

    texts = _texts(table, roles)
    tiers = table.texts(roles["tier"]) if "tier" in roles else [""] * len(table.rows)
    is_open = not (options.label_columns and "label" in roles) and not any(map(kinds_in, {*tiers}))
    kinds = _column_of_kinds(table, texts) if is_open else None
    if kinds and "tier" in roles:
        texts, kinds = kinds, None  # The tiers stay, for --tier to choose among.
    rows = zip(starts_s.tolist(), ends_s.tolist(), texts, kinds or tiers, table.lines, strict=True)
    marks = [Mark(*row) for row in rows]
    for column, name in enumerate(table.header):
        if _TYPE_COLUMN.match(name):
            cells = zip(marks, table.texts(column), strict=True)
            marks = [mark._replace(slide_type=cell) for mark, cell in cells]
    if (
        is_open
        and not any(map(kinds_in, {*texts}))
        and (ticked := _marks_from_yes_no_columns(table, roles, marks))
    ):
        return ticked
    return Marks(marks, list(dict.fromkeys(filter(None, kinds or tiers))), bool(kinds))


def _marks_from_yes_no_columns(
    table: Table, roles: dict[str, int], marks: list[Mark]
) -> Marks | None:
    """Read yes-or-no columns such as ``vibrato``. Each becomes a tier of the rows that say yes."""
    columns = {
        name: table.texts(c)
        for c, name in enumerate(table.header)
        if is_only_a_kind(name) and c not in roles.values()
    }
    if not columns:
        return None
    ticked = [
        mark._replace(text=cell, tier=name)
        for name, cells in columns.items()
        for mark, cell in zip(marks, cells, strict=True)
        if not _MEANS_NO.fullmatch(cell)
    ]
    left = len(marks) - len({mark.line for mark in ticked})
    say_passed_over(table.path, left, "row", f"with none under {', '.join(map(quoted, columns))}")
    return Marks(ticked, [*columns], tier_decides=True)


def _column_of_kinds(table: Table, texts: list[str]) -> list[str] | None:
    """The cells of a column that names the kinds of event better than the label column does."""

    def naming(cells: list[str], most_words: float = 3) -> tuple[int, int]:
        # A remark or a file's name may mention a vibrato without saying what the row is.
        short = (c for c in cells if len(c.split()) <= most_words and not _FILE_SUFFIX.search(c))
        names = [cell for cell in short if kinds_in(cell)]
        return len(names), sum(map(is_only_a_kind, names))

    def may_decide(column: int) -> bool:
        cells = table.texts(column)
        if column in table.named("remark"):
            return all(map(is_only_a_kind, cells))
        return column in table.named("label") or 2 * cells.count("") <= len(cells)

    passed = (*table.numeric(), *table.named("source"))
    columns = [table.texts(c) for c in range(table.width) if c not in passed and may_decide(c)]
    best = max(columns, key=naming, default=[])
    return best if naming(best) > naming(texts, math.inf) else None


@np.errstate(all="ignore")
def _drop_repeated_times(table: Table) -> Table:
    """Drop columns that repeat a time in another unit.

    ELAN writes each time once for every format that is ticked: clock, seconds and milliseconds.
    """
    numeric, echoes = table.numeric(), []
    for first, second in pairwise(numeric):
        if second == first + 1 and not table.is_clock(second):
            times_s, again = table.rough_numbers(first), table.rough_numbers(second)
            scales = (1, 1000) if table.is_clock(first) else (1000,)
            if any(np.allclose(times_s, again / scale, rtol=1e-9) for scale in scales):
                echoes.append(second)
    # ELAN repeats both the start and the end, so a single repeated column is a coincidence.
    return table.without(echoes) if len(echoes) > 1 else table


def _refuse_milliseconds(table: Table, starts_s: Floats, ends_s: Floats) -> None:
    if (length := np.median(ends_s - starts_s)) > 2 * _LONGEST_EVENT_S:
        remedy = "Pass --time-unit ms if the times are milliseconds, or else --time-unit s"
        raise table.error(0, f"its labels would last about {length:g} seconds each", remedy)


def _times(table: Table, roles: dict[str, int], role: str, options: ReadOptions) -> Floats:
    times_s = table.seconds(roles[role], table.unit(roles["start"]) or options.time_unit)
    if (missing := ~np.isfinite(times_s)).any():
        raise table.error(int(missing.argmax()), f"the {role} is missing", "Complete the row")
    return times_s


def _texts(table: Table, roles: dict[str, int]) -> list[str]:
    if "label" in roles:
        return table.texts(roles["label"])
    if table.header:
        return [""] * len(table.rows)
    if table.separator in " \t" and len(roles) == 2:
        return _texts_after(table, max(roles.values()))
    return _texts_after(table, max([*roles.values(), *table.numeric()[:4]]))


def _texts_after(table: Table, column: int) -> list[str]:
    """The text after the numbers, joined again if spaces or commas in a label split it."""
    return [" ".join(row[column + 1 :]).strip() for row in table.rows]


def _lengths_agree(starts_s: Floats, ends_s: Floats, durations_s: Floats) -> np.ndarray:
    # AVA rounds to five significant digits, and other people to two decimals.
    return np.abs(ends_s - starts_s - durations_s) <= 0.016 + 1.1e-4 * np.abs(ends_s)


def _check_agreement(table: Table, starts_s: Floats, ends_s: Floats, durations_s: Floats) -> None:
    if (bad := ~_lengths_agree(starts_s, ends_s, durations_s) & (ends_s > starts_s)).any():
        row = int(bad.argmax())
        cause = f"{starts_s[row]:g} to {ends_s[row]:g} s does not last {durations_s[row]:g} s"
        raise table.error(row, cause, "Correct it, or pass --label-columns start,end")


def _named_roles(table: Table) -> dict[str, int] | None:
    names = ("start", "end", "duration", "label", "tier")
    roles = {role: found[0] for role in names if (found := table.named(role))}
    if "start" not in roles and (times := table.named("time")):
        roles["start"] = times[0]
    if "start" not in roles or roles.keys().isdisjoint(("end", "duration")):
        return None
    if "end" in roles:
        # A duration beside a named end may be another measure, as in our own table of portamenti.
        roles.pop("duration", None)
    for column in table.named("source")[:1]:
        sources = table.texts(column)
        if row := next((row for row, name in enumerate(sources) if name != sources[0]), 0):
            cause = f"the labels of {quoted(sources[row])} follow those of {quoted(sources[0])}"
            raise table.error(row, cause, "Give each recording a label file of its own")
    return roles


def _deduced_roles(table: Table, options: ReadOptions) -> dict[str, int]:
    if not (numeric := table.numeric()):
        raise table.error(0, "has no column of times", _NAME_COLUMNS)
    start, *others = numeric[:4]
    if not others:
        return {"start": start}
    starts_s, *values = (table.seconds(c, options.time_unit) for c in (start, *others))
    if len(others) >= 2:
        for end, duration in ((0, 1), (1, 0)):
            if np.mean(_lengths_agree(starts_s, values[end], values[duration])) >= 0.5:
                return {"start": start, "end": others[end], "duration": others[duration]}
    if _is_audacity(table) and _lengths_fit(starts_s, values[0]).mean() >= 0.5:
        return {"start": start, "end": others[0]}
    if np.array_equal(starts_s, values[0]):
        return {"start": start, "end": others[0]}
    if len(others) == 3 and np.all((values[2] > 0) & (values[2] <= 1)) and values[0].min() > 20:
        return {"start": start, "duration": others[1]}  # Tony's notes: Hz, duration and level.

    names = np.array([text[:20].partition(" ")[0] for text in _texts_after(table, numeric[-1])])
    readings = [
        (role, column)
        for column, value in zip(others[:2], values, strict=False)
        for role, ends_s in (("end", value), ("duration", starts_s + value))
        if np.any(value != TONY_LEVEL) and _could_be_events(starts_s, ends_s, names)
    ]
    if len(readings) == 1:
        return {"start": start, readings[0][0]: readings[0][1]}
    if not readings:
        cause = "no column after the start reads as ends or as durations of separate events"
        remedy = f"{_NAME_COLUMNS}. If the times are milliseconds, pass --time-unit ms"
        raise file_error(table.path, cause, remedy, line=table.lines[0])
    spelled = [
        ",".join("start" if c == start else role if c == column else "_" for c in range(column + 1))
        for role, column in readings
    ]
    choices = " or ".join(f"column {column + 1} the {role}" for role, column in readings)
    raise table.error(
        int(np.argmax(values[0] < starts_s)) if len(others) == 1 else 0,
        f"nothing says where a label ends: it fits to make {choices}",
        f"Pass --label-columns {' or '.join(spelled)}",
    )


def _is_audacity(table: Table) -> bool:
    """Whether the table has Audacity's layout: start, end and a text, separated by tabs."""
    if Path(table.path).suffix.lower() == ".lab":
        return True
    is_measure = any(is_number(text) and not text.isdigit() for text in table.texts(2))
    return table.separator == "\t" and table.width == 3 and not table.header and not is_measure


def _lengths_fit(starts_s: Floats, ends_s: Floats) -> np.ndarray:
    return (ends_s >= starts_s) & (ends_s <= starts_s + _LONGEST_EVENT_S)


def _could_be_events(starts_s: Floats, ends_s: Floats, names: np.ndarray) -> bool:
    """Whether these spans could be events. Only events with different names may overlap.

    A few mistakes are allowed, to be reported by line later.
    """
    valid = np.flatnonzero(_lengths_fit(starts_s, ends_s))
    order = valid[np.lexsort((starts_s[valid], names[valid]))]
    earlier, later = order[:-1], order[1:]
    overlaps = (starts_s[later] < ends_s[earlier] - 0.02) & (names[later] == names[earlier])
    return bool(2 * len(valid) >= len(starts_s) and 4 * overlaps.sum() <= len(valid))
