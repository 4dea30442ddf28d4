"""Writing that leaves either the whole new file or the old one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ava_torch.core.errors import file_error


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
        partial.replace(path)
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise file_error(path, cause, "Check the folder and its free space") from error
    finally:
        with suppress(OSError):
            partial.unlink()
