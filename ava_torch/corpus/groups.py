"""From the folders that a user names to groups of players."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ava_torch.analysis.load import Loader
from ava_torch.core.errors import UsageError, file_error
from ava_torch.io.discover import Input
from ava_torch.io.kinds import ANALYSIS_SUFFIX


class Member(NamedTuple):
    """A file, and whose it is. The input's name is unique among all the groups."""

    group: str
    player: str
    input: Input


def name_groups(arguments: Sequence[str]) -> dict[str, list[Path]]:
    """The paths of each group, from ``PATH`` or ``NAME=PATH``. A name may come several times."""
    named = []
    for argument in arguments:
        name, _, rest = argument.partition("=")
        is_path = os.path.lexists(argument) or not (name and rest)
        named.append(("", Path(argument)) if is_path else (name, Path(rest)))
    short = Counter(_label(path) for name, path in named if not name)
    groups: dict[str, list[Path]] = {}
    for name, path in named:
        default = _label(path) if short[_label(path)] == 1 else str(path)
        groups.setdefault(name or default, []).append(path)
    if len(groups) < 2:
        raise UsageError("a comparison needs at least two groups, such as two folders.")
    return groups


def find_members(
    groups: Mapping[str, Sequence[Path]], output: Path, loader: Loader
) -> Iterator[Member]:
    """Each sub-folder of a named folder is one player, and so is each loose file."""
    for group, paths in groups.items():
        found = loader.performances(paths, exclude=[output])
        if not found:
            remedy = "Give a folder of recordings, pitch tables or saved analyses"
            raise file_error(paths[0], "holds nothing to compare", remedy)
        homes = [_home(item.path, paths) for item in found]
        short = Counter(map(_label, set(homes)))
        folder = re.sub(r"[^\w -]", lambda unsafe: f"%{ord(unsafe[0]):02X}", group)
        for item, home in zip(found, homes, strict=True):
            player = _label(home) if short[_label(home)] == 1 else str(home)
            yield Member(group, player, item._replace(name=f"{folder}/{item.name}"))


def _home(file: Path, named: Sequence[Path]) -> Path:
    """The player's sub-folder, or else the file itself."""
    folder = next((path for path in named if path in file.parents), None)
    return file if folder is None else folder / file.relative_to(folder).parts[0]


def _label(path: Path) -> str:
    name = Path(os.path.abspath(path)).name  # noqa: PTH100 - Settles "." without following links.
    return name.removesuffix(ANALYSIS_SUFFIX) or str(path)
