"""Saved analyses: which of them holds a recording's corrections."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ava_torch.core.errors import AvaError
from ava_torch.io.kinds import ANALYSIS_SUFFIX
from ava_torch.io.options import DEFAULT_OPTIONS, RESULTS, ReadOptions
from ava_torch.io.paths import is_file, is_folder, is_same, real_path
from ava_torch.io.text import PathLike
from ava_torch.store.keeping import is_kept
from ava_torch.store.origin import origin_of, shaping_path
from ava_torch.store.provenance import file_digest, read_saved
from ava_torch.store.recognition import SoundIndex, is_made_from, is_of_channel, is_orphan


def analyses_in(folder: Path, *, deep: bool = True) -> Iterator[Path]:
    """Yield the analyses in a folder in order of name, skipping hidden files and folders."""
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if deep and not name.startswith("."))
        for name in sorted(names):
            if name.endswith(ANALYSIS_SUFFIX) and not name.startswith("."):
                yield Path(parent, name)


class Results:
    """An index of the analyses in ``ava-results``, in or beside ``places``, and beside sources."""

    def __init__(self, places: Iterable[PathLike] = ()) -> None:
        self._by_origin: dict[str | Path, dict[Path, Path]] = defaultdict(dict)
        self._folders: set[Path] = set()
        # Analyses to search by sound, for a file whose bytes and path have both changed.
        self._sought: list[Path] = []
        self._sought_by_name: dict[str, list[Path]] = defaultdict(list)
        self._index: SoundIndex | None = None
        for place in map(Path, (*places, RESULTS)):
            if is_folder(place):
                self._add(analyses_in(place))
            elif place != RESULTS:
                self._add_beside(place)

    def about(self, source: Path, digest: str | None = None) -> tuple[Path, ...]:
        """The analyses that were made from this file, or perhaps from an earlier version of it."""
        self._add_beside(source)
        if not self._by_origin:
            return ()
        found = dict(self._by_origin.get(digest or file_digest(source), {}))
        identities = {key for path in found.values() for key in origin_of(path).identities}
        keys: list[str | Path] = [*sorted(identities), real_path(source)]
        for key in keys:
            found |= self._by_origin.get(key, {})
        # A file that already has an analysis is identified by it, so no search by sound is needed.
        if not identities:
            self._index = self._index or SoundIndex(self._sought)
            for index in (self._index, SoundIndex(self._sought_by_name.get(source.name, ()))):
                found |= {real_path(path): path for path in index.made_from(source)}
        return tuple(found.values())

    def correction(
        self, source: Path, reading: ReadOptions = DEFAULT_OPTIONS, part: str = ""
    ) -> "CorrectionLookup":
        """The corrections of a file's leading line, which may be a score's soloist ``part``."""
        return find_correction(source, self.about(source), reading, lines={"", part})

    def _add_beside(self, file: Path) -> None:
        if file.parent not in self._folders:
            self._folders.add(file.parent)
            self._add(analyses_in(file.parent, deep=False))

    def _add(self, analyses: Iterable[Path]) -> None:
        for path in analyses:
            origin = origin_of(path)
            keys: list[str | Path] = [*origin.digests, *origin.identities, *origin.paths]
            for key in keys:
                self._by_origin[key].setdefault(real_path(path), path)
            has_work = origin.edited or is_file(shaping_path(path))
            # An edit made outside the editor is not marked, so an analysis whose input is missing
            # may hold corrections too.
            is_lost = is_orphan(path)
            is_sought = (has_work or is_lost) if origin.sound else (has_work and is_lost)
            if is_sought:
                self._sought.append(path)
                self._index = None
            elif has_work:
                # An older analysis must be read whole to learn its duration, so it is tried only
                # for files of the same name.
                for name in {named.name for named in origin.paths}:
                    self._sought_by_name[name].append(path)


class CorrectionLookup(NamedTuple):
    """The analysis to take in place of an input, if any, and what to tell the user.

    Attributes:
        has_rivals: Whether older corrections were made separately, and are passed over.
    """

    path: Path | None = None
    remark: str = ""
    has_rivals: bool = False


def find_correction(
    source: Path,
    candidates: Iterable[Path],
    reading: ReadOptions,
    *,
    lines: Collection[str],
    digest: str | None = None,
) -> CorrectionLookup:
    """The candidate that a person edited last, among those made from ``source`` as it is now.

    A run's copy of an edited analysis is used only if the original cannot be found.

    Args:
        lines: The parts that are wanted, such as ``part2``. An empty one is the leading line.
    """
    ranks, remarks = {}, []
    for path in candidates:
        origin = origin_of(path)
        if (origin.line not in lines and origin.part not in lines) or is_same(path, source):
            continue
        try:
            saved = read_saved(path)
        except AvaError as error:
            remarks.append(f"{error} Any corrections in it are not used.")
            continue
        if not saved.edited or (saved.sealed and source.name.endswith(ANALYSIS_SUFFIX)):
            continue
        digest = digest or file_digest(source)
        if origin.digests and not is_made_from(path, source, digest):
            if real_path(source) in origin.paths and not is_kept(path):
                remarks.append(f"{path} is not used: {source} has changed since it was corrected.")
        elif is_of_channel(path, source, reading):
            ranks[path] = (not saved.sealed, path.stat().st_mtime_ns, path.name)
    if not ranks:
        return CorrectionLookup(None, " ".join(remarks))
    latest = max(ranks, key=ranks.__getitem__).read_bytes()
    best, *_ = equal = [path for path in ranks if path.read_bytes() == latest]
    older = [str(path) for path, (original, *_) in ranks.items() if original and path not in equal]
    passed_over = f", and not the older ones in {', '.join(older)}" if older else ""
    remark = f"{source}: using the corrections in {best}{passed_over}."
    return CorrectionLookup(best, remark, bool(older))
