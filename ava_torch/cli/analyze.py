"""``ava analyze``: recordings in; analyses, tables, pictures and a summary out."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from ava_torch.cli import running, sources
from ava_torch.cli.terminal import print_table, printable
from ava_torch.core.events import EventKind, kinds_to_show
from ava_torch.core.wording import clock
from ava_torch.io.options import RESULTS

if TYPE_CHECKING:
    from ava_torch.corpus.jobs import Outcome, Pictures

_MOST_ROWS = 20
_STATUS_WORDS = {
    "analysed": "analysed",
    "skipped": "skipped as already done",
    "edited": "kept as edited",
    "failed": "failed",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="a recording, a pitch table, a saved analysis or a folder of them",
    )
    add(
        "-o",
        "--output",
        type=Path,
        default=RESULTS,
        metavar="DIR",
        help="the folder for the results (default: %(default)s)",
    )
    add("--plot", action="store_true", help="draw a picture of each analysis")
    add(
        "--plot-format",
        choices=("png", "pdf", "svg"),
        help="the format of the pictures; implies --plot (default: png)",
    )
    running.add_arguments(parser)
    sources.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = running.from_arguments(args)
    options["sources"] = sources.from_arguments(args)
    from ava_torch.corpus.run import analyze_corpus

    pictures = _pictures(args.plot_format or "png") if args.plot or args.plot_format else None
    with running.progress_bar(quiet=args.quiet) as progress:
        outcomes = analyze_corpus(
            args.inputs, args.output, pictures=pictures, progress=progress, **options
        )
    written = [outcome for outcome in outcomes if outcome.path]
    if written and not args.quiet:
        _print_summary(written)
        _print_matches(written)
        _print_results(outcomes, args.output, pictures)
    running.report_problems(outcomes)
    return int(len(written) < len(outcomes))


def _pictures(image_format: str) -> Pictures:
    from ava_torch.corpus.jobs import Pictures
    from ava_torch.plot.analysis import plot_analysis
    from ava_torch.plot.video import plot_video

    return Pictures(f".{image_format}", plot_analysis, plot_video)


def _print_summary(outcomes: Sequence[Outcome]) -> None:
    """A row for each analysis; when there are many, for each top folder."""
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        label = f"{outcome.name} {outcome.part}".strip()
        if len(outcomes) > _MOST_ROWS:
            folder, slash, _ = outcome.name.partition("/")
            label = f"{folder}/" if slash else "./"
        groups.setdefault(label, []).append(outcome)
    if len(outcomes) > _MOST_ROWS and not 1 < len(groups) <= _MOST_ROWS:
        groups = {}
    kinds = kinds_to_show(*outcomes)
    rows = [_row(label, members, kinds) for label, members in groups.items()]
    if len(outcomes) > 1:
        rows.append(_row(f"All {len(outcomes)}", outcomes, kinds))
    columns = [("", "Input"), ("", "length")]
    for kind in kinds:
        columns.append(("", kind.plural))
        # A field such as rate_hz gives the two lines of its heading.
        columns += [field.replace("_hz", "_Hz").rpartition("_")[::2] for field in kind.medians]
    print_table([*zip(*columns, strict=True), *rows])
    print("Medians; st is semitones, and extent is half of peak to trough.\n")


def _print_matches(outcomes: Sequence[Outcome]) -> None:
    """Print what each performance plays of the score, without repeating it for every part."""
    from ava_torch.following import describe

    matches = [(outcome, outcome.match) for outcome in outcomes if outcome.match]
    said: set[tuple[str, str]] = set()
    for outcome, match in matches[:_MOST_ROWS]:
        first, *others = describe(match)
        sentences = [first, *(own for own in others if (outcome.name, own) not in said)]
        said |= {(outcome.name, sentence) for sentence in others}
        title = f"{outcome.name} {outcome.part}:"
        print(printable(title), *map(printable, sentences), sep="\n  ")
    if len(matches) > _MOST_ROWS:
        print(f"For the other {len(matches) - _MOST_ROWS}, see notes.csv.")
    if matches:
        print()


def _row(label: str, outcomes: Sequence[Outcome], kinds: Sequence[EventKind]) -> list[str]:
    cells = [label, clock(sum(outcome.duration_s for outcome in outcomes))]
    for kind in kinds:
        events = [event for outcome in outcomes for event in kind.of(outcome)]
        cells.append(str(len(events)))
        cells += [_median(getattr(event, field) for event in events) for field in kind.medians]
    return cells


def _median(values: Iterable[float | None]) -> str:
    known = [value for value in values if value is not None]
    return f"{median(known):.2f}" if known else "-"


def _print_results(outcomes: Sequence[Outcome], output: Path, pictures: Pictures | None) -> None:
    from ava_torch.corpus.tables import TABLES

    counts = Counter(str(outcome.status) for outcome in outcomes)
    tally = ", ".join(
        f"{counts[key]} {words}" for key, words in _STATUS_WORDS.items() if counts[key]
    )
    paths = [outcome.path for outcome in outcomes if outcome.path]
    result = paths[0] if len(paths) == 1 else output / "*.ava.json"
    files = [result, *(table.path_in(output) for table in TABLES)]
    if pictures:
        files.insert(1, pictures.beside(result))
    print(f"{tally}. Results:", *map(printable, files), sep="\n  ", flush=True)
