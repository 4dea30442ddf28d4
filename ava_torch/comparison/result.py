"""Compare the playing of groups, after chapter 6 of Yang's thesis."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ava_torch.comparison import sheets, statistics
from ava_torch.comparison.differences import Difference, differences
from ava_torch.comparison.measures import (
    EXTENT,
    FREQUENCIES,
    HUMPS,
    LENGTH,
    MEASURES,
    RATE,
    Measure,
    Values,
)
from ava_torch.comparison.players import Entry, Groups, Player, player_in, pool_player, pooled
from ava_torch.comparison.statistics import Description, SignificanceTest, describe
from ava_torch.comparison.study import (
    NOTES_TABLE,
    Edition,
    marked_scores,
    notes_sheet,
    on_the_score,
    read_edition,
)
from ava_torch.comparison.trends import Trend, trends
from ava_torch.core.errors import UsageError
from ava_torch.core.records import Analysis
from ava_torch.io.atomic import write_all
from ava_torch.io.tables.recordings import read_recordings

Group = Iterable[Analysis] | Mapping[str, Iterable[Analysis]]
_ByPlayer = Iterable[tuple[str, Iterable[Entry]]]

# The thesis's tests are of vibrato and portamento alone.
_TESTED = [measure for measure in MEASURES if measure.event != "trill"]
PLAYER_SUMMARIES = {
    measure: ("mean", "min", "max", "range") if measure in (RATE, EXTENT) else ("mean",)
    for measure in _TESTED
}
"""The statistics that represent a player in the tests whose sample is the players."""

_EFFECTS = {"KS": "Cliff's delta", "ANOVA": "eta squared", "Pearson": "r"}


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One statistical test. Its figures are ``None`` if the data are too few for it.

    Attributes:
        measure: Such as ``vibrato_rate_hz``.
        sample: ``events`` counts each vibrato or portamento as one observation, ``players`` each
            player. Only the second speaks about players who were not recorded.
        summary: Which figure stands for a player: ``mean``, ``min``, ``max`` or ``range``.
        test: ``KS``, ``ANOVA``, or ``Pearson`` for a measure against the vibrato's length.
        sizes: The number of observations in each of ``groups``.
        statistic: D, F or r.
        p_holm: ``p`` corrected for all the findings of the same test and sample.

    Examples:
        >>> analysis = analyze("erhu.wav.ava.json")
        >>> finding = compare({"early": [analysis], "late": [analysis]}).findings[0]
        >>> finding.measure, finding.test, finding.p
        ('vibrato_rate_hz', 'KS', 1.0)
    """

    measure: str
    sample: str
    summary: str = ""
    test: str
    groups: tuple[str, ...]
    sizes: tuple[int, ...]
    statistic: float | None
    p: float | None
    p_holm: float | None = None
    effect_name: str
    effect: float | None


TABLES = (
    "groups.csv",
    "players.csv",
    "tests.csv",
    "differences.csv",
    "slide_types.csv",
    "performances.csv",
    "trends.csv",
)


class MainFindings(NamedTuple):
    """The main test of a measure, once with events as the sample and once with players.

    Examples:
        >>> analysis = analyze("erhu.wav.ava.json")
        >>> comparison = compare({"early": [analysis], "late": [analysis]})
        >>> events, players = comparison.main_findings("vibrato_rate_hz")
        >>> events.test, players.test, players.sizes
        ('KS', 'ANOVA', (1, 1))
    """

    events: Finding
    players: Finding


