"""Set aside a person's work when another take, or another channel, needs its name."""

import logging
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from ava_torch.core.errors import file_error
from ava_torch.io.paths import is_file
from ava_torch.store.keeping import kept_names, marked
from ava_torch.store.origin import origin_of, shaping_path
from ava_torch.store.recognition import is_made_from

_LOG = logging.getLogger(__name__)


def set_aside(analysis: Path, source: Path) -> None:
    """Rename an analysis together with its shapes, and say so. Either may be missing."""

    def files_of(path: Path) -> list[Path]:
        return [path, shaping_path(path)]

    is_same_take = is_file(analysis) and is_made_from(analysis, source)
    names = _channel_names(analysis) if is_same_take else kept_names(analysis)
    kept = next(p for p in names if not any(map(os.path.lexists, files_of(p))))
    pairs = zip(files_of(analysis), files_of(kept), strict=True)
    if not (moves := [(old, new) for old, new in pairs if os.path.lexists(old)]):
        return
    for old, new in moves:
        try:
            old.rename(new)
        except OSError as error:
            cause = f"holds earlier work, and cannot be renamed ({error.strerror})"
            raise file_error(old, cause, "Move it, or choose another output folder") from error
    if is_same_take:
        _LOG.warning(f"your work on another channel of {source} is now in {kept}.")
    elif kept.exists():
        _LOG.warning(
            f"{source} has changed since you worked on it, so it is analysed again. "
            f"Your earlier work is kept as {kept}."
        )
    else:
        _LOG.warning(
            f"the shapes of a deleted analysis may not suit {source}, "
            f"so they are kept as {shaping_path(kept)}."
        )


def _channel_names(analysis: Path) -> Iterator[Path]:
    """Such as ``take.wav.channel1.ava.json``. It is found there whenever that channel is chosen."""
    channel = origin_of(analysis).channel
    word = {None: "other-channel", 0: "mix"}.get(channel, f"channel{channel}")
    for number in count(1):
        yield marked(analysis, word if number == 1 else f"{word}-{number}")
