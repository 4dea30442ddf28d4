"""What ``ava analyze`` and ``ava compare`` share: the flags and the progress of a corpus run."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ava_torch.cli import reading
from ava_torch.cli.terminal import clock, printable
from ava_torch.core.device import DEVICES
from ava_torch.core.settings import PORTAMENTO_METHODS, PRESETS, VIBRATO_METHODS, Settings

if TYPE_CHECKING:
    from ava_torch.corpus.jobs import Outcome
    from ava_torch.corpus.run import Progress

_LOG_EVERY_S = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of ``Settings``, and those for running and reading."""
    add, default = parser.add_argument_group("how to analyse").add_argument, Settings()
    pair: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    add("--vibrato", choices=VIBRATO_METHODS, help=f"the detector (default: {default.vibrato})")
    add(
        "--portamento",
        choices=PORTAMENTO_METHODS,
        help=f"the detector (default: {default.portamento})",
    )
    add("--checkpoint", metavar="FILE", help="weights from `ava train`, for the learned detectors")
    for flag, end, hz in (
        ("fmin", "lowest", default.fmin_hz),
        ("fmax", "highest", default.fmax_hz),
    ):
        words = f"the {end} pitch to track (default: {hz:g})"
        add(f"--{flag}", dest=f"{flag}_hz", type=float, metavar="HZ", help=words)
    add("--preset", choices=PRESETS, help="the ranges that --vibrato tree accepts")
    add("--rate-range", dest="rate_range_hz", **pair, help="in Hz, in place of the preset's")
    add("--extent-range", dest="extent_range_st", **pair, help="in semitones, likewise")
    add(
        "--gmm-energy",
        action="store_true",
        default=None,
        help="let --portamento gmm listen to the energy too",
    )

    add = parser.add_argument_group("where to run").add_argument
    add("--device", default="auto", metavar="D", help=f"{', '.join(DEVICES)} (default: auto)")
    add("--workers", type=int, metavar="N", help="processes to use (default: one for each core)")
    add("--batch-size", type=int, metavar="N", help="files at once; halves if memory runs out")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--force", action="store_true", help="redo finished files, but never edited ones")
    add("-q", "--quiet", action="store_true", help="print only problems")
    reading.add_arguments(parser)


def from_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of ``analyze_corpus``. ``settings`` is ``None`` if no flag chose any."""
    names = (field.name for field in fields(Settings))
    chosen = {name: value for name in names if (value := getattr(args, name)) is not None}
    return {
        "settings": Settings(**chosen) if chosen else None,
        "reading": reading.from_arguments(args),
        **{n: getattr(args, n) for n in ("device", "workers", "batch_size", "scheduler", "force")},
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
            print(f"ava: {printable(outcome.message)}", file=sys.stderr)
