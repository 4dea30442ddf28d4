"""The performances of a comparison, side by side on their score."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ava_torch.analysis.derivation import with_current_measures
from ava_torch.analysis.following import on_score
from ava_torch.analysis.score import Cast, read_cast
from ava_torch.comparison import sheets
from ava_torch.comparison.excerpts import Tally, in_pages, most_different, named_bars, tally_notes
from ava_torch.comparison.players import Entry, Groups, Player, Take, in_words
from ava_torch.comparison.renditions import (
    NoteAsPlayed,
    Rendition,
    rendition_of,
    within_the_score,
)
from ava_torch.comparison.trends import numeric_columns
from ava_torch.core.errors import file_error
from ava_torch.core.match import MatchedNote
from ava_torch.core.records import is_leading_line
from ava_torch.ensemble.align import ScoreMismatch
from ava_torch.following.line import parts_to_follow
from ava_torch.following.rows import COLUMNS
from ava_torch.io.musicxml.marks import write_marked
from ava_torch.io.musicxml.notation import Notation, read_notation
from ava_torch.io.text import PathLike
from ava_torch.score.model import Score
from ava_torch.store.recordings import recording_stream

NOTES_TABLE, MARKED_SCORES = "notes.csv", "scores"

_LONGEST_STEM = 60  # In characters, of up to four bytes each.


@dataclass(frozen=True)
class Edition:
    """The score on which performances are compared, both as notes and as notation.

    Attributes:
        chosen_bars: The indices of the bars that the user wants to see, if they named any.
    """

    cast: Cast
    notation: Notation
    chosen_bars: tuple[range, ...]

    @property
    def name(self) -> str:
        return self.cast.path.name

    @property
    def score(self) -> Score:
        return self.cast.score


def read_edition(
    path: PathLike, bars: str | None = None, part: int | None = None, movement: int | None = None
) -> Edition:
    cast = read_cast(Path(path), part, movement)
    chosen = named_bars(bars, cast.score.bars) if bars is not None else []
    notation = read_notation(path, replace(cast.score, parts=parts_to_follow(cast.score)))
    return Edition(cast, notation, tuple(chosen))


def on_the_score(entry: Entry, edition: Edition, path: PathLike) -> Entry:
    """Match an entry to the score, and drop what the score does not hold. Errors name ``path``."""
    analysis, cast = with_current_measures(entry.analysis), edition.cast
    part = cast.soloist
    # A part of an ensemble keeps the part that it was matched to.
    if analysis.match and analysis.match.part in cast.parts and not is_leading_line(analysis):
        part = analysis.match.part
    try:
        analysis = on_score(analysis, cast.score, part, recording_stream(Path(path), analysis))
    except ScoreMismatch as error:
        cause = f"does not follow {edition.name}: {error}"
        raise file_error(path, cause, "Check that it is a performance of that score") from None
    assert analysis.match is not None
    return entry._replace(
        analysis=within_the_score(analysis, analysis.match),
        rendition=rendition_of(analysis, analysis.match),
    )


class Version(NamedTuple):
    """A performance in a comparison.

    Attributes:
        label: A short name that no other performance there has.
        marked_score: The path of its MusicXML file, from the folder of the results.
    """

    label: str
    marked_score: str
    player: Player
    take: Take
    rendition: Rendition

    @property
    def part(self) -> str:
        """The part's name in the tables of ``ava analyze``."""
        return f"part{self.rendition.match.part}"


class Reading(NamedTuple):
    """One time that a performance goes through an excerpt, with its notes by their ids."""

    version: Version
    pass_number: int
    notes: dict[str, NoteAsPlayed]

    @property
    def label(self) -> str:
        """The label in figures. A repeat is drawn below the first time, so it omits the name."""
        return self.version.label if self.pass_number == 1 else f"time {self.pass_number}"


@dataclass(frozen=True)
class Excerpt:
    """Some bars of one part, by their indices, as each performance plays them.

    Attributes:
        notes: The written notes that any of them is due to play, in the written order.
    """

    bars: range
    notes: tuple[MatchedNote, ...]
    readings: tuple[Reading, ...]


@dataclass(frozen=True)
class PartStudy:
    """The performances of one part of the score, and the excerpts in which to show them."""

    name: str
    versions: tuple[Version, ...]
    tallies: dict[str, Tally]
    excerpts: tuple[Excerpt, ...]

    @property
    def is_shown_whole(self) -> bool:
        return self.tallies.keys() <= {note.id for own in self.excerpts for note in own.notes}

    @cached_property
    def wide_extent_st(self) -> float:
        """An extent that few vibratos exceed, to scale the figures. Instruments differ fivefold."""
        notes = (note for version in self.versions for note in version.rendition.notes)
        extents_st = [note.row.vibrato_extent_st for note in notes if note.row.vibrato_extent_st]
        return math.ceil(10 * np.quantile(extents_st or [0.5], 0.9)) / 10


