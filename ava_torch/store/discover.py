"""Find the performances among the files and folders that a user names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ava_torch.core.errors import AvaError
from ava_torch.io.kinds import ANALYSIS_SUFFIX, TABLE_SUFFIXES, Kind, kinds_of
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.paths import is_folder, real_path
from ava_torch.io.text import PathLike, read_head
from ava_torch.store.keeping import is_kept
from ava_torch.store.origin import Origin, origin_of
from ava_torch.store.provenance import file_digest, read_saved
from ava_torch.store.recognition import SoundIndex, by_performance, is_made_from, is_orphan

PERFORMANCES = (Kind.AUDIO, Kind.PITCH_TABLE, Kind.ANALYSIS)

# What `ava analyze` and `ava export` add to the full name of a recording.
_DERIVED = re.compile(r"(.+?)(\.(part|hand)\d+)?\.(ava\.json|pitch\.csv|PitchTier|jams)")
_SYSTEM_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")


class Input(NamedTuple):
    """A file, and a relative name such as ``erhu/take1.wav`` that no other input has."""

    path: Path
    name: str
    kind: Kind


class _Group(NamedTuple):
    """The inputs from one argument, and the names of the folders above them."""

    above: tuple[str, ...]
    inputs: list[Input]


def find_inputs(
    paths: Iterable[PathLike],
    options: ReadOptions = DEFAULT_OPTIONS,
    *,
    kinds: Collection[Kind] = PERFORMANCES,
    exclude: Iterable[PathLike] = (),
    prefer_saved: Callable[[Path], bool] = lambda _: False,
) -> list[Input]:
    """Each named file, and the files of these kinds at any depth of each named folder.

    A file that the user names is always returned, even if it is missing, so that it fails alone and
    does not stop the run. The same holds for a table or a sub-folder that cannot be read. Hidden
    files are skipped, and so are those that were kept from being replaced. A recording and our own
    outputs for it count once. A JAMS file with a curve and labels is returned once as each, if both
    kinds are wanted.

    Args:
        exclude: Files and sub-folders to pass over, such as the output folder.
        prefer_saved: Whether to take a recording's saved analyses in its place.
    """
    excluded = {real_path(path) for path in exclude}
    seen: set[Path] = set()
    groups = []
    named = [Path(path) for path in paths]
    for path in named:
        if is_folder(path):
            found = [
                Input(file, file.relative_to(path).as_posix() if file != path else path.name, kind)
                for file in _walk(path, excluded | {real_path(path)})
                for kind in ([*kinds][:1] if _is_unreadable(file) else kinds_of(file, options))
                if kind in kinds
            ]
            root, found = path, _without_derived(found, prefer_saved)
        else:
            held = kinds_of(path, options)
            wanted = [kind for kind in held if kind in kinds] or held[:1]
            root, found = path.parent, [Input(path, path.name, kind) for kind in wanted]
        new = [item for item in found if _location(item.path) not in seen]
        seen.update(_location(item.path) for item in new)
        groups.append(_Group(real_path(root).parts[1:], new))
    dropped = _find_duplicates(
        [item for group in groups for item in group.inputs], {*named}, prefer_saved
    )
    kept = [_Group(above, [i for i in inputs if i not in dropped]) for above, inputs in groups]
    return _make_names_unique(kept)


def _location(path: Path) -> Path:
    """The file's location without following its own link, so two links to a take are two inputs."""
    return real_path(path.parent) / path.name


def _is_unreadable(path: Path) -> bool:
    """Whether a folder or a table cannot be read. It is kept, so that its reader can say why."""
    if not is_folder(path) and path.suffix.lower() not in TABLE_SUFFIXES:
        return False
    try:
        read_head(path, 1)
    except AvaError:
        return True
    return False


def _walk(folder: Path, closed: set[Path]) -> Iterator[Path]:
    """Yield the files in order of name. Links are followed, but never into a ``closed`` folder."""
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder
        return
    for path in entries:
        real = real_path(path)
        if path.name.startswith((".", "~$")) or path.name in _SYSTEM_FOLDERS or real in closed:
            continue
        if is_folder(path):
            yield from _walk(path, closed | {real})
        elif not is_kept(path):
            yield path


