"""Excel workbooks, as the CSV text that each sheet would be, so that the same rules read both."""

import csv
import datetime
import io
import warnings
import zipfile
from itertools import islice
from typing import Any

from ava_torch.core.errors import AvaError, file_error
from ava_torch.core.faults import is_raised_in_package
from ava_torch.io.limits import MAX_COLUMNS, MAX_ROWS, MAX_TEXT_BYTES
from ava_torch.io.tables.delimited import Table, parse_table
from ava_torch.io.text import PathLike, quoted, read_bytes

_REMEDY = "Save it again as .xlsx, or as CSV"


def is_workbook(head: bytes, path: PathLike) -> bool:
    if not head.startswith(b"PK\3\4"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return str(path).lower().endswith(".xlsx")


def read_sheets(path: PathLike, most_rows: int = MAX_ROWS + 1) -> dict[str, Table]:
    """The visible sheets that hold rows of numbers or, if none does, the first sheet."""
    tables = {name: parse_table(text, path) for name, text in sheet_texts(path, most_rows).items()}
    filled = {name: table for name, table in tables.items() if table.rows}
    return filled or dict(islice(tables.items(), 1))


def sheet_texts(path: PathLike, most_rows: int = MAX_ROWS + 1) -> dict[str, str]:
    """Each visible sheet as CSV, by its name."""
    from openpyxl.reader.excel import ExcelReader

    data = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > MAX_TEXT_BYTES:
            raise file_error(path, f"unpacks to over {MAX_TEXT_BYTES // 10**6} MB", "Split it")
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which are not needed here.
            warnings.simplefilter("ignore")
            reader = ExcelReader(data, read_only=True, data_only=True)
            reader.read()
            # openpyxl skips a sheet that it cannot find, which would look like having no labels.
            if len(reader.wb.sheetnames) < len(reader.parser.sheets):
                raise file_error(path, "is a damaged workbook (a sheet is missing)", _REMEDY)
            sheets = reader.wb.worksheets
            shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets[:1]
            return {sheet.title: _text(sheet, most_rows) for sheet in shown} or {"": ""}
    except AvaError:
        raise
    except Exception as error:  # openpyxl raises many kinds of error for a damaged workbook.
        if isinstance(error, MemoryError) or is_raised_in_package(error):
            raise
        raise file_error(path, f"is a damaged workbook ({quoted(error)})", _REMEDY) from error


def _text(sheet: Any, most_rows: int) -> str:
    sheet.reset_dimensions()  # Some programs store the wrong dimensions.
    text = io.StringIO()
    rows = islice(sheet.iter_rows(), most_rows)
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row[:MAX_COLUMNS]) for row in rows)
    return text.getvalue()


def _cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        # Excel takes a typed 1:23 for hours and minutes, and shows no seconds below 24:00.
        is_minutes = "s" not in cell.number_format.lower() or value.days > 0
        return repr(value.total_seconds() / (60 if is_minutes else 1))
    return "" if value is None else " ".join(str(value).split())
