"""Plain text for a terminal, in which a file's name is never markup or a control code."""

import logging
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


def printable(text: object) -> str:
    """With control codes, and whatever the terminal's encoding lacks, spelt as escapes."""
    spelt = (ascii(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in str(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(spelt).encode(encoding, "backslashreplace").decode(encoding)


def tell(remark: object) -> None:
    """Print a problem or a warning."""
    print(f"ava: {printable(remark)}", file=sys.stderr)


class _Teller(logging.Handler):
    """A file that is read once for each kind of event says the same each time."""

    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) != self.last:
            tell(message)
        self.last = message


@contextmanager
def remarks_shown() -> Iterator[None]:
    """Print what the library logs as the command's own words."""
    logger, handler = logging.getLogger("ava_torch"), _Teller(logging.WARNING)
    # One command may run another.
    if not any(isinstance(other, _Teller) for other in logger.handlers):
        logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    from rich.cells import cell_len  # A Chinese character is two cells wide.

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        others = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        print("  ".join([row[0] + gaps[0], *others]).rstrip())
