"""The list of files: each input with the work on it, and then all other work."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from ava_torch.core.errors import AvaError
from ava_torch.core.events import all_events
from ava_torch.editor.document import id_of
from ava_torch.editor.kept_scores import find_kept
from ava_torch.editor.storage import ScorePart, part_of, rank_of
from ava_torch.editor.workspace import Workspace
from ava_torch.io.analysis import read_analysis
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind
from ava_torch.io.paths import real_path
from ava_torch.store.discover import Input
from ava_torch.store.origin import origin_of
from ava_torch.store.provenance import file_digest
from ava_torch.store.recognition import by_performance, is_made_from


@dataclass(frozen=True)
class Row:
    """A file that can be opened, and how far the work on it has got.

    Attributes:
        named: Whether the command named it, or its folder.
        saved: When, in seconds since 1970; 0 if it has not been analysed.
        parts: The ids of a score's parts that have been opened.
    """

    id: str
    name: str = ""
    named: bool = False
    saved: float = 0
    events: int = 0
    checked: int = 0
    warnings: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()


def rows_of(workspace: Workspace) -> list[Row]:
    """The rows of the file list, in an order that stays the same as the user works."""
    saved = {i: e for i, e in workspace.entries().items() if e.kind == Kind.ANALYSIS}
    clues: dict[Path | str, list[Path]] = defaultdict(list)
    parts: dict[str, list[str]] = defaultdict(list)
    for file_id, (path, *_) in [*saved.items()]:
        if part := part_of(path):
            parts[id_of(ScorePart(part.score).analysis)].append(file_id)
            if part.number > 1:
                del saved[file_id]
        elif not (origin := origin_of(path)).line:
            own: list[Path | str] = [*origin.paths, path.name.removesuffix(ANALYSIS_SUFFIX)]
            for clue in own:
                clues[clue].append(path)

    rows, shown = [], []
    for item in workspace.inputs:
        candidates = {*clues[real_path(item.path)], *clues[item.path.name]}
        work = _work_on(item, sorted(candidates), workspace)
        row = _progress(work) if work and id_of(work) in saved else Row(id_of(item.path))
        rows.append(replace(row, name=item.name, named=True))
        saved.pop(id_of(item.path), None)
        saved.pop(row.id, None)
        shown += [work] if work else []
    others = _without_repeats([entry.path for entry in saved.values()], shown, workspace.soloist)
    rows += [replace(_progress(path), name=saved[id_of(path)].name) for path in others]
    rows = [
        replace(row, name=row.name.removesuffix(ANALYSIS_SUFFIX), parts=(*parts[row.id],))
        for row in rows
    ]
    return sorted(rows, key=lambda row: (not row.named, _natural_sort_key(row.name)))


def _without_repeats(paths: Sequence[Path], shown: Sequence[Path], soloist: str) -> list[Path]:
    """Leave out the uncorrected analyses of a performance that has another row."""
    repeats: set[Path] = set()
    for group in by_performance(dict.fromkeys([*shown, *paths])):
        ranks = {path: rank_of(path, soloist) for path in group}
        del ranks[max(group, key=lambda path: (path in shown, ranks[path]))]
        repeats |= {path for path, own in ranks.items() if not (own.is_corrected or own.is_shaped)}
    return [path for path in paths if path not in repeats]


def _work_on(item: Input, candidates: Sequence[Path], workspace: Workspace) -> Path | None:
    """The saved work on an input. It is matched by content, as two takes may share a name."""
    if item.path in workspace.opened or item.kind == Kind.ANALYSIS:
        return workspace.opened.get(item.path, item.path)
    with suppress(AvaError, OSError):
        if item.kind == Kind.SCORE:
            kept = find_kept(workspace.folder, item.path, workspace.movement, by_name_only=True)
            return kept and ScorePart(kept).analysis
        status = item.path.stat()
        changed_ns = max(status.st_mtime_ns, status.st_ctime_ns)
        times_ns = {path: path.stat().st_mtime_ns for path in candidates}
        is_one_take = len({origin_of(path).digests for path in candidates}) == 1
        ranks = {path: (rank_of(path, workspace.soloist), times_ns[path]) for path in candidates}
        for path in sorted(candidates, key=ranks.__getitem__, reverse=True):
            origin = origin_of(path)
            if origin.channel and origin.channel != workspace.reading.channel:
                continue
            # Trust the path and the dates where they are clear, since hashing a whole corpus would
            # take minutes.
            is_plain = is_one_take and real_path(item.path) in origin.paths
            if is_plain and changed_ns < times_ns[path]:
                return path
            if is_made_from(path, item.path, _digest(item.path, changed_ns)):
                return path
    return None


@lru_cache(maxsize=2**14)
def _digest(path: Path, _changed_ns: int) -> str:
    return file_digest(path)


def _progress(path: Path) -> Row:
    try:
        return _progress_at(path, path.stat().st_mtime)
    except (AvaError, OSError):
        return Row(id_of(path), warnings=("the saved file is damaged",))


@lru_cache(maxsize=2**14)
def _progress_at(path: Path, saved: float) -> Row:
    analysis = read_analysis(path)
    events = all_events(analysis)
    return Row(
        id_of(path),
        saved=saved,
        events=len(events),
        checked=sum(event.edited for event in events),
        warnings=tuple(sorted({warning.message for warning in analysis.warnings})),
    )


def _natural_sort_key(name: str) -> str:
    """A sort key that puts take 2 before take 10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(12), name.casefold())
