"""Split a table as people save it: any separator, a header or none, titles, ragged rows."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ava_torch.core.errors import AvaError, file_error
from ava_torch.io.limits import MAX_COLUMNS, MAX_ROWS
from ava_torch.io.tables.columns import Column, describe
from ava_torch.io.text import PathLike, quoted, say_passed_over

Floats = NDArray[np.float64]

# The comma comes last, since it may be a decimal mark beside any of the others.
_SEPARATORS = ("\t", ";", "|", " ", ",")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "--undefined--", "undefined", "-", "?"}
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+([.,']\d+)*\.?|\.\d+)([eE][+-]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
# A spreadsheet's errors, such as #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|NAME\?|[A-Z/0]+!)|```)")
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|合计|总计|平均值?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_QUOTED_CELL = re.compile(r'(?<![^\n,;\t|])"(?:[^"]|""){0,2000}+"(?![^\n,;\t|])')
_ROW_OF_TIMES = re.compile(r"\n(?:[^\n,;\t|]*[,;\t|]){0,2}[\d.:]+[,;\t|][\d.:]+(?![^\n,;\t|])")
_LINE_BREAK_IN_CELL = "\x1f"


@dataclass(frozen=True)
class Table:
    """Rows of cells, each with its line in the file. ``header`` is empty if there is none.

    Attributes:
        totals: How many rows such as "Mean" were left off its end.
        commented: How many rows of numbers were left out for starting with ``#``.
    """

    path: PathLike
    separator: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    totals: int = 0
    commented: int = 0

    @property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    @property
    def columns(self) -> list[Column]:
        return [describe(name) for name in self.header]

    def named(self, role: str) -> list[int]:
        """The columns to which the header gives this role."""
        return [index for index, column in enumerate(self.columns) if column.role == role]

    def unit(self, column: int) -> str | None:
        return self.columns[column].unit if column < len(self.header) else None

    def numeric(self) -> list[int]:
        """The columns in which most rows hold a number."""
        sample = _sample(self.rows)
        return [
            column
            for column in range(max(map(len, sample), default=0))
            if 2 * sum(column < len(row) and is_number(row[column]) for row in sample)
            >= len(sample)
        ]

    def where(self, keep: Sequence[bool]) -> Self:
        if all(keep):
            return self
        chosen = [index for index, kept in enumerate(keep) if kept]
        rows, lines = [self.rows[i] for i in chosen], [self.lines[i] for i in chosen]
        return replace(self, rows=rows, lines=lines)

    def texts(self, column: int) -> list[str]:
        return [row[column].strip() if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> Floats:
        """A column's values, NaN where the cell is blank or says that there is none."""
        cells = self.texts(column)
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            mark = _decimal_mark(cells)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = _parse_number(cell, mark)
            except ValueError:
                cause = f"{quoted(cell)} in column {column + 1} is not a number"
                raise self.error(row, cause, "Correct or remove the row") from None
        return values

    def rough_numbers(self, column: int) -> Floats:
        """Like `numbers`, but a bad cell gives NaN. This serves to guess what a table holds."""
        cells = self.texts(column)
        mark, values = _decimal_mark(cells), np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            with suppress(ValueError):
                values[row] = _parse_number(cell, mark)
        return values

    def is_clock(self, column: int) -> bool:
        """Whether it holds times such as ``1:23.4``, which have a unit of their own."""
        return any(_CLOCK.fullmatch(c.strip()) for r in _sample(self.rows) for c in r[column:][:1])

    def without(self, columns: Collection[int]) -> Self:
        """A copy with these columns blanked, so that the other columns keep their positions."""
        header, *rows = (
            ["" if column in columns else cell for column, cell in enumerate(row)]
            for row in (self.header, *self.rows)
        )
        return replace(self, header=header, rows=rows)

    def seconds(self, column: int, default_unit: str | None) -> Floats:
        """A column of times, in the header's unit or else in ``default_unit``."""
        unit = self.unit(column) or default_unit or "s"
        if unit not in ("s", "ms"):
            cause = f"the times under {quoted(self.header[column])} are in {unit}"
            raise file_error(self.path, cause, "Export them in seconds")
        if unit == "s" or self.is_clock(column):
            return self.numbers(column)
        # In milliseconds, 1,250 and 1.250 both mean 1250, unless another cell shows that the mark
        # is a decimal point.
        cells = self.texts(column)
        if all(cell.isdigit() or _THOUSANDS.fullmatch(cell) for cell in cells):
            digits = [[re.sub(r"\D", "", cell)] for cell in cells]
            return replace(self, rows=digits).numbers(0) / 1000
        return self.numbers(column) / 1000

    def say_what_was_left(self) -> None:
        say_passed_over(self.path, self.totals, "row", "of totals or means")
        say_passed_over(self.path, self.commented, "row", "for starting with #")

    def error(self, row: int, cause: str, remedy: str) -> AvaError:
        return file_error(self.path, cause, remedy, line=self.lines[row])


