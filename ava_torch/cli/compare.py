"""``ava compare``: groups of recordings or analyses in; an HTML report and tables out."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ava_torch.cli import analysing, running
from ava_torch.cli.terminal import print_table, printable, tell
from ava_torch.core.errors import AvaError, UsageError

if TYPE_CHECKING:
    from ava_torch.comparison.groups import Member
    from ava_torch.comparison.players import Groups
    from ava_torch.comparison.result import Comparison
    from ava_torch.comparison.study import Edition
    from ava_torch.comparison.trends import Trend

_MOST_REMARKS = 10
_MOST_MATCHES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "groups",
        nargs="+",
        metavar="GROUP",
        help="a folder or a file of recordings, pitch tables or analyses, or NAME=PATH; each "
        "sub-folder counts as one player, and so does each loose file",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("ava-comparison"),
        metavar="DIR",
        help="the folder for the results, or the report's own name if it ends in .html "
        "(default: %(default)s)",
    )
    add = parser.add_argument_group("note by note").add_argument
    add(
        "--score",
        type=Path,
        metavar="SCORE",
        help="the MusicXML or MIDI score that all the recordings play; one group is then enough",
    )
    add(
        "--bars",
        metavar="BARS",
        help="the bars to show, such as 1-4,17 or all (default: a short piece whole, and of a long "
        "one the passages where players differ most)",
    )
    add(
        "--part",
        type=int,
        metavar="N",
        help="which part of the score is played, from 1 (default: the soloist's, or the one that "
        "fits best)",
    )
    add(
        "--movement",
        type=int,
        metavar="N",
        help="which movement of the score is played, from 1 (default: it is found)",
    )
    add = parser.add_argument_group("who plays, and when").add_argument
    add(
        "--recordings",
        type=Path,
        metavar="TABLE",
        help="a CSV or Excel file with a row for each recording, and columns such as player, year "
        "or school; each column of numbers is tested for a trend, and one group is then enough",
    )
    add("--by", metavar="COLUMN", help="make the groups from this column of that table")
    running.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ava_torch.comparison.groups import find_members, grouped_by, name_groups, with_facts
    from ava_torch.comparison.result import TABLES, compare_players, files_of
    from ava_torch.comparison.study import MARKED_SCORES, NOTES_TABLE, read_edition
    from ava_torch.plot.report import write_report
    from ava_torch.store.guard import guard_folder, guard_outputs
    from ava_torch.store.keeping import write_keeping

    report = args.output if args.output.suffix == ".html" else args.output / "report.html"
    guard_folder(folder := report.parent)
    groups = name_groups(args.groups)
    places = [report, folder / "analyses", *(path for paths in groups.values() for path in paths)]
    if args.by and not args.recordings:
        raise UsageError("--by names a column of the table of recordings. Add --recordings.")
    if not args.score and (args.bars is not None or args.part is not None):
        raise UsageError("--bars and --part need a score. Add --score.")
    if not args.score and args.movement is not None:
        raise UsageError("--movement chooses among the movements of a score. Add --score.")
    given = [path for path in (args.recordings, args.score) if path]
    if len(groups) < 2 and not given:
        raise UsageError(
            "a comparison needs two groups, such as two folders, or else --score or --recordings."
        )
    edition = read_edition(args.score, args.bars, args.part, args.movement) if args.score else None
    loader = analysing.loader_from(args, places)
    members = list(find_members(groups, [folder / "analyses", *given], loader))
    if args.recordings:
        members = with_facts(members, args.recordings, args.encoding)
    if args.by:
        members = grouped_by(members, args.by, args.recordings)
    outputs = [report, *(folder / name for name in TABLES)]
    if edition:
        guard_folder(folder / MARKED_SCORES)
        outputs.append(folder / NOTES_TABLE)
    inputs = [*given, *(member.input.path for member in members)]
    guard_outputs(outputs, inputs)

    problems: list[str] = []
    try:
        players = _players(members, edition, folder / "analyses", places, args, problems)
    finally:
        for problem in problems:
            tell(problem)
    comparison = compare_players(players, edition)
    remarks = [f"Left out: {problem}" for problem in problems[:_MOST_REMARKS]]
    if len(problems) > _MOST_REMARKS:
        remarks.append(f"{len(problems)} files were left out in all.")
    for repeat in comparison.repeats:
        tell(repeat)
    files = {folder / name: write for name, write in files_of(comparison).items()}
    # The marked scores are named after the performances, which are known only now.
    guard_outputs(files.keys() - outputs, inputs, rendering=True)
    write_keeping({**files, report: partial(write_report, comparison, remarks=remarks)})
    if not args.quiet:
        if edition:
            _print_matches(comparison)
            outputs.append(folder / MARKED_SCORES / "*.musicxml")
        _print_summary(comparison)
        print("Results:", *map(printable, outputs), sep="\n  ")
    return int(bool(problems))


def _players(
    members: Sequence[Member],
    edition: Edition | None,
    cache: Path,
    places: Sequence[Path],
    args: argparse.Namespace,
    problems: list[str],
) -> Groups:
    """Analyse what has no analysis yet, and pool each player's. Failures go to ``problems``."""
    from ava_torch.analysis.sources import SoloistSources
    from ava_torch.comparison.players import Entry, pool_player
    from ava_torch.comparison.study import on_the_score
    from ava_torch.corpus.run import analyze_corpus
    from ava_torch.io.analysis import read_analysis
    from ava_torch.io.kinds import Kind

    options = running.from_arguments(args)
    if edition:
        score = args.score.absolute()
        options["sources"] = SoloistSources(score=score, part=args.part, movement=args.movement)
    fresh = [m.input for m in members if m.input.kind != Kind.ANALYSIS or options["settings"]]
    with running.progress_bar(quiet=args.quiet) as progress:
        found = analyze_corpus(fresh, cache, progress=progress, look_in=places, **options)
    outcomes = {outcome.name: outcome for outcome in found}
    labels = {member.outcome_name: member.label for member in members}
    running.report_problems(
        [replace(own, name=labels.get(own.name, own.name)) for own in found if own.path]
    )

    def analyses(own: Sequence[Member]) -> Iterator[Entry]:
        for member in own:
            path, name = member.input.path, member.outcome_name
            try:
                if name in outcomes:
                    analysis = replace(outcomes[name].load(), source=member.label)
                    path = outcomes[name].path or path
                else:
                    analysis = read_analysis(path)
                entry = Entry(analysis, member.source, member.facts)
                yield on_the_score(entry, edition, path) if edition else entry
            except AvaError as error:
                problems.append(str(error))

    files: dict[str, dict[str, list[Member]]] = {}
    for member in members:
        files.setdefault(member.group, {}).setdefault(member.player, []).append(member)
    groups = {}
    for group, players in files.items():
        pooled = (pool_player(group, name, analyses(own)) for name, own in players.items())
        groups[group] = tuple(player for player in pooled if player.recordings)
    for group in groups:
        if not groups[group]:
            raise AvaError(f"no file of the group {group!r} can be used. See the errors above.")
    return groups


