"""What ``ava analyze`` and ``ava compare`` share: the flags and the progress of a corpus run."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ava_torch.cli import analysing, progress, reading
from ava_torch.cli.terminal import tell
from ava_torch.core.wording import summarise

if TYPE_CHECKING:
    from ava_torch.corpus.jobs import Outcome
    from ava_torch.corpus.run import Progress

_MOST_WARNED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    analysing.add_arguments(parser)
    add = parser.add_argument_group("where to run").add_argument
    add("--workers", type=int, metavar="N", help="processes to use (default: one for each core)")
    add(
        "--batch-size",
        type=int,
        metavar="N",
        help="how many files a process analyses together; this is halved if memory runs out",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add(
        "--force",
        action="store_true",
        help="analyse finished files again; results that you have edited are still kept",
    )
    add("-q", "--quiet", action="store_true", help="print only problems")


def from_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``analyze_corpus``."""
    names = ("device", "workers", "batch_size", "scheduler", "force", "ignore_corrections")
    return {
        "settings": analysing.settings_from(args),
        "reading": reading.from_arguments(args),
        **{name: getattr(args, name) for name in names},
    }


@contextmanager
def progress_bar(*, quiet: bool) -> Iterator[Callable[[Progress], None]]:
    with progress.progress_bar(quiet=quiet) as show:
        yield lambda p: show(p.stage.capitalize(), p.fraction, f"{p.files_done}/{p.files} files")


def report_problems(outcomes: Sequence[Outcome]) -> None:
    """Print each failure and remark, and the warnings of the first few recordings that have any."""
    warned = [outcome for outcome in outcomes if outcome.warnings]
    for outcome in warned[:_MOST_WARNED]:
        for sentence in summarise(outcome.warnings):
            tell(f"{outcome.name}, {sentence}")
    if len(warned) > _MOST_WARNED:
        tell(f"{len(warned) - _MOST_WARNED} more recordings have warnings, in their results.")
    for outcome in outcomes:
        if outcome.message:
            tell(outcome.message)
