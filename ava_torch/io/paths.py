"""Questions about paths that never raise: not for a loop of links, nor for too long a name."""

import os
from pathlib import Path
from typing import NamedTuple

from ava_torch.io.text import PathLike


class FileState(NamedTuple):
    """A cache key for what was read from a file. Any change to the file changes the key."""

    path: Path
    exists: bool = False
    size: int = 0
    inode: int = 0
    times_ns: tuple[int, ...] = ()


def state_of(path: PathLike) -> FileState:
    path = real_path(path)
    try:
        status = path.stat()
    except OSError:
        return FileState(path)
    times_ns = (status.st_mtime_ns, status.st_ctime_ns)
    return FileState(path, True, status.st_size, status.st_ino, times_ns)


def real_path(path: PathLike) -> Path:
    """Absolute, without links and ``..``, whether or not it exists."""
    return Path(os.path.realpath(path))


def is_file(path: PathLike) -> bool:
    return os.path.isfile(path)  # noqa: PTH113


def is_folder(path: PathLike) -> bool:
    return os.path.isdir(path)  # noqa: PTH112


def is_same(first: PathLike, second: PathLike) -> bool:
    """Whether two names lead to one place: by a link, another spelling or another letter case."""
    first, second = real_path(first), real_path(second)
    return first == second or (is_file(first) and is_file(second) and first.samefile(second))
