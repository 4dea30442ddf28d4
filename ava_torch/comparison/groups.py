"""From the folders that a user names to groups of players."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ava_torch.analysis.load import Loader
from ava_torch.comparison.players import in_words, player_in
from ava_torch.core.errors import file_error
from ava_torch.io.kinds import ANALYSIS_SUFFIX, Kind
from ava_torch.io.tables.recordings import Facts, read_recordings
from ava_torch.io.text import quoted
from ava_torch.store.discover import Input
from ava_torch.store.origin import performance_name


class Member(NamedTuple):
    """A file in a comparison, with its group and its player.

    Attributes:
        input: Its name is unique among all the groups, and is escaped to be safe as a path.
        source: Its name within its own folder.
        label: Its name in warnings.
        facts: Its row in the table of recordings.
    """

    group: str
    player: str
    input: Input
    source: str
    label: str
    facts: Facts

    @property
    def outcome_name(self) -> str:
        """The name of its `Outcome` in a corpus run, which drops a saved analysis's suffix."""
        is_saved = self.input.kind == Kind.ANALYSIS
        return self.input.name.removesuffix(ANALYSIS_SUFFIX) if is_saved else self.input.name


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
    return groups


def find_members(
    groups: Mapping[str, Sequence[Path]], exclude: Sequence[Path], loader: Loader
) -> Iterator[Member]:
    """Each sub-folder of a named folder is one player, and so is each loose file."""
    for group, paths in groups.items():
        found = loader.performances(paths, exclude=exclude)
        if not found:
            remedy = "Give a folder of recordings, pitch tables or saved analyses"
            raise file_error(paths[0], "holds nothing to compare", remedy)
        homes = [_player_path(item.path, paths) for item in found]
        short = Counter(map(_label, set(homes)))
        folder = re.sub(r"[^\w -]", lambda unsafe: f"%{ord(unsafe[0]):02X}", group)
        for item, home in zip(found, homes, strict=True):
            player = _label(home) if short[_label(home)] == 1 else str(home)
            source = performance_name(item.name, item.path)
            label = source if group == source else f"{group}/{source}"
            escaped = item._replace(name=f"{folder}/{item.name}")
            yield Member(group, player, escaped, source, label, {})


def with_facts(members: Sequence[Member], table: Path, encoding: str | None) -> list[Member]:
    """Attach each member's row of the table of recordings, and take the player from it."""
    facts = read_recordings(table, [member.input.path for member in members], encoding)
    rows = (facts[member.input.path] for member in members)
    return [
        member._replace(player=player_in(row) or member.player, facts=row)
        for member, row in zip(members, rows, strict=True)
    ]


def grouped_by(members: Sequence[Member], column: str, table: Path) -> list[Member]:
    """Regroup the members by their values in one column of the table."""
    columns = {name.casefold(): name for name in members[0].facts}
    if (name := columns.get(column.casefold())) is None:
        remedy = f"Choose from {', '.join(columns.values())}"
        raise file_error(table, f"has no column {quoted(column)}", remedy)
    for member in members:
        if member.facts[name] is None:
            cause = f"gives no {name} for {member.input.path}"
            raise file_error(table, cause, "Fill it in, or leave that recording out")
    return [member._replace(group=in_words(member.facts[name])) for member in members]


def _player_path(file: Path, named: Sequence[Path]) -> Path:
    """The path that identifies a file's player: its sub-folder, or else the file itself."""
    folder = next((path for path in named if path in file.parents), None)
    return file if folder is None else folder / file.relative_to(folder).parts[0]


def _label(path: Path) -> str:
    name = Path(os.path.abspath(path)).name  # noqa: PTH100 - Settles "." without following links.
    return performance_name(name, path) or str(path)
