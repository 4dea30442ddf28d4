"""Set aside the work on an earlier take when a new recording has taken its name."""

import logging
import os
from pathlib import Path

from ava_torch.core.errors import file_error
from ava_torch.store.keeping import kept_names
from ava_torch.store.origin import shaping_path

_LOG = logging.getLogger(__name__)


def set_aside(analysis: Path, source: Path) -> None:
    """Rename an analysis together with its shapes, and say so. Either may be missing."""

    def files_of(path: Path) -> list[Path]:
        return [path, shaping_path(path)]

    kept = next(p for p in kept_names(analysis) if not any(map(os.path.lexists, files_of(p))))
    pairs = zip(files_of(analysis), files_of(kept), strict=True)
    if not (moves := [(old, new) for old, new in pairs if os.path.lexists(old)]):
        return
    for old, new in moves:
        try:
            old.rename(new)
        except OSError as error:
            cause = f"holds earlier work, and cannot be renamed ({error.strerror})"
            raise file_error(old, cause, "Move it, or choose another output folder") from error
    if kept.exists():
        _LOG.warning(
            f"{source} has changed since you worked on it, so it is analysed again. "
            f"Your earlier work is kept as {kept}."
        )
    else:
        _LOG.warning(
            f"the shapes of a deleted analysis may not suit {source}, "
            f"so they are kept as {shaping_path(kept)}."
        )
