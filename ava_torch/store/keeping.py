"""The one rule for a command's outputs: only ava-torch's own unchanged output is replaced.

Any other file is first kept beside it under another name. To tell the two apart, the digest of each
output is added to a hidden list beside it. Lines are only ever appended, so that many workers can
write into one folder. A line that is lost costs only a needless copy.
"""

import filecmp
import json
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ava_torch.core.errors import AvaError, file_error
from ava_torch.io.atomic import atomic_path, write_all
from ava_torch.io.paths import is_file, state_of
from ava_torch.io.text import read_bytes
from ava_torch.store.provenance import file_digest

_LOG = logging.getLogger(__name__)
_RECORDS = ".ava-outputs"
_VERSION = 1
# The endings by which files are recognised stay at the end of a kept file's name.
_ENDING = re.compile(
    r"((\.(part|hand)\d+)?\.ava\.json|\.style\.json|(\.instrument)?\.safetensors(\.md)?|\.[^.]*)?$"
)
_KEPT = re.compile(r"\.kept-\d+" + _ENDING.pattern)


@contextmanager
def keeping(*outputs: Path | None, say: Callable[[str], object] = _LOG.warning) -> Iterator[None]:
    """Protect users' files among the outputs that the block writes, and ``say`` what was kept.

    The block must replace each output atomically.
    """
    earlier: dict[Path, tuple[Path, bool]] = {}
    inodes: dict[Path, int] = {}
    is_done = False
    try:
        for path in filter(None, outputs):
            if is_file(path) and not is_own_output(path):
                earlier[path] = _keep(path)
            inodes[path] = state_of(path).inode
        yield
        is_done = True
    finally:
        # Even a block that failed may have written some of the outputs.
        for path, inode in inodes.items():
            if is_done or state_of(path).inode != inode:
                _record_as_own(path)
        for path, (kept, is_new) in earlier.items():
            if not _are_equal(path, kept):
                say(f"{path} was not ava-torch's own unchanged output, so it is kept as {kept}.")
            elif is_new:
                with suppress(OSError):
                    kept.unlink()


def write_keeping(files: Mapping[Path, Callable[[Path], object]]) -> None:
    """`write_all` inside `keeping`."""
    with keeping(*files):
        write_all(files)


def is_own_output(path: Path) -> bool:
    """Whether a command wrote this file under this name, and nobody has changed it since."""
    try:
        return _record_line(path) in read_bytes(path.with_name(_RECORDS))
    except AvaError:
        return False


def kept_names(path: Path) -> Iterator[Path]:
    """``take.kept-1.wav``, ``take.kept-2.wav`` and so on."""
    return (marked(path, f"kept-{number}") for number in count(1))


def marked(path: Path, word: str) -> Path:
    """The path with a word before the ending by which the file is recognised."""
    return path.with_name(_ENDING.sub(rf".{word}\g<0>", path.name, count=1))


def is_kept(path: Path) -> bool:
    """Whether this is one of the `kept_names` of some file."""
    return bool(_KEPT.search(path.name))


def _keep(path: Path) -> tuple[Path, bool]:
    """Keep the file under a second name. Return that name, and whether it had to be created.

    An equal copy may be there already, from an earlier run.
    """
    kept = next(p for p in kept_names(path) if not os.path.lexists(p) or _are_equal(p, path))
    if os.path.lexists(kept):
        return kept, False
    try:
        os.link(path, kept)  # This takes no time and no room, but some disks cannot do it.
    except OSError:
        try:
            with atomic_path(kept) as partial:
                shutil.copy2(path, partial)
        except AvaError as error:
            cause = f"would be replaced, and a copy cannot be kept ({str(error).rstrip('.')})"
            raise file_error(path, cause, "Move it, or choose another output") from error
    return kept, True


def _are_equal(first: Path, second: Path) -> bool:
    try:
        # The cache is keyed by size and date, which a quick rewrite may leave unchanged.
        filecmp.clear_cache()
        return first.samefile(second) or filecmp.cmp(first, second, shallow=False)
    except OSError:
        return False


def _record_as_own(path: Path) -> None:
    if not is_own_output(path):
        with suppress(AvaError, OSError), path.with_name(_RECORDS).open("ab") as records:
            records.write(_record_line(path))


def _record_line(path: Path) -> bytes:
    record = {"version": _VERSION, "name": path.name, "sha256": file_digest(path)}
    return json.dumps(record).encode() + b"\n"
