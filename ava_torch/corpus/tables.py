"""A run's tables, ``vibratos.csv`` and ``portamenti.csv``, with a row for each event."""

import csv
import logging
import re
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS, EventKind
from ava_torch.core.records import Analysis
from ava_torch.corpus.jobs import Outcome, Status
from ava_torch.io.guard import guard_outputs
from ava_torch.io.keeping import is_own_output, keeping
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.origin import origin_of
from ava_torch.io.tables.writer import write_table

_LOG = logging.getLogger(__name__)


def table_path(folder: Path, kind: EventKind) -> Path:
    return folder / f"{kind.plural}.csv"


def guard_event_tables(folder: Path, inputs: Iterable[Path]) -> None:
    guard_outputs([table_path(folder, kind) for kind in EVENT_KINDS.values()], inputs)


def write_event_tables(folder: Path, outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Replace both tables, and say so if that drops other recordings' rows. Gives any failures."""
    dropped, failures = set(), []
    for kind in EVENT_KINDS.values():
        earlier = _sources_in(path := table_path(folder, kind))
        try:
            with keeping(path):
                write_event_table(path, kind, outcomes)
            dropped |= earlier
        except AvaError as error:
            failures.append(Outcome(name=path.name, status=Status.FAILED, message=str(error)))
    if dropped := dropped - {outcome.name.lstrip("'") for outcome in outcomes}:
        quoted = shlex.quote(str(folder))
        _LOG.warning(
            f"the tables in {folder} now hold this run alone, without {len(dropped)} earlier "
            f"recording(s). To get them all, run `ava analyze {quoted} -o {quoted}`."
        )
    return failures


def update_event_tables(folder: Path, path: Path, before: Analysis, after: Analysis) -> list[Path]:
    """Put a correction of the analysis at ``path`` into the tables of a folder above it.

    Returns:
        The tables that are left out of date: someone has changed them or holds them open, or the
        run knew this performance by another name.
    """
    name = path.relative_to(folder).as_posix().removesuffix(ANALYSIS_SUFFIX)
    part = origin_of(path).part
    # A run on the results folder takes the part for a piece of the name.
    keys = [(name.removesuffix(f".{part}") if part else name, part), (name, "")]
    tables = {kind: table_path(folder, kind) for kind in EVENT_KINDS.values()}
    rows = {kind: _rows_of(table) for kind, table in tables.items()}
    listed = {_key(row) for own in rows.values() for row in own or ()}
    has_events = any(kind.of(before) for kind in tables)
    key = next((key for key in keys if key in listed), None if has_events else keys[0])
    stale = []
    for kind, table in tables.items():
        if (old := rows[kind]) is None or kind.of(before) == kind.of(after):
            continue
        if key and is_own_output(table):
            with suppress(AvaError):
                _replace_rows(table, kind, old, key, after)
                continue
        stale.append(table)
    return stale


def _replace_rows(
    table: Path, kind: EventKind, rows: list[dict[str, str]], key: tuple[str, str], new: Analysis
) -> None:
    place = next((index for index, row in enumerate(rows) if _key(row) == key), len(rows))
    others: list[Sequence[object]] = [
        [*_key(row), *(_value(row.get(name) or "") for name in kind.columns)]
        for row in rows
        if _key(row) != key
    ]
    own = [[*key, *(getattr(event, name) for name in kind.columns)] for event in kind.of(new)]
    with keeping(table):
        write_table(table, _header(kind), [*others[:place], *own, *others[place:]])


def _value(cell: str) -> object:
    """A negative number must go back as a number, or it would be guarded like a formula."""
    return float(cell) if cell.startswith("-") else cell


def write_event_table(path: Path, kind: EventKind, outcomes: Sequence[Outcome]) -> None:
    columns = kind.columns
    rows = (
        [outcome.name, outcome.part, *(getattr(event, name) for name in columns)]
        for outcome in outcomes
        for event in kind.of(outcome)
    )
    write_table(path, _header(kind), rows)


def _header(kind: EventKind) -> list[str]:
    return ["source", "part", *kind.columns]


def _sources_in(table: Path) -> set[str]:
    """Of a table that will be replaced. Any other is kept, so it loses no rows."""
    rows = _rows_of(table) if is_own_output(table) else None
    return {row["source"].lstrip("'") for row in rows or ()} - {""}


def _rows_of(table: Path) -> list[dict[str, str]] | None:
    """``None`` if there is no table of a run at this place."""
    with (
        suppress(OSError, csv.Error),
        table.open(encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        if re.match(r'"?source"?\W"?part\b', file.readline(100)):
            file.seek(0)
            return list(csv.DictReader(file, restval=""))
    return None


def _key(row: dict[str, str]) -> tuple[str, str]:
    """Its source and part, without the apostrophe that keeps a name from being a formula."""
    return re.sub(r"^'(?= *[-=+@\t\r\n])", "", row.get("source", "")), row.get("part", "")
