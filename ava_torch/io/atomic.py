"""Writing that leaves either the whole new file or the old one."""

import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ava_torch.core.errors import AvaError, file_error


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden file beside ``path``, which takes its place once the block has succeeded.

    The hidden name keeps the suffix, from which many writers take their format.
    """
    path = Path(path)
    partial = path.with_name(f".partial-{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        _replace(path, partial)
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise file_error(path, cause, "Check the folder and its free space") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_all(files: Mapping[Path, Callable[[Path], object]]) -> None:
    """Write each file even if an earlier one fails, so that the error names every failure."""
    faults = []
    for path, write in files.items():
        try:
            write(path)
        except AvaError as error:
            faults.append(str(error))
    if faults:
        raise AvaError("\n".join(faults))


def _replace(path: Path, partial: Path) -> None:
    try:
        partial.replace(path)
    except PermissionError as error:
        # The temporary file was written, so the folder is writable and the old file is at fault.
        cause = "is open in another program, such as Excel, or is read-only"
        raise file_error(path, cause, "Close it, and run again") from error