def parse_table(text: str, path: PathLike) -> Table:
    """Find the separator, the header and the rows, and drop blank lines, comments and totals."""
    if text.count("\n") > MAX_ROWS:
        raise file_error(path, f"has more than the limit of {MAX_ROWS:,} rows", "Split it")
    if not text.isascii():
        # Full-width digits and commas, no-break spaces and the typographic minus.
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u200b", "")
    lines = _lines(text)
    separator = _find_separator(lines)
    rows, numbers = [], []
    for number, row in enumerate(_split(lines, separator), 1):
        if len(row) > MAX_COLUMNS:
            cause = f"has more than the limit of {MAX_COLUMNS:,} columns"
            raise file_error(path, cause, "Write one row for each time", line=number)
        if any(map(str.strip, row)):
            rows.append(row)
            numbers.append(number)
    first, last = _data_range(rows, separator)
    above, table = rows[:first], Table(path, separator, [], rows[first:last], numbers[first:last])
    # Drop comments, and repeats of the header, which appear where files were joined.
    table = table.where([not _is_comment(row) and [row] != above[-1:] for row in table.rows])
    return replace(
        table,
        header=_find_header(above, separator, table.width or MAX_COLUMNS),
        totals=len(rows) - last,
        commented=sum(row[0][:1] == "#" and is_number(row[0][1:]) for row in rows),
    )


def _lines(text: str) -> list[str]:
    """Split the text into lines, keeping a quoted cell of several lines on one.

    Blank lines are added after such a cell, so that later line numbers stay right.
    """

    def joined(cell: re.Match[str]) -> str:
        # Two stray quotes must not swallow the rows between them.
        return (
            cell[0] if _ROW_OF_TIMES.search(cell[0]) else cell[0].replace("\n", _LINE_BREAK_IN_CELL)
        )

    if '"' not in text or _LINE_BREAK_IN_CELL not in (text := _QUOTED_CELL.sub(joined, text)):
        return text.split("\n")
    rows = (
        (line.replace(_LINE_BREAK_IN_CELL, " "), *[""] * line.count(_LINE_BREAK_IN_CELL))
        for line in text.split("\n")
    )
    return list(chain.from_iterable(rows))


def _data_range(rows: Sequence[Sequence[str]], separator: str) -> tuple[int, int]:
    """The range of the data rows, which start after the header and end before any totals."""
    last = len(rows)
    while last and _SUMMARY.fullmatch(rows[last - 1][0].strip(" :")):
        last -= 1
    # If there is a clear header, even rows of numbers above it are only notes on the recording.
    top = next((index for index in range(min(last, 20)) if _is_header(rows[index])), 0)
    first = next((index for index in range(top, last) if _is_data(rows[index])), last)
    while 0 < first < last and separator != " " and _is_mistyped(rows[first - 1], rows[first]):
        first -= 1
    return first, last