def _without_derived(found: list[Input], prefer_saved: Callable[[Path], bool]) -> list[Input]:
    """Keep either a recording or the outputs named after it, so that it does not count twice."""
    performances = [item for item in found if item.kind in PERFORMANCES]
    origins = {item: match[1] for item in performances if (match := _DERIVED.fullmatch(item.name))}
    saved = {origin for item, origin in origins.items() if item.kind == Kind.ANALYSIS}
    by_name = {item.name: item for item in performances if item not in origins}
    dropped = set()
    for item, origin in origins.items():
        # Outputs mirror the sub-folders of their inputs, below a folder of their own.
        parts = origin.split("/")
        names = ["/".join(parts[skip:]) for skip in range(len(parts))]
        recording = next((by_name[name] for name in names if name in by_name), None)
        if item.kind != Kind.ANALYSIS:
            if recording or saved.intersection(names):
                dropped.add(item)
        elif recording and not origin_of(item.path).digests:
            dropped.add(recording if prefer_saved(recording.path) else item)
    return [item for item in found if item not in dropped]


def _find_duplicates(
    found: list[Input], named: Collection[Path], prefer_saved: Callable[[Path], bool]
) -> set[Input]:
    """What to drop so that a recording and its saved analyses count once, whatever their names."""
    analyses = {item: origin_of(item.path) for item in found if item.kind == Kind.ANALYSIS}
    recordings = [item for item in found if item.kind in (Kind.AUDIO, Kind.PITCH_TABLE)]
    inputs = _match_recordings(analyses, recordings)
    dropped, unnamed = set(), {}
    for item in analyses:
        recording = inputs.get(item.path)
        if recording and not (prefer_saved(recording.path) and _is_current(item, recording)):
            dropped.add(item)
            continue
        dropped |= {recording} if recording else set()
        if item.path not in named:
            unnamed[item.path] = item
    for paths in by_performance(unnamed):
        if len(group := [unnamed[path] for path in paths]) > 1:
            dropped |= set(group) - {max(group, key=_precedence)}
    return dropped


def _match_recordings(
    analyses: Mapping[Input, Origin], recordings: list[Input]
) -> dict[Path, Input]:
    """Find each analysis's recording: by its path, then by its bytes, and then by its sound."""
    known: dict[Path | str, Input] = {real_path(item.path): item for item in recordings}
    if any(known.keys().isdisjoint(origin.paths) for origin in analyses.values()):
        for item in recordings:
            with suppress(AvaError):
                known[file_digest(item.path)] = item
    inputs: dict[Path, Input] = {}
    for item, origin in analyses.items():
        keys: list[Path | str] = [*origin.paths, *origin.digests]
        if recording := next((known[key] for key in keys if key in known), None):
            inputs[item.path] = recording
    lost = [item.path for item in analyses if item.path not in inputs and is_orphan(item.path)]
    by_identity = {key: item for path, item in inputs.items() for key in origin_of(path).identities}
    for path in lost:
        if shared := by_identity.keys() & origin_of(path).identities:
            inputs[path] = by_identity[min(shared)]
    if unclaimed := set(recordings) - set(inputs.values()):
        index = SoundIndex(path for path in lost if path not in inputs)
        inputs |= {path: item for item in unclaimed for path in index.made_from(item.path)}
    return inputs


def _is_current(analysis: Input, recording: Input) -> bool:
    """Whether the analysis still describes the recording, which a new take may have replaced."""
    return not origin_of(analysis.path).digests or is_made_from(analysis.path, recording.path)


def _precedence(analysis: Input) -> tuple[int, int]:
    """A sort key that chooses among several analyses of one performance.

    An unreadable file wins, so that its error is reported. Then come a file that a person edited, a
    copy of such a file, and the newest file.
    """
    try:
        saved = read_saved(analysis.path)
    except AvaError:
        return 3, 0
    modified_ns = analysis.path.stat().st_mtime_ns
    if not saved.edited:
        return 0, modified_ns
    return (1 if saved.sealed else 2), modified_ns


def _collision_key(name: str) -> str:
    """A key that is equal for two names whose outputs would collide on some file system."""
    return unicodedata.normalize("NFC", name.removesuffix(ANALYSIS_SUFFIX)).casefold()


def _make_names_unique(groups: list[_Group]) -> list[Input]:
    """Make the inputs' names unique, by prefixing their folders or, failing that, a number."""
    while True:
        owners = Counter(
            key for group in groups for key in {_collision_key(i.name) for i in group.inputs}
        )
        clashing = [
            index
            for index, group in enumerate(groups)
            if group.above and any(owners[_collision_key(item.name)] > 1 for item in group.inputs)
        ]
        if len({groups[index].above for index in clashing}) < 2:
            break
        for index in clashing:
            (*above, folder), inputs = groups[index]
            inputs = [item._replace(name=f"{folder}/{item.name}") for item in inputs]
            groups[index] = _Group(tuple(above), inputs)
    taken: set[str] = set()
    named = []
    for item in (item for group in groups for item in group.inputs):
        name, number = item.name, 1
        while _collision_key(name) in taken:
            number += 1
            name = f"{number}/{item.name}"
        taken.add(_collision_key(name))
        named.append(item._replace(name=name))
    return named
