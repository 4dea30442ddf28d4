"""From a path to its text: the one place that opens inputs and knows about encodings."""

import codecs
import json
import logging
import os
import stat
from pathlib import Path
from typing import Any, TypeAlias

from ava_torch.core.errors import file_error
from ava_torch.io.atomic import atomic_path
from ava_torch.io.limits import MAX_TEXT_BYTES

PathLike: TypeAlias = str | os.PathLike[str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LOG = logging.getLogger(__name__)


def read_head(path: PathLike, size: int) -> bytes:
    """Up to ``size`` bytes from the start of a file, or an error that says why there are none."""
    path = Path(path)
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            next(path.iterdir(), None)  # This raises an error if the folder cannot be read.
        if not stat.S_ISREG(mode):
            what = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise file_error(path, f"is {what}", "Name a file")
        with path.open("rb") as file:
            return file.read(size)
    except (FileNotFoundError, NotADirectoryError):
        raise file_error(path, "no such file", "Check its name and folder") from None
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise file_error(path, cause, "Check its permissions") from error


def read_bytes(path: PathLike) -> bytes:
    """The whole of a table, label file or analysis."""
    read_head(path, 0)
    size = Path(path).stat().st_size
    if size > MAX_TEXT_BYTES:
        cause = f"is {size // 10**6} MB, and the limit for text is {MAX_TEXT_BYTES // 10**6} MB"
        raise file_error(path, cause, "Split it")
    return read_head(path, size)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text of a file, with ``\\n`` for every kind of line end."""
    return decode(read_bytes(path), path, encoding)


def decode(data: bytes, path: PathLike, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, or else by ``encoding``, or else by a guess from the bytes."""
    refuse_session(data, path)
    encoding = marked_encoding(data) or encoding or guess_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeError:
        remedy = "Name its encoding with --encoding, or export it again if it was cut short"
        raise file_error(path, f"is not valid {encoding} text", remedy) from None
    text = tidy(text)
    if "\0" in text:
        remedy = "If it is a spreadsheet, save it as CSV"
        raise file_error(path, "holds binary data, not text", remedy)
    return text


def refuse_session(head: bytes, path: PathLike) -> None:
    if head.startswith(b"BZh") and Path(path).suffix.lower() in (".sv", ".ton"):
        remedy = "Open it, select the layer, and choose File > Export Annotation Layer (.svl)"
        if Path(path).suffix.lower() == ".ton":
            remedy = "Open it in Tony, and choose File > Export Pitch Track Data or Note Data"
        raise file_error(path, "is a Sonic Visualiser or Tony session", remedy)


def tidy(text: str) -> str:
    """Without byte-order marks and end-of-file padding, and with one kind of line end."""
    return text.replace("\ufeff", "").rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)


def guess_encoding(data: bytes) -> str:
    """Guess whether the bytes are UTF-16, UTF-8, GBK or Windows-1252.

    A wrong choice between the last three cannot change a number, as they agree on ASCII. It can
    only hide the name of a column or a tier.
    """
    head = data[:1024]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(data, "utf-8"):
        return "utf-8"
    if _decodes(data, "gb18030"):
        # Common Chinese characters take two high bytes, while accented letters stand alone.
        characters = [c for c in set(data.decode("gb18030")) if not c.isascii()]
        if 2 * sum(bool(c.encode("gb2312", "ignore")) for c in characters) >= len(characters):
            return "gb18030"
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def parse_json(text: str | bytes, path: PathLike) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON ({error.msg.removesuffix(' at').lower()})"
        raise file_error(path, cause, "Write it again", line=error.lineno) from None
    except (RecursionError, ValueError):
        raise file_error(path, "is not valid JSON", "Write it again") from None


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    """Write atomically. The stray bytes of a file name that is not Unicode become escapes."""
    with atomic_path(path) as partial:
        partial.write_bytes(text.encode(encoding, "backslashreplace"))


def quoted(text: object) -> str:
    """A piece of a user's file, short and printable enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 40 else f"{text[:39]}…")


def say_passed_over(path: PathLike, count: int, noun: str, why: str) -> None:
    """Warn that rows or labels were skipped. Every reader must report what it leaves out."""
    if count:
        nouns = f"{noun}s" if count > 1 else noun
        _LOG.warning(f"{path}: passed over {count} {nouns} {why}.")