def _is_header(row: Sequence[str]) -> bool:
    if _is_comment(row) or any(map(is_number, row)):
        return False
    roles = {describe(cell).role for cell in row}
    return bool(roles & {"time", "start"} and roles & {"pitch", "value", "end", "duration"})


def _is_comment(row: Sequence[str]) -> bool:
    return _COMMENT.match(row[0]) is not None


def is_number(cell: str) -> bool:
    cell = cell.strip()
    return bool(_NUMBER.fullmatch(cell) or _CLOCK.fullmatch(cell))


def _is_data(row: Sequence[str]) -> bool:
    """Whether a row is data. A title such as ``Take,3`` has one number, and not at its start."""
    if _is_comment(row):
        return False
    filled = [cell.strip() for cell in row if cell.strip()]
    numbers = sum(map(is_number, filled))
    return numbers >= 2 or is_number(filled[0]) or (numbers == 1 and filled[-1].lower() in MISSING)


def _is_mistyped(row: Sequence[str], like: Sequence[str]) -> bool:
    """Whether a row above the data is really data with a bad cell, which must be reported."""
    is_name = _is_comment(row) or describe(row[0]).role in ("time", "start")
    return len(row) == len(like) and any(map(is_number, row)) and not is_name


def _sample(items: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    return items[:: len(items) // 100 + 1]


def _split(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    """Split each line on its own, so that a stray quote cannot swallow the rows after it."""
    for line in lines:
        if '"' in line and len(line) < csv.field_size_limit():
            line = line.strip() if separator == " " else line
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(None if separator == " " else separator, MAX_COLUMNS)


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that gives the most rows with two numbers.

    A tie goes to the one that gives the most rows which start with two numbers.
    """
    filled = [line for line in lines if line and line[0] != "#"]
    sample = [line[:1000] for line in filled[:: len(filled) // 100 + 1]]

    def numbers(separator: str) -> tuple[int, int]:
        rows = [list(map(is_number, row)) for row in _split(sample, separator) if len(row) > 1]
        return sum(min(2, sum(row)) for row in rows), sum(row[0] and row[1] for row in rows)

    # Splitting at white space also splits at tabs, so it wins if a file mixes the two.
    scores = {separator: numbers(separator) for separator in _SEPARATORS}
    return max(scores, key=scores.__getitem__) if max(scores.values())[0] else ","


def _find_header(above: Sequence[Sequence[str]], separator: str, width: int) -> list[str]:
    """The last row over the data that names columns, with any row of units below it."""
    units: Sequence[str] = ()
    for row in reversed(above[-20:]):
        names = [cell.strip().lstrip("#%").strip() for cell in row]
        if separator == " ":
            names = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", " ".join(names)[:2000])
            if len(names) > width + 1:
                continue
        names = ["" if name == "-" else name for name in names]  # A row of units has such cells.
        if sum(map(bool, names)) < 2:
            continue
        if not units and all(describe(n).unit and len(n) <= 4 for n in names if n):
            units = names
        elif any(describe(name) != (None, None) for name in names):
            return [f"{n} {units[i]}" if i < len(units) else n for i, n in enumerate(names)]
    return list(units)


def _decimal_mark(cells: Sequence[str]) -> str:
    """A column's decimal mark. It is a comma, unless the commas evidently group thousands."""
    for cell in cells:
        if "," in cell and "." in cell:
            return max(",.", key=cell.rfind)
        if "," in cell and not _GROUPED_NUMBER.fullmatch(cell):
            return ","
    return (
        "." if any("." in cell and not _GROUPED_NUMBER.fullmatch(cell) for cell in cells) else ","
    )


def _parse_number(cell: str, mark: str) -> float:
    if cell.lower() in MISSING:
        return np.nan
    if cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = clock.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    if (grouped := _GROUPED_NUMBER.fullmatch(cell)) and grouped[1] != mark:
        cell = cell.replace(grouped[1], "")
    return float(cell.replace(",", "."))