@dataclass(frozen=True, eq=False)
class Comparison:
    """The players of each group, the tests between the groups, and the score if there is one.

    Examples:
        >>> analysis = analyze("erhu.wav.ava.json")
        >>> comparison = compare({"early": [analysis], "late": [analysis]})
        >>> comparison.differences[0].sentence
        'Too few players to tell whether vibrato rate differs (1 against 1).'
    """

    groups: Groups
    findings: tuple[Finding, ...]
    edition: Edition | None = None

    @property
    def differences(self) -> tuple[Difference, ...]:
        """Each pair of groups in each measure, with players as the sample. Quote these."""
        return differences(self.groups)

    @property
    def trends(self) -> tuple[Trend, ...]:
        """Each measure against each numeric column of the table of recordings."""
        return trends(self.groups)

    @property
    def repeats(self) -> list[str]:
        """A sentence for each recording that counts more than once."""
        places = defaultdict(list)
        for player in chain.from_iterable(self.groups.values()):
            for digest, source in player.sources:
                places[digest].append(f"{source} in {player.group}")
        again = dict.fromkeys(" and ".join(own) for own in places.values() if len(own) > 1)
        return [f"The same recording counts more than once: {words}." for words in again]

    def describe(self, measure: str, group: str, player: str | None = None) -> Description:
        """Count, mean, spread and quartiles of a group's events, or of one of its players'."""
        known = {m.name: m for m in (*MEASURES, *FREQUENCIES)}
        if measure not in known:
            raise UsageError(f"unknown measure {measure!r}. Choose {', '.join(known)}.")
        players = [p for p in self.groups.get(group, ()) if player in (None, p.name)]
        if not players:
            missing = f"{group!r} / {player!r}" if player else repr(group)
            raise UsageError(f"the comparison has no {missing}")
        return describe(pooled(players, known[measure]))

    def main_findings(self, measure: str) -> MainFindings:
        """The KS test of two groups' events, or ANOVA of more, and ANOVA of the players' means."""
        if len(self.groups) < 2:
            raise UsageError("these tests need at least two groups.")
        own = [finding for finding in self.findings if finding.measure == measure]
        test = "KS" if len(self.groups) == 2 else "ANOVA"
        return MainFindings(
            events=next(f for f in own if (f.sample, f.test) == ("events", test)),
            players=next(f for f in own if f.summary == "mean"),
        )

    def write_tables(self, folder: str | PathLike[str]) -> None:
        """Write the groups, the players, their performances and every test, as CSV files.

        With a score, also write ``notes.csv``, and in ``scores/`` a MusicXML file for each
        performance, with its slides and vibratos marked.
        """
        write_all({Path(folder, name): write for name, write in files_of(self).items()})


def files_of(comparison: Comparison) -> dict[str, Callable[[Path], None]]:
    """The name of each file of `Comparison.write_tables`, and a function that writes it."""
    tables = (
        sheets.of_groups(comparison.groups),
        sheets.of_players(comparison.groups),
        sheets.of_records(Finding, comparison.findings),
        sheets.of_records(Difference, comparison.differences),
        sheets.of_slide_types(comparison.groups),
        sheets.of_performances(comparison.groups),
        sheets.of_records(Trend, comparison.trends),
    )
    files: dict[str, Callable[[Path], None]] = {
        name: sheet.write for name, sheet in zip(TABLES, tables, strict=True)
    }
    if comparison.edition:
        files[NOTES_TABLE] = notes_sheet(comparison.groups).write
        files |= marked_scores(comparison.groups, comparison.edition)
    return files


def compare(
    groups: Mapping[str, Group],
    *,
    recordings: str | PathLike[str] | None = None,
    score: str | PathLike[str] | None = None,
    bars: str | None = None,
    part: int | None = None,
    movement: int | None = None,
) -> Comparison:
    """Describe groups of players and test their differences.

    Args:
        groups: By name, either each player's analyses by the player's name, or a plain list
            of analyses, each of which then counts as one player. With ``recordings`` or
            ``score``, one group is enough.
        recordings: A CSV file with a row for each analysis's ``source``, and such columns as
            player, year or school. The players that it names take the place of any others.
        score: A MusicXML or MIDI file of the piece that they all play. The tables and the report
            then compare them note by note, and only what matches the score is counted.
        bars: The bars that the report shows, such as ``"1-4,17"`` or ``"all"``. By default it
            shows a short piece whole, and of a long one the passages where players differ most.
        part: Which of the score's pitched parts they play, from 1; by default the soloist's.
        movement: Which of its movements they play, from 1; by default it is found.

    Returns:
        The players, and every test between the groups.

    Examples:
        >>> comparison = compare({name: [analyze(f"{name}.wav")] for name in ("plain", "erhu")})
        >>> comparison.describe("vibrato_rate_hz", "erhu").median > 5
        True
    """
    if len(groups) < (1 if recordings or score else 2):
        raise UsageError(
            "a comparison needs at least two groups, a score or a table of recordings."
        )
    if not score and (bars is not None or part is not None):
        raise UsageError("bars and part need a score. Give the score too.")
    edition = read_edition(score, bars, part, movement) if score else None
    entries = {name: _entries(group) for name, group in groups.items()}
    if recordings:
        entries = _with_facts(entries, recordings)

    def placed(own: Iterable[Entry]) -> Iterable[Entry]:
        return (on_the_score(entry, edition, entry.source) for entry in own) if edition else own

    pooled_groups = {
        name: tuple(pool_player(name, player, placed(own)) for player, own in players)
        for name, players in entries.items()
    }
    return compare_players(pooled_groups, edition)


