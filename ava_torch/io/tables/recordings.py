"""A user's table of recordings: a row for each, with such facts as its player, year or school."""

import csv
import io
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, TypeAlias

from ava_torch.core.errors import file_error
from ava_torch.io.options import ANALYSIS_SUFFIX
from ava_torch.io.tables.delimited import MISSING, Table, is_number
from ava_torch.io.tables.workbook import is_workbook, sheet_texts
from ava_torch.io.text import PathLike, quoted, read_head, read_text, say_passed_over

Fact: TypeAlias = str | float | None
Facts: TypeAlias = dict[str, Fact]
"""A recording's facts by column name. Numbers are floats, and a blank cell is ``None``."""

_LOG = logging.getLogger(__name__)
_SEPARATORS = ",;\t|"
_FILE_HEADER = re.compile(r"(audio |source )?(file ?_?(name)?|recording|source|path)s?|文件名?")
_FILE_NAME = re.compile(r".+\.[a-z]\w{1,7}")
_GROUPED_YEAR = re.compile(r"[12][.,' ]\d{3}")
_EXAMPLE = "Start it with a row such as `file,player,year`, and give each recording a row"

_Name: TypeAlias = tuple[str, ...]


class _Layout(NamedTuple):
    """One way to parse the file, with the rows that name each recording if it is parsed so."""

    table: Table
    file_column: int
    rows_of: dict[Path, list[int]]


def read_recordings(
    path: PathLike, recordings: Sequence[Path], encoding: str | None = None
) -> dict[Path, Facts]:
    """What a CSV file or a workbook says about each recording. All get the same columns.

    A row names its recording by the file's name, with or without its ending and its folders.
    """
    names = _names_of(recordings)
    layouts = (
        _Layout(table, column, _rows_naming(table.texts(column), names))
        for table in _candidate_tables(path, encoding)
        for column in range(table.width)
    )
    best = max(layouts, key=lambda own: (len(own.rows_of), own.table.width), default=None)
    if best is None or not best.rows_of:
        cause = f"names none of the recordings, such as {quoted(recordings[0].name)}"
        raise file_error(path, cause, _EXAMPLE)
    table, header = best.table, _header_row(best)
    used = sorted({row for rows in best.rows_of.values() for row in rows})
    cells = table.where([row in used for row in range(len(table.rows))])
    columns = {
        name: dict(zip(used, _facts(cells, column, name), strict=True))
        for column, name in _column_names(best, header, cells).items()
    }
    _check_each_row_names_one(best)
    facts: dict[Path, Facts] = {recording: dict.fromkeys(columns) for recording in recordings}
    for recording, rows in best.rows_of.items():
        first, *others = ({name: own[row] for name, own in columns.items()} for row in rows)
        if any(other != first for other in others):
            cause = f"says something else about {recording.name} than line {table.lines[rows[0]]}"
            raise table.error(rows[-1], cause, "Keep one row for each recording")
        facts[recording] = first
    if missing := [recording.name for recording in recordings if recording not in best.rows_of]:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        _LOG.warning(f"{path}: has no row for {missing[0]}{more}.")
    unused = [row for row in table.rows[header + 1 :] if row != table.rows[header]]
    say_passed_over(path, len(unused) - len(used), "row", "for naming none of these recordings")
    return facts


def _candidate_tables(path: PathLike, encoding: str | None) -> Iterator[Table]:
    """Yield each sheet, split at each possible separator.

    The right parse is the one in which most recordings are named.
    """
    if is_workbook(read_head(path, 4), path):
        texts = list(sheet_texts(path).values())
    else:
        texts = [read_text(path, encoding)]
    for text in texts:
        for separator in _SEPARATORS:
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            try:
                rows = [(reader.line_num, list(map(_tidy, row))) for row in reader]
            except csv.Error:
                continue
            filled = {line: row for line, row in rows if any(row)}
            yield Table(path, separator, [], list(filled.values()), list(filled))


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())


def _path_parts(name: str) -> _Name:
    name = unicodedata.normalize("NFKC", _tidy(name)).casefold().removesuffix(ANALYSIS_SUFFIX)
    return tuple(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))


