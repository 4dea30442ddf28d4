"""Plain text for a terminal, in which a file's name is never markup or a control code."""

import logging
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


def printable(text: object) -> str:
    """The text with control codes, and characters that the terminal lacks, as escapes."""
    spelt = (ascii(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in str(text))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(spelt).encode(encoding, "backslashreplace").decode(encoding)


def tell(remark: object) -> None:
    """Print a problem or a warning."""
    print(f"ava: {printable(remark)}", file=sys.stderr)


class _WarningPrinter(logging.Handler):
    """Prints log records, without the repeats that come from reading a file once for each kind."""

    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) != self.last:
            tell(message)
        self.last = message


@contextmanager
def remarks_shown() -> Iterator[None]:
    """Print the library's warnings in the same form as the command's own."""
    logger, handler = logging.getLogger("ava_torch"), _WarningPrinter(logging.WARNING)
    # One command may run another, which must not add a second handler.
    if not any(isinstance(other, _WarningPrinter) for other in logger.handlers):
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
