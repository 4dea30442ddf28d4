"""A bar with the time left on a terminal; in a log, a line now and then."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Protocol

from ava_torch.core.wording import clock

_LOG_EVERY_S = 30


class Show(Protocol):
    def __call__(self, stage: str, fraction: float, count: str = "") -> None: ...


@contextmanager
def progress_bar(*, quiet: bool = False) -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, TimeElapsedColumn, TimeRemainingColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    # The streams are not redirected, because forked workers must not inherit the bar's lock.
    bar = Bar(
        "{task.description}",
        BarColumn(),
        "{task.fields[count]}",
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
    task, logged_s = bar.add_task("Starting", total=None, count=""), 0.0

    def show(stage: str, fraction: float, count: str = "") -> None:
        nonlocal logged_s
        if stage != bar.tasks[0].description:
            bar.reset(task, total=1, description=stage, count=count)
            logged_s = 0.0
        bar.update(task, completed=fraction, count=count)
        gone_s, left_s = bar.tasks[0].elapsed or 0, bar.tasks[0].time_remaining
        if bar.disable and not quiet and left_s and gone_s - logged_s >= _LOG_EVERY_S:
            print(
                f"{stage}: {count or format(fraction, '.0%')}, {clock(left_s)} left",
                file=sys.stderr,
            )
            logged_s = gone_s

    # Older versions of rich print an empty line when a disabled bar stops.
    with nullcontext() if bar.disable else bar:
        yield show