def _names_of(recordings: Sequence[Path]) -> dict[_Name, list[Path]]:
    """Every way to name each recording."""
    names = defaultdict(list)
    for recording in dict.fromkeys(recordings):
        *folders, file = _path_parts(str(recording.absolute()))
        whole = re.sub(r"\.part\d+$", "", file)  # The result of one part of a recording.
        for last in {file, Path(file).stem, whole, Path(whole).stem}:
            for skipped in range(len(folders) + 1):
                names[*folders[skipped:], last].append(recording)
    return names


def _rows_naming(cells: Sequence[str], names: dict[_Name, list[Path]]) -> dict[Path, list[int]]:
    """For each recording, the rows that name it. If several do, those with the fullest path win."""
    found: dict[Path, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, cell in enumerate(cells):
        parts = _path_parts(cell)
        # A whole path may be that of another computer, so only its end has to fit.
        while PureWindowsPath(cell).root and parts and parts not in names:
            parts = parts[1:]
        for recording in names.get(parts, ()):
            found[recording][len(parts)].append(row)
    return {recording: by_length[max(by_length)] for recording, by_length in found.items()}


def _header_row(layout: _Layout) -> int:
    """Find the header row. Titles may stand above it, and other recordings' rows below it."""
    table = layout.table
    first = min(row for rows in layout.rows_of.values() for row in rows)
    cells = [cell.lstrip("# ").casefold() for cell in table.texts(layout.file_column)[:first]]
    above = [row for row, cell in enumerate(cells) if not _FILE_NAME.fullmatch(cell)]
    above = [row for row in above if not any(map(is_number, table.rows[row]))]
    if not above:
        raise table.error(first, "has no row above it that names the columns", _EXAMPLE)
    named = [row for row in above if _FILE_HEADER.fullmatch(cells[row])]
    return max(named or above, key=lambda row: sum(map(bool, table.rows[row])))


def _column_names(layout: _Layout, header: int, cells: Table) -> dict[int, str]:
    """The names of the columns of facts. An unnamed column must be empty, or be the first."""
    table, names = layout.table, dict[int, str]()
    for column in range(table.width):
        name = table.texts(column)[header].lstrip("# ")
        if column == layout.file_column:
            continue
        if name.casefold() in map(str.casefold, names.values()):
            raise table.error(header, f"has two columns called {quoted(name)}", "Rename one")
        if name:
            names[column] = name
        elif column > 0 and (filled := [r for r, cell in enumerate(cells.texts(column)) if cell]):
            remedy = f"Name the column, or put quotes around a cell that holds {table.separator!r}"
            raise cells.error(filled[0], f"has a cell in the unnamed column {column + 1}", remedy)
    if not names:
        raise table.error(header, "has no column beside the names of the files", _EXAMPLE)
    return names


def _facts(table: Table, column: int, name: str) -> list[Fact]:
    cells = ["" if cell.lower() in MISSING else cell for cell in table.texts(column)]
    cells = [unicodedata.normalize("NFKC", c).replace("−", "-") if c else c for c in cells]
    if "year" in name.casefold():
        cells = [re.sub(r"\D", "", c) if _GROUPED_YEAR.fullmatch(c) else c for c in cells]
    words = [row for row, cell in enumerate(cells) if cell and not is_number(cell)]
    numbers = sum(map(is_number, cells))
    if numbers and not words:
        values = Table(table.path, "", [], [[cell] for cell in cells], table.lines).numbers(0)
        return [value if cell else None for cell, value in zip(cells, values.tolist(), strict=True)]
    if numbers >= len(words) > 0:
        _LOG.warning(
            f"{table.path}, line {table.lines[words[0]]}: {quoted(cells[words[0]])} is not a "
            f"number, so {quoted(name)} gets no trend. Correct it, or leave the cell blank."
        )
    return [text if cell else None for cell, text in zip(cells, table.texts(column), strict=True)]


def _check_each_row_names_one(layout: _Layout) -> None:
    named: dict[int, Path] = {}
    for recording, rows in layout.rows_of.items():
        if (other := named.setdefault(rows[0], recording)) != recording:
            cause = f"could mean either {other} or {recording}"
            raise layout.table.error(rows[0], cause, "Give the file's folder and ending too")