def _print_matches(comparison: Comparison) -> None:
    from ava_torch.comparison.study import versions_of
    from ava_torch.following import describe

    versions = versions_of(comparison.groups)
    for version in versions[:_MOST_MATCHES]:
        print(printable(f"{version.label}: {' '.join(describe(version.rendition.match))}"))
    if len(versions) > _MOST_MATCHES:
        print(f"The report says what the other {len(versions) - _MOST_MATCHES} play.")
    print()


def _print_summary(comparison: Comparison) -> None:
    from ava_torch.comparison.measures import FREQUENCIES, MEASURES, in_use
    from ava_torch.comparison.players import gestures_of, slide_types_of

    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    groups = comparison.groups
    rows = [["Medians", *groups], ["Players", *(str(len(players)) for players in groups.values())]]
    for measure in in_use((*FREQUENCIES, *MEASURES), chain(*groups.values())):
        medians = (comparison.describe(measure.name, group).median for group in groups)
        rows.append([measure.title.replace("± ", ""), *map(cell, medians)])
    print_table(rows)
    print()
    for heading, count in (("Slides by type", slide_types_of), ("Slides by gesture", gestures_of)):
        counts: list[Mapping[Any, int]] = [count(players) for players in groups.values()]
        print_table(
            [[heading, *groups], *([n, *(str(own[n]) for own in counts)] for n in counts[0])]
        )
        print()
    findings: dict[str, list[str]] = {}
    for difference in comparison.differences:
        findings.setdefault(" against ".join(difference.groups), []).append(difference.sentence)
    for column, own in groupby(comparison.trends, lambda trend: trend.column):
        findings[f"Trends with {column}"] = _trend_sentences(list(own))
    for heading, sentences in findings.items():
        lines = [f"{heading}, with players as the sample:"]
        lines += [f"  {sentence}".replace("−", "-") for sentence in sentences]
        print(*map(printable, lines), "", sep="\n")


def _trend_sentences(trends: Sequence[Trend]) -> list[str]:
    """A sentence for each clear trend, the clearest first. The report covers every measure."""
    from ava_torch.comparison.differences import LEVEL

    if all(trend.p is None for trend in trends):
        return [max(trends, key=lambda trend: trend.players).sentence]
    clear = [trend for trend in trends if trend.p is not None and trend.p < LEVEL]
    sentences = [trend.sentence for trend in sorted(clear, key=lambda trend: trend.p or 0)]
    return [*sentences, f"No {'other ' if clear else ''}measure has a clear trend."]
