"""What an output may never replace. Every command asks here before it does any work.

Any other file that is in the way is dealt with by `ava_torch.store.keeping`.
"""

import errno
import os
from collections.abc import Iterable
from pathlib import Path

from ava_torch.core.errors import UsageError, file_error
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind, kind_of
from ava_torch.io.paths import is_file, is_folder, is_same, real_path
from ava_torch.io.text import PathLike
from ava_torch.store.origin import origin_of
from ava_torch.store.provenance import file_digest


def guard_outputs(
    outputs: Iterable[Path | None], inputs: Iterable[PathLike | None], *, rendering: bool = False
) -> None:
    """Refuse an output that is an input, the recording behind an input, or a saved analysis.

    Unless the output is a ``rendering``, it is also refused if it names an existing recording or
    score, since that is almost certainly a typing mistake.
    """
    sources = [Path(path) for path in inputs if path]
    for output in filter(None, outputs):
        _check_path_resolves(output)
        if is_folder(output):
            raise file_error(output, "is a folder", "Name a file for the output")
        if not is_file(existing := real_path(output)):
            continue
        if any(is_same(existing, source) for source in sources):
            cause = "the output would replace an input"
        elif (kind := kind_of(existing)) == Kind.ANALYSIS:
            cause = "the output would replace a saved analysis"
        elif analysis := _analysis_of(existing, sources):
            cause = f"the output would replace what {analysis} was made from"
        elif kind in (Kind.AUDIO, Kind.SCORE) and not rendering:
            cause = "the output would replace a recording or a score"
        else:
            continue
        raise file_error(output, cause, "Choose another name")


def guard_folder(folder: Path) -> None:
    """Refuse a path that cannot be used as the output folder."""
    _check_path_resolves(folder)
    if is_file(real_path(folder)):
        raise UsageError(f"{folder} is a file. Name a folder for the output.")


def _check_path_resolves(path: Path) -> None:
    try:
        os.stat(path)  # noqa: PTH116
    except OSError as error:
        if error.errno in (errno.ELOOP, errno.ENAMETOOLONG):
            cause = f"cannot be written ({error.strerror})"
            raise file_error(path, cause, "Choose another name") from None


def _analysis_of(file: Path, sources: Iterable[Path]) -> Path | None:
    """The source that is an analysis of this file, even if either has moved."""
    analyses = [s for s in sources if s.suffix.lower() == ".json"]
    digest = file_digest(file) if analyses else ""
    for analysis in analyses:
        origin = origin_of(analysis)
        namesake = analysis.with_name(analysis.name.removesuffix(ANALYSIS_SUFFIX))
        if digest in origin.digests or any(is_same(file, p) for p in (*origin.paths, namesake)):
            return analysis
    return None
