"""The rows of a comparison's CSV files."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ava_torch.comparison.measures import COMPARED, FREQUENCIES, MEASURES, NEWER
from ava_torch.comparison.players import Groups, Player, gestures_of, pooled, slide_types_of
from ava_torch.comparison.statistics import Description, describe
from ava_torch.core.events import EVENT_KINDS
from ava_torch.core.records import GESTURE_WORDS, SLIDE_TYPES
from ava_torch.io.tables.recordings import Fact, Facts
from ava_torch.io.tables.writer import write_table

_DESCRIBED = (*MEASURES, *FREQUENCIES)
_LIST_SEPARATOR = " | "


class Sheet(NamedTuple):
    header: Sequence[str]
    rows: Iterable[Iterable[object]]

    def write(self, path: Path) -> None:
        write_table(path, self.header, self.rows)


def of_groups(groups: Groups) -> Sheet:
    rows = (
        [group, len(players), measure.name, *describe(pooled(players, measure))]
        for group, players in groups.items()
        for measure in _DESCRIBED
    )
    return Sheet(["group", "players", "measure", *Description._fields], rows)


def of_players(groups: Groups) -> Sheet:
    header = ["group", "player", "recordings", "sounding_s", "measure", *Description._fields]
    rows = (
        ([p.group, p.name, p.recordings, p.sounding_s, m.name, *describe(p.values(m))], facts)
        for p, facts in _players(groups)
        for m in _DESCRIBED
    )
    return with_facts(header, rows, groups)


def of_slide_types(groups: Groups) -> Sheet:
    def counts(player: Player) -> list[int]:
        return [*slide_types_of([player]).values(), *gestures_of([player]).values()]

    rows = (([p.group, p.name, p.portamenti, *counts(p)], facts) for p, facts in _players(groups))
    header = ["group", "player", "portamenti", *SLIDE_TYPES, *GESTURE_WORDS]
    return with_facts(header, rows, groups)


def of_performances(groups: Groups) -> Sheet:
    # Users' scripts find columns by position, so newer measures and kinds go last.
    first = ["source", "sounding_s", "notes", "vibratos", "portamenti"]
    last = [kind.plural for kind in EVENT_KINDS.values() if kind.plural not in first]
    measures = [measure.name for measure in COMPARED if measure not in NEWER]
    header = ["group", "player", *first, *measures, *(measure.name for measure in NEWER), *last]
    rows = []
    for player in (player for players in groups.values() for player in players):
        for take in player.takes:
            cells = vars(take) | {"group": player.group, "player": player.name}
            cells |= {measure.name: figure for measure, figure in take.figures.items()}
            rows.append(([cells[name] for name in header], take.facts))
    return with_facts(header, rows, groups)


def of_records(record: type, found: Iterable[Any]) -> Sheet:
    """A column for each field of a dataclass."""
    return Sheet([field.name for field in fields(record)], (map(_cell, astuple(f)) for f in found))


def with_facts(
    header: Sequence[str], rows: Iterable[tuple[Sequence[object], Facts]], groups: Groups
) -> Sheet:
    """A sheet with the columns of the user's table added, except for ``player``."""
    takes = (take for players in groups.values() for player in players for take in player.takes)
    columns = dict.fromkeys(column for take in takes for column in take.facts)
    added = [column for column in columns if column.casefold() != "player"]
    names = [f"table_{column}" if column in header else column for column in added]
    return Sheet([*header, *names], ([*row, *_values(facts, added)] for row, facts in rows))


def _values(facts: Facts, columns: Iterable[str]) -> Iterator[object]:
    """The facts in these columns. Whole numbers become integers, so a year is not 1930.0."""
    for fact in map(facts.get, columns):
        yield int(fact) if isinstance(fact, float) and fact.is_integer() else fact


def _players(groups: Groups) -> Iterator[tuple[Player, Facts]]:
    for player in (player for players in groups.values() for player in players):
        columns = dict.fromkeys(column for take in player.takes for column in take.facts)
        yield (
            player,
            {c: _merge_facts([take.facts.get(c) for take in player.takes]) for c in columns},
        )


def _merge_facts(facts: Sequence[Fact]) -> Fact:
    """One fact for all of a player's recordings: the mean of numbers, or the texts joined."""
    if numbers := [fact for fact in facts if isinstance(fact, float)]:
        return fmean(numbers)
    return _LIST_SEPARATOR.join(dict.fromkeys(fact for fact in facts if isinstance(fact, str)))


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return _LIST_SEPARATOR.join("" if item is None else str(item) for item in value)
    return value
