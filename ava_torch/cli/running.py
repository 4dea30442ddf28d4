"""What ``ava analyze`` and ``ava compare`` share: the flags and the progress of a corpus run."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ava_torch.cli import analysing, reading
from ava_torch.cli.terminal import clock, tell

if TYPE_CHECKING:
    from ava_torch.corpus.jobs import Outcome
    from ava_torch.corpus.run import Progress

_LOG_EVERY_S = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    analysing.add_arguments(parser)
    add = parser.add_argument_group("where to run").add_argument
    add("--workers", type=int, metavar="N", help="processes to use (default: one for each core)")
    add("--batch-size", type=int, metavar="N", help="files at once; halves if memory runs out")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--force", action="store_true", help="redo finished files, but never edited ones")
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
    """A bar with the time left on a terminal; in a log, a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, TimeElapsedColumn, TimeRemainingColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    # Forked workers write to the real streams: they must not inherit a lock of the bar's.
    bar = Bar(
        "{task.description}",
        BarColumn(),
        "{task.fields[files]}",
        TimeElapsedColumn(),
        "gone,",
        TimeRemainingColumn(),
        "left",
        console=console,
        speed_estimate_period=600,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=quiet or not console.is_interactive,
    )
    task, logged_s = bar.add_task("Looking for files", total=None, files=""), 0.0

    def show(progress: Progress) -> None:
        nonlocal logged_s
        stage, files = progress.stage.capitalize(), f"{progress.files_done}/{progress.files} files"
        if stage != bar.tasks[0].description:
            bar.reset(task, total=1, description=stage, files=files)
            logged_s = 0.0
        bar.update(task, completed=progress.fraction, files=files)
        gone_s, left_s = bar.tasks[0].elapsed or 0, bar.tasks[0].time_remaining
        if bar.disable and not quiet and left_s and gone_s - logged_s >= _LOG_EVERY_S:
            print(f"{stage}: {files}, {clock(left_s)} left", file=sys.stderr)
            logged_s = gone_s

    with bar:
        yield show


def report_problems(outcomes: Sequence[Outcome]) -> None:
    """Print each failure and warning."""
    for outcome in outcomes:
        if outcome.message:
            tell(outcome.message)