def versions_of(groups: Groups) -> list[Version]:
    """The performances, sorted by group and then by a numeric column such as the year."""
    players = [player for members in groups.values() for player in members]
    column = next(iter(sorted(numeric_columns(players), key=lambda c: "year" not in c.lower())), "")
    order = {group: place for place, group in enumerate(groups)}

    def rank(version: Version) -> tuple[int, float]:
        number = version.take.facts.get(column)
        return order[version.player.group], number if isinstance(number, float) else float("inf")

    def labels(version: Version) -> list[str]:
        """The possible labels of a performance, shortest first."""
        source, number = version.take.source, in_words(version.take.facts.get(column))
        stem = re.sub(r"\.\w{2,5}$", "", source)
        named = f"{version.take.player} {number}".strip() if version.take.player else stem
        return [named, stem, source, f"{version.player.group}/{source}"]

    versions = [
        Version("", "", player, take, take.rendition)
        for player in players
        for take in player.takes
        if take.rendition
    ]
    uses = Counter(label for version in versions for label in set(labels(version)))
    named, used_labels, used_stems = [], set[str](), set[str]()
    for version in sorted(versions, key=rank):
        label = _unique_name(min(labels(version), key=uses.__getitem__), used_labels)
        stem = re.sub(r"[^\w .-]", "_", label)[-_LONGEST_STEM:].strip(" .") or "performance"
        file = f"{MARKED_SCORES}/{_unique_name(stem, used_stems)}.musicxml"
        named.append(version._replace(label=label, marked_score=file))
    return named


def part_studies(groups: Groups, edition: Edition) -> Iterator[PartStudy]:
    versions, score = versions_of(groups), edition.score
    for number, part in edition.cast.parts.items():
        if not (own := [v for v in versions if v.rendition.match.part == number]):
            continue
        people: dict[object, list[Rendition]] = {}
        for version in own:
            people.setdefault(version.take.player or version.player, []).append(version.rendition)
        tallies = tally_notes(list(people.values()))
        # The takes of a single player can still be compared with each other.
        apart = tallies if len(people) > 1 else tally_notes([[v.rendition] for v in own])
        played = {passage.movement for v in own for passage in v.rendition.match.passages}
        chosen = [run for run in edition.chosen_bars if score.bars[run[0]].movement in played]
        runs = chosen or most_different(list(apart.values()), score.bars)
        pages = (page for run in runs for page in in_pages(run, tallies.values(), score.bars))
        excerpts = (_excerpt(own, page, score) for page in pages)
        yield PartStudy(part.name or f"Part {number}", tuple(own), tallies, tuple(excerpts))


def notes_sheet(groups: Groups) -> sheets.Sheet:
    """The rows of ``ava analyze``'s table of notes, with who plays them."""
    rows, columns = [], [*COLUMNS]
    cut = columns.index("written_id") + 1  # Newer columns go last, so that the others stay put.
    for version in versions_of(groups):
        recording = [version.take.source, version.part]
        player = [version.player.group, version.player.name]
        for note in version.rendition.notes:
            cells = [*note.row.as_dict().values()]
            rows.append(([*recording, *cells[:cut], *player, *cells[cut:]], version.take.facts))
    header = ["source", "part", *columns[:cut], "group", "player", *columns[cut:]]
    return sheets.with_facts(header, rows, groups)


def marked_scores(groups: Groups, edition: Edition) -> dict[str, Callable[[Path], None]]:
    """For each performance, the path of its MusicXML file among the results, and its writer."""
    return {
        version.marked_score: partial(
            write_marked,
            notation=edition.notation,
            marks=list(version.rendition.marks()),
            title=version.label,
        )
        for version in versions_of(groups)
    }


def _unique_name(name: str, used: set[str]) -> str:
    """Make a name unique by numbering it. Case is ignored, as some file systems ignore it."""
    names = (f"{name} {number}" if number > 1 else name for number in count(1))
    unused = next(own for own in names if own.casefold() not in used)
    used.add(unused.casefold())
    return unused


def _excerpt(versions: Sequence[Version], bars: range, score: Score) -> Excerpt:
    readings = tuple(_readings(versions, bars, score))
    written = {name: note.written for own in readings for name, note in own.notes.items()}
    # Grace notes have the position of their main note, and no length.
    notes = sorted(written.values(), key=lambda note: (note.position, note.length > 0))
    return Excerpt(bars, tuple(notes), readings)


def _readings(versions: Sequence[Version], bars: range, score: Score) -> Iterator[Reading]:
    start, end = float(score.bars[bars[0]].start), float(score.bars[bars[-1]].end)
    for version in versions:
        passes: dict[int, dict[str, NoteAsPlayed]] = {}
        for note in version.rendition.notes:
            if start <= note.written.position < end:
                passes.setdefault(note.written.pass_number, {})[note.written.id] = note
        yield from (Reading(version, number, passes[number]) for number in sorted(passes))