def compare_players(players: Groups, edition: Edition | None = None) -> Comparison:
    """``compare``, for players whose analyses are pooled already."""
    for name, members in players.items():
        if not members:
            raise UsageError(f"the group {name!r} is empty.")
    between = [_ks_of_events, _anova_of_events, _anova_of_players] if len(players) > 1 else []
    families = [*between, _humps_against_length]
    findings = [
        finding for family in families for finding in _with_holm_correction(list(family(players)))
    ]
    return Comparison(players, tuple(findings), edition)


def player_figures(players: Iterable[Player], measure: Measure, summary: str) -> Values:
    """One figure for each player who has such events; a range needs two of them."""
    fewest = 2 if summary == "range" else 1
    samples = (describe(player.values(measure)) for player in players)
    return np.array([getattr(sample, summary) for sample in samples if sample.n >= fewest])


def _entries(group: Group) -> _ByPlayer:
    if isinstance(group, Mapping):
        for player, analyses in group.items():
            yield player, (Entry(own, own.source or player, {}) for own in analyses)
    else:
        for number, analysis in enumerate(group, 1):
            player = analysis.source or f"player {number}"
            yield player, [Entry(analysis, player, {})]


def _with_facts(groups: dict[str, _ByPlayer], table: str | PathLike[str]) -> dict[str, _ByPlayer]:
    """Attach each entry's row of the table of recordings, and regroup by the table's players."""
    listed = [(g, player, entry) for g in groups for player, own in groups[g] for entry in own]
    sources = [Path(entry.source) for _, _, entry in listed]
    facts = read_recordings(table, sources) if sources else {}
    regrouped: dict[str, dict[str, list[Entry]]] = {group: defaultdict(list) for group in groups}
    for group, player, entry in listed:
        row = facts[Path(entry.source)]
        regrouped[group][player_in(row) or player].append(entry._replace(facts=row))
    return {group: players.items() for group, players in regrouped.items()}


def _ks_of_events(groups: Groups) -> Iterator[Finding]:
    for measure in _TESTED:
        for pair in combinations(groups, 2):
            samples = {name: pooled(groups[name], measure) for name in pair}
            yield _finding(measure, "KS", samples, statistics.kolmogorov_smirnov(*samples.values()))


def _anova_of_events(groups: Groups) -> Iterator[Finding]:
    for measure in _TESTED:
        samples = {name: pooled(players, measure) for name, players in groups.items()}
        yield _finding(measure, "ANOVA", samples, statistics.anova(list(samples.values())))


def _anova_of_players(groups: Groups) -> Iterator[Finding]:
    for measure, summaries in PLAYER_SUMMARIES.items():
        for summary in summaries:
            samples = {name: player_figures(p, measure, summary) for name, p in groups.items()}
            finding = _finding(measure, "ANOVA", samples, statistics.anova(list(samples.values())))
            yield replace(finding, sample="players", summary=summary)


def _humps_against_length(groups: Groups) -> Iterator[Finding]:
    for name, players in groups.items():
        humps, length_s = (np.concatenate([p.events[m] for p in players]) for m in (HUMPS, LENGTH))
        samples = {name: pooled(players, HUMPS)}
        yield _finding(HUMPS, "Pearson", samples, statistics.pearson(humps, length_s))


def _finding(
    measure: Measure, test: str, samples: dict[str, Values], verdict: SignificanceTest
) -> Finding:
    return Finding(
        measure=measure.name,
        sample="events",
        test=test,
        groups=tuple(samples),
        sizes=tuple(values.size for values in samples.values()),
        effect_name=_EFFECTS[test],
        **verdict._asdict(),
    )


def _with_holm_correction(family: Sequence[Finding]) -> list[Finding]:
    p_holm = statistics.holm([finding.p for finding in family])
    return [replace(finding, p_holm=p) for finding, p in zip(family, p_holm, strict=True)]
