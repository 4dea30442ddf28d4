"""A run's tables, ``vibratos.csv`` and ``portamenti.csv``, with a row for each event."""

import csv
import logging
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path

from ava_torch.core.errors import AvaError
from ava_torch.core.events import EVENT_KINDS, EventKind
from ava_torch.corpus.jobs import Outcome, Status
from ava_torch.io.guard import guard_outputs
from ava_torch.io.keeping import is_own_output, keeping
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
    if not is_own_output(table):
        return set()
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return {(row.get("source") or "").lstrip("'") for row in csv.DictReader(file)} - {""}
