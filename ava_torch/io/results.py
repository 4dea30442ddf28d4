"""Saved analyses: what each was made from, and which holds a recording's corrections."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ava_torch.core.errors import AvaError
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.options import RESULTS
from ava_torch.io.paths import is_folder, is_same, real_path
from ava_torch.io.provenance import file_digest, read_saved
from ava_torch.io.text import PathLike, guess_encoding, marked_encoding, parse_json, read_head

_HEAD_BYTES = 8192  # The provenance comes first, unless a program has sorted the keys.
_NAME = re.compile(r"(.*?)(?:\.((?:part|hand)\d+))?(?:\.ava\.json)?", re.DOTALL)
_DIGEST = re.compile(r'"(?:input|recording|copy_of)_sha256"\s*:\s*"([0-9a-f]{64})"')
_PATH = re.compile(r'"(?:input|recording)"\s*:\s*("(?:[^"\\]|\\.)*")')


class Origin(NamedTuple):
    """What an analysis says of its input, and of any recording that was attached to it.

    Attributes:
        paths: Where they were. If it does not say, the file beside it that it is named after.
        part: Such as ``part2``, if it is not the analysis of the whole.
    """

    digests: tuple[str, ...]
    paths: tuple[Path, ...]
    part: str


def origin_of(analysis: Path) -> Origin:
    """Without parsing the whole file, and without failing."""
    with suppress(OSError):
        status = analysis.stat()
        return _origin(real_path(analysis), status.st_size, status.st_mtime_ns)
    return Origin((), (), "")


@lru_cache(maxsize=2**16)
def _origin(path: Path, size: int, _modified_ns: int) -> Origin:
    text, named = "", []
    with suppress(AvaError):
        for count in (_HEAD_BYTES, size):
            data = read_head(path, count)
            text = data.decode(marked_encoding(data) or guess_encoding(data), "ignore")
            if '"method_sha256"' in text:
                break
        named = [
            name for quote in _PATH.findall(text) if "\0" not in (name := parse_json(quote, path))
        ]
    stem, part = _NAME.findall(path.name)[0]
    paths = tuple(real_path(path.parent / name) for name in named or [stem])
    return Origin(tuple(_DIGEST.findall(text)), paths, part)


def analyses_in(folder: Path, *, deep: bool = True) -> Iterator[Path]:
    """In order of name, without those that are hidden."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if deep and not name.startswith("."))
        for name in sorted(names):
            if name.endswith(ANALYSIS_SUFFIX) and not name.startswith("."):
                yield Path(parent, name)


class Results:
    """The analyses in ``ava-results``, in or beside ``places``, and beside each source."""

    def __init__(self, places: Iterable[PathLike] = ()) -> None:
        self._by_origin: dict[str | Path, dict[Path, Path]] = defaultdict(dict)
        self._folders: set[Path] = set()
        for place in map(Path, (*places, RESULTS)):
            if is_folder(place):
                self._add(analyses_in(place))
            elif place != RESULTS:
                self._add_beside(place)

    def about(self, source: Path, digest: str | None = None) -> tuple[Path, ...]:
        """Those that were made from a file, or from an earlier state of it."""
        self._add_beside(source)
        if not self._by_origin:
            return ()
        keys = (digest or file_digest(source), real_path(source))
        found = {real: path for key in keys for real, path in self._by_origin.get(key, {}).items()}
        return tuple(found.values())

    def correction(self, source: Path) -> "Correction":
        """See `find_correction`."""
        return find_correction(source, self.about(source))

    def _add_beside(self, file: Path) -> None:
        if file.parent not in self._folders:
            self._folders.add(file.parent)
            self._add(analyses_in(file.parent, deep=False))

    def _add(self, analyses: Iterable[Path]) -> None:
        for path in analyses:
            origin = origin_of(path)
            keys: list[str | Path] = [*origin.digests, *origin.paths]
            for key in keys:
                self._by_origin[key].setdefault(real_path(path), path)


class Correction(NamedTuple):
    """The analysis to take in place of an input, if any, and what to tell the user."""

    path: Path | None = None
    remark: str = ""


def find_correction(
    source: Path, candidates: Iterable[Path], digest: str | None = None, part: str = ""
) -> Correction:
    """The candidate that a person edited last, among those made from ``source`` as it is now.

    A run's copy of an edited analysis counts only when no original is at hand.
    """
    ranks, remarks = {}, []
    for path in candidates:
        origin = origin_of(path)
        if origin.part != part or is_same(path, source):
            continue
        try:
            saved = read_saved(path)
        except AvaError as error:
            remarks.append(f"{error} Any corrections in it are not used.")
            continue
        if not saved.edited or (saved.sealed and source.name.endswith(ANALYSIS_SUFFIX)):
            continue
        digest = digest or file_digest(source)
        if origin.digests and digest not in origin.digests:
            remarks.append(f"{path} is not used: {source} has changed since it was corrected.")
        else:
            ranks[path] = (not saved.sealed, path.stat().st_mtime_ns)
    if not ranks:
        return Correction(None, " ".join(remarks))
    latest = max(ranks, key=ranks.__getitem__).read_bytes()
    best, *_ = equal = [path for path in ranks if path.read_bytes() == latest]
    older = [str(path) for path, (original, _) in ranks.items() if original and path not in equal]
    passed_over = f", and not the older ones in {', '.join(older)}" * bool(older)
    return Correction(best, f"{source}: using the corrections in {best}{passed_over}.")
