"""A run's tables: ``notes.csv``, and one for each kind of event."""

import csv
import glob
import logging
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ava_torch.analysis.following import on_score
from ava_torch.analysis.score import remembered_cast
from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS, EventKind
from ava_torch.core.records import Analysis
from ava_torch.corpus.jobs import Outcome, Status, summary_of
from ava_torch.following.rows import COLUMNS, SCORE_COLUMNS, rows_of_events
from ava_torch.io.analysis import read_analysis
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.tables.writer import write_table
from ava_torch.store.guard import guard_outputs
from ava_torch.store.keeping import is_kept, is_own_output, keeping
from ava_torch.store.origin import origin_of
from ava_torch.store.recordings import recording_stream

Row = Mapping[str, object]

_LOG = logging.getLogger(__name__)
_NOTE_OF_EVENT = ("note", "bar", "beat", "pass", "movement")
# Users' scripts find columns by position, and these measures came after the event's note.
_AFTER_THE_NOTE = (
    *("sliding_s", "gesture", "delay_s"),
    *("start_rate_hz", "end_rate_hz", "start_extent_st", "end_extent_st"),
)


class RunTable(NamedTuple):
    """One of the tables. Each row has ``source`` and ``part``, and then ``columns``."""

    name: str
    columns: Sequence[str]
    cells_of: Callable[[Outcome], Iterable[Row]]

    def path_in(self, folder: Path) -> Path:
        return folder / f"{self.name}.csv"

    def rows(self, outcomes: Iterable[Outcome]) -> Iterator[Row]:
        for outcome in outcomes:
            for cells in self.cells_of(outcome):
                yield {"source": outcome.name, "part": outcome.part, **cells}

    def write(self, path: Path, outcomes: Sequence[Outcome]) -> None:
        has_score = any(outcome.match for outcome in outcomes)
        self.write_rows(path, self.rows(outcomes), has_score=has_score)

    def write_rows(self, path: Path, rows: Iterable[Row], *, has_score: bool) -> None:
        header = ["source", "part"]
        header += [name for name in self.columns if has_score or name not in SCORE_COLUMNS]
        write_table(path, header, ([row.get(name) for name in header] for row in rows))


def _note_cells(outcome: Outcome) -> Iterator[Row]:
    return (row.as_dict() for row in outcome.notes)


def _event_columns(kind: EventKind) -> tuple[str, ...]:
    columns = (*kind.columns, *_NOTE_OF_EVENT)
    return tuple(sorted(columns, key=lambda name: name in _AFTER_THE_NOTE))


def _event_cells(kind: EventKind, outcome: Outcome) -> Iterator[Row]:
    events, columns = kind.of(outcome), kind.columns
    for event, note in zip(events, rows_of_events(events, outcome.notes), strict=True):
        place = {name: note and getattr(note, COLUMNS[name]) for name in _NOTE_OF_EVENT}
        yield {name: getattr(event, name) for name in columns} | place


TABLES = (
    RunTable("notes", tuple(COLUMNS), _note_cells),
    *(
        RunTable(kind.plural, _event_columns(kind), partial(_event_cells, kind))
        for kind in EVENT_KINDS.values()
    ),
)


def guard_tables(folder: Path, inputs: Iterable[Path]) -> None:
    guard_outputs([table.path_in(folder) for table in TABLES], inputs)


