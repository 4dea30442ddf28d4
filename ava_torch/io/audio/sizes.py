"""How long a file's header says that it is, for the containers whose decoders do not check."""

import os
import struct
from pathlib import Path
from typing import BinaryIO

from ava_torch.io.text import PathLike

_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_MATROSKA_SEGMENT = bytes.fromhex("18538067")
_OGG_PAGE, _LONGEST_OGG_PAGE = b"OggS\0", 65_307
# What programs that write to a pipe put in place of a size that they cannot yet know.
_OPEN_ENDED = (0, 2**31 - 1, 2**32 - 1)
_OPEN_ENDED_FROM = 2**62
_SLACK_BYTES = 8  # Writers differ on padding, and on whether the first chunk's head counts.
_MOST_CHUNKS = 10_000


def is_cut_short(path: PathLike) -> bool:
    """Whether an RF64, W64, CAF, WMA, AVI, Matroska or Ogg file is shorter than it declares."""
    with Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        try:
            return size + _SLACK_BYTES < _declared_bytes(file) < _OPEN_ENDED_FROM
        except (OSError, OverflowError, struct.error):
            return False  # The decoder says what is wrong with such a header.


def _declared_bytes(file: BinaryIO) -> int:
    head = file.read(4096)
    if head[:4] in (b"RF64", b"BW64") and head[12:16] == b"ds64":
        return _known(struct.unpack_from("<Q", head, 20)[0])
    if head.startswith(b"riff.\x91"):
        return _known(struct.unpack_from("<Q", head, 16)[0])
    if head.startswith(b"0&\xb2u") and (at := head.find(_ASF_PROPERTIES)) > 0:
        size, flags = struct.unpack_from("<Q40xI", head, at + 40)
        return 0 if flags & 1 else size  # A broadcast has no size.
    if head.startswith(b"\x1aE\xdf\xa3") and (at := head.find(_MATROSKA_SEGMENT)) > 0:
        return _end_of_segment(head, at + len(_MATROSKA_SEGMENT))
    if head.startswith(_OGG_PAGE):
        return _end_of_last_page(file)
    if head.startswith(b"caff"):
        return _end_of_chunks(file, 8, ">4sQ")
    return _end_of_chunks(file, 0, "<4sI", only=b"RIFF") if head[8:12] == b"AVI " else 0


def _end_of_chunks(file: BinaryIO, start: int, layout: str, only: bytes | None = None) -> int:
    width = struct.calcsize(layout)
    for _ in range(_MOST_CHUNKS):
        file.seek(start)
        if len(head := file.read(width)) < width:
            break
        name, size = struct.unpack(layout, head)
        if only not in (None, name) or not name.strip().isalnum() or size in _OPEN_ENDED[1:]:
            break
        start += width + size
    return start


def _end_of_segment(head: bytes, at: int) -> int:
    """The offset at which a Matroska segment ends, or 0 if its size is unknown.

    Leading zeros give the width of the size field. A browser writes all ones for "unknown".
    """
    width = 9 - struct.unpack_from("B", head, at)[0].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(head[at : at + width]) & unknown
    return 0 if size == unknown else at + width + size


def _end_of_last_page(file: BinaryIO) -> int:
    start = file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_OGG_PAGE, 0))
    if (at := (tail := file.read()).rfind(_OGG_PAGE)) < 0:
        return 0
    table = at + 27  # The table of segment sizes starts here, after a byte that counts them.
    count = int.from_bytes(tail[table - 1 : table])
    return start + table + count + sum(tail[table : table + count])


def _known(size: int) -> int:
    return 0 if size in _OPEN_ENDED else size
