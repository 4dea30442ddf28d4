"""Plain text for a terminal, in which a file's name is never markup or a control code."""

import sys
import unicodedata
from collections.abc import Sequence


def printable(text: object) -> str:
    """With control codes, and whatever the terminal's encoding lacks, spelt as escapes."""
    spelt = (ascii(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in str(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(spelt).encode(encoding, "backslashreplace").decode(encoding)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    from rich.cells import cell_len  # A Chinese character is two cells wide.

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        others = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        print("  ".join([row[0] + gaps[0], *others]).rstrip())


def clock(duration_s: float) -> str:
    """``1:04`` or ``2:01:04``."""
    minutes, seconds = divmod(round(duration_s), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"
