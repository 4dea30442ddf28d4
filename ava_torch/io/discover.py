"""Find the performances among the files and folders that a user names."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind, kind_of
from ava_torch.io.options import DEFAULT_OPTIONS, ReadOptions
from ava_torch.io.text import PathLike

PERFORMANCES = (Kind.AUDIO, Kind.PITCH_TABLE, Kind.ANALYSIS)

# What `ava analyze` and `ava export` add to the full name of a recording.
_DERIVED = re.compile(r"(.+?)(\.(part|hand)\d+)?\.(ava\.json|pitch\.csv|PitchTier|jams)")
_SYSTEM_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")


class Input(NamedTuple):
    """A file, and a relative name such as ``erhu/take1.wav`` that no other input has."""

    path: Path
    name: str
    kind: Kind


def find_inputs(
    paths: Iterable[PathLike],
    options: ReadOptions = DEFAULT_OPTIONS,
    *,
    kinds: Collection[Kind] = PERFORMANCES,
    exclude: Iterable[PathLike] = (),
    prefer_saved: bool = False,
) -> list[Input]:
    """Each named file, and the files of these kinds at any depth of each named folder, once.

    A named file is returned whatever it is, even if missing, so that its failure is its own. In a
    folder, hidden files are passed over, as are our own outputs for a recording that is there too.

    Args:
        exclude: Files and sub-folders to pass over, such as the output folder.
        prefer_saved: Take a recording's saved analyses in place of the recording.
    """
    excluded = {os.path.realpath(path) for path in exclude}
    seen: set[str] = set()
    groups = []
    for path in map(Path, paths):
        if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises for a name that is too long.
            files = _walk(path, excluded | {os.path.realpath(path)})
            found = [Input(f, f.relative_to(path).as_posix(), kind_of(f, options)) for f in files]
            found = _without_derived([item for item in found if item.kind in kinds], prefer_saved)
            root = path
        else:
            found, root = [Input(path, path.name, kind_of(path, options))], path.parent
        # By the place of a link and not of its target: two links to one take are two inputs.
        places = [os.path.join(os.path.realpath(i.path.parent), i.path.name) for i in found]  # noqa: PTH118
        new = [item for item, place in zip(found, places, strict=True) if place not in seen]
        groups.append(_Group(Path(os.path.abspath(root)).parts[1:], new))  # noqa: PTH100
        seen.update(places)
    return _named_apart(groups)


def _walk(folder: Path, closed: set[str]) -> Iterator[Path]:
    """In order of name. Links are followed, but never into a folder that is ``closed``."""
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        return
    for path in entries:
        real = os.path.realpath(path)
        if path.name.startswith((".", "~$")) or path.name in _SYSTEM_FOLDERS or real in closed:
            continue
        if path.is_dir():
            yield from _walk(path, closed | {real})
        else:
            yield path


def _without_derived(found: list[Input], prefer_saved: bool) -> list[Input]:
    """Keep one of a recording and what we made from it, so that no performance counts twice."""
    origins = {item: match[1] for item in found if (match := _DERIVED.fullmatch(item.name))}
    saved = {origin for item, origin in origins.items() if item.kind == Kind.ANALYSIS}
    # Outputs mirror the sub-folders of their inputs, below a folder of their own.
    recordings = {item.name for item in found if item not in origins}

    def among(origin: str, names: set[str]) -> set[str]:
        parts = origin.split("/")
        tails = ("/".join(parts[skip:]) for skip in range(len(parts)))
        return names.intersection(tails)

    replaced = {name for origin in saved for name in among(origin, recordings)}
    kept = []
    for item in found:
        if item not in origins:
            drop = prefer_saved and item.name in replaced
        elif item.kind == Kind.ANALYSIS:
            drop = not prefer_saved and bool(among(origins[item], recordings))
        else:
            drop = bool(among(origins[item], recordings) or among(origins[item], saved))
        if not drop:
            kept.append(item)
    return kept


class _Group(NamedTuple):
    """The inputs from one argument, and the names of the folders above them."""

    above: tuple[str, ...]
    inputs: list[Input]


def _key(name: str) -> str:
    """Equal for names whose outputs would be one file, on any file system."""
    return unicodedata.normalize("NFC", name.removesuffix(ANALYSIS_SUFFIX)).casefold()


def _named_apart(groups: list[_Group]) -> list[Input]:
    """Put folders before the names of the arguments that clash, and number what still does."""
    while True:
        owners = Counter(key for group in groups for key in {_key(i.name) for i in group.inputs})
        clashing = [
            index
            for index, group in enumerate(groups)
            if group.above and any(owners[_key(item.name)] > 1 for item in group.inputs)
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
        while _key(name) in taken:
            number += 1
            name = f"{number}/{item.name}"
        taken.add(_key(name))
        named.append(item._replace(name=name))
    return named
