"""Write CSV that a spreadsheet opens as it was meant."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from ava_torch.io.text import PathLike, write_text

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def write_table(
    path: PathLike, header: Sequence[str] | None, rows: Iterable[Iterable[object]]
) -> None:
    """Write rows of texts and numbers. ``None``, NaN and infinity leave their cell blank.

    A text that would run as a formula gets an apostrophe before it. A table that is not all ASCII
    gets a byte-order mark, without which Excel reads it in the system's code page.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    if header is not None:
        writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text = buffer.getvalue()
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        # Microseconds for a time late in a recording, and six digits for a small p-value.
        rounded = round(value, 6) if abs(value) >= 1 else float(f"{value:.6g}")
        return float(rounded) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    text = str(value)
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