def write_tables(folder: Path, outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Replace the tables, with a warning if other recordings' rows are lost.

    Return any failures.
    """
    dropped, failures = set(), []
    for table in TABLES:
        earlier = _sources_in(path := table.path_in(folder))
        try:
            with keeping(path):
                table.write(path, outcomes)
            dropped |= earlier
        except AvaError as error:
            failures.append(Outcome(name=path.name, status=Status.FAILED, message=str(error)))
    if dropped := dropped - {outcome.name.lstrip("'") for outcome in outcomes}:
        quoted = shlex.quote(str(folder))
        recordings = "recording" if len(dropped) == 1 else "recordings"
        _LOG.warning(
            f"the tables in {folder} now hold this run alone, without {len(dropped)} earlier "
            f"{recordings}. To get them all, run `ava analyze {quoted} -o {quoted}`."
        )
    return failures


def update_tables(folder: Path, path: Path, before: Analysis, after: Analysis) -> list[Path]:
    """Put a correction of the analysis at ``path`` into the tables of a folder above it.

    Returns:
        The tables that are left out of date: someone has changed them or holds them open, or the
        run knew this performance by another name.
    """
    found = {t: rows for t in TABLES if (rows := _rows_of(t.path_in(folder))) is not None}
    if not found:
        return []
    listed = {_key(row) for rows in found.values() for row in rows}
    keys = {key: result for result in _results_of_line(path) for key in _keys_of(folder, result)}
    key = next((key for key in keys if key in listed), None)
    old, new = (summary_of(analysis, "", "", Status.EDITED) for analysis in (before, after))
    if key is None and not any(row for table in found for row in table.cells_of(old)):
        key = next(iter(keys))
    elif key and key[1] and after.match is None:
        # The run followed a score, so its rows must follow it too.
        followed = _as_in_run(keys[key], path, after)
        key, new = (key, summary_of(followed, "", "", Status.EDITED)) if followed else (None, new)
    stale = []
    for table, rows in found.items():
        if (cells := [*table.cells_of(new)]) == [*table.cells_of(old)]:
            continue
        if key and is_own_output(table.path_in(folder)):
            with suppress(AvaError):
                _replace_rows(table, folder, rows, key, cells)
                continue
        stale.append(table.path_in(folder))
    return stale


def _results_of_line(path: Path) -> list[Path]:
    """An analysis, and the results beside it that are of the same line, with or without a score."""
    origin = origin_of(path)
    stem = path.name.removesuffix(ANALYSIS_SUFFIX).removesuffix(f".{origin.part}")
    beside = sorted(path.parent.glob(f"{glob.escape(stem)}*{ANALYSIS_SUFFIX}"))
    same = (other for other in beside if other != path and not is_kept(other))
    return [path, *(other for other in same if origin_of(other).is_same_line(origin))]


def _keys_of(folder: Path, result: Path) -> list[tuple[str, str]]:
    """The source and the part under which a table may list a result.

    A run on the results folder treats the part as a piece of the name.
    """
    name, part = result.relative_to(folder).as_posix(), origin_of(result).part
    name = name.removesuffix(ANALYSIS_SUFFIX)
    return [(name.removesuffix(f".{part}") if part else name, part), (name, "")]


def _as_in_run(result: Path, path: Path, corrected: Analysis) -> Analysis | None:
    """The analysis at ``path`` on the score that ``result`` followed, if that can be done."""
    with suppress(AvaError):
        if (saved := read_analysis(result)).match is None:
            return corrected
        if cast := remembered_cast(result, saved):
            return on_score(corrected, cast.score, cast.soloist, recording_stream(path, corrected))
    return None


def _replace_rows(
    table: RunTable, folder: Path, old: list[dict[str, str]], key: tuple[str, str], cells: list[Row]
) -> None:
    place = next((index for index, row in enumerate(old) if _key(row) == key), len(old))
    rows: list[Row] = [
        {name: _value(cell) for name, cell in row.items()} | {"source": _key(row)[0]}
        for row in old
        if _key(row) != key
    ]
    rows[place:place] = [{"source": key[0], "part": key[1], **own} for own in cells]
    has_score = any("bar" in row for row in old[:1]) or any(own["bar"] for own in cells)
    with keeping(path := table.path_in(folder)):
        table.write_rows(path, rows, has_score=has_score)


def _value(cell: str) -> object:
    """Parse a negative number, which as text would be escaped like a formula when written."""
    return float(cell) if cell.startswith("-") else cell


def _sources_in(table: Path) -> set[str]:
    """The sources in a table that will be replaced. A user's table is kept, so it has none."""
    rows = _rows_of(table) if is_own_output(table) else None
    return {row["source"].lstrip("'") for row in rows or ()} - {""}


def _rows_of(table: Path) -> list[dict[str, str]] | None:
    """The rows of a run's table, or ``None`` if there is no such table at this path."""
    with (
        suppress(OSError, csv.Error),
        table.open(encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        if re.match(r'"?source"?\W"?part\b', file.readline(100)):
            file.seek(0)
            return list(csv.DictReader(file, restval=""))
    return None


def _key(row: dict[str, str]) -> tuple[str, str]:
    """A row's source and part, without the apostrophe that escapes a formula."""
    return re.sub(r"^'(?= *[-=+@\t\r\n])", "", row.get("source", "")), row.get("part", "")
